# Men resampled from the NSW data, with an assumed effect of $1,000. Needs `pip install causaldata`.
# For your own table, change `path`, drop `package`, and name your columns.
study: nsw
run: [nsw]
sample_sizes: [50, 100, 200, 400]
populations: 10
draws: 500
variance: corrected
question: Would rerandomization help a job-training experiment like NSW?
answer: >-
  A great deal without adjustment, and a little with it.

  At n = 100 it multiplies the variance of the difference in means by {precision estimator=difference n=100}, that of
  Lin's estimator by {precision estimator=lin n=100}, and the forest's by {precision estimator=dr_forest n=100}. By
  n = 400 only the difference in means clearly gains ({precision estimator=difference n=400}).

  Earnings are very skewed, so at n = 50 these large-sample intervals are too short. Lin's covers
  {coverage estimator=lin design=mahalanobis n=50:.2f} when rerandomized.
dgps:
  nsw:
    kind: table
    package: causaldata
    path: nsw_mixtape/nsw_mixtape.dta
    covariates: [age, educ, black, hisp, marr, nodegree, re74]
    outcome: re75 # earnings before the programme stand in for Y(0)
    effect: 1000
settings:
  nsw: {dgp: nsw, label: NSW covariates}
figures:
  nsw-precision: {setting: nsw, metric: precision,
    finding: "The difference in means gains at every n ({range precision estimator=difference}). The adjusted estimators
      gain in small samples, where Lin's ratio is {precision estimator=lin n=100} at n = 100, and not clearly by
      n = 400."}
  nsw-coherence: {setting: nsw, metric: coherence, set: main,
    finding: "The difference in means agrees far better with Lin ({range coherence estimator=difference other=lin}), and
      with the forest ({range coherence estimator=difference other=dr_forest}). The gain of Lin and the forest fades as
      n grows."}
  nsw-coverage: {setting: nsw, metric: coverage,
    finding: "At n = 50 the intervals are too short for such skewed earnings: when rerandomized, Lin covers
      {coverage estimator=lin design=mahalanobis n=50:.2f} and the difference in means
      {coverage estimator=difference design=mahalanobis n=50:.2f}. From n = 100, coverage is at least
      {least coverage n=100,200,400:.2f}."}
  nsw-power: {setting: nsw, metric: power,
    finding: "Rerandomization gives the difference in means about the power of an adjusted estimator: at n = 200 it goes
      from {power estimator=difference design=complete n=200} to {power estimator=difference design=mahalanobis n=200},
      where Lin has {power estimator=lin design=complete n=200} without it."}
