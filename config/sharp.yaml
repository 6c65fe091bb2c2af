# The paper's settings again, on 20 populations a size and with enough draws to settle its claims.
# The seed was fixed before the run. Draws go where the claims are, which is mostly to the small sizes.
study: sharp
seed: 20261221
populations: 20
draws: 100
sample_sizes: [100, 200, 300, 400, 600, 1000]
run: [linear, nonlinear, linear100, euclidean, threshold, uncapped]
question: Do the paper's claims hold, with draws enough to settle them?
answer: >-
  Its main result does. One conclusion does not, and about a third of its claims hold only in part.

  Rerandomization does help after adjustment, in small samples. With ten linear covariates it multiplies the variance of
  a forest-adjusted estimate by {precision setting=linear scenario=1 estimator=dr_forest n=100} at n = 100, and by
  {precision setting=linear scenario=1 estimator=dr_forest n=1000} at n = 1000. But the paper concludes that more
  covariates leave less to gain, and Lin's estimator gains more. At n = 300 its ratio is
  {precision setting=linear scenario=1 estimator=lin n=300} with ten covariates, and
  {precision setting=linear100 scenario=1 estimator=lin n=300} with 100.

  With the paper's formula for intervals as printed, {claims verdict_printed=reproduced} of its {claims} claims are
  reproduced, {claims verdict_printed=partly} partly, {claims verdict_printed="not reproduced"} not, and
  {claims verdict_printed=inconclusive} left inconclusive. Without that formula's misprint, the counts are
  {claims verdict=reproduced}, {claims verdict=partly}, {claims verdict="not reproduced"} and
  {claims verdict=inconclusive}. They include four claims that the paper itself contradicts elsewhere: L13, N11, N24
  and H18.

  Three choices were made after seeing results. The first is the margin between a difference and none. A looser rule
  would reproduce more claims, but could confirm two that contradict each other. The second is the number of draws: the
  estimators in claims that a first stage left open got more, once, on the same seed. As printed, that first stage's
  counts were 51, 25, 4 and 7. The third is that the rules of L22, N13, H14, E2 and E8 now take a mean, since their
  sentences do not speak of every scenario or estimator. Their first rules gave 50, 31, 4 and 2.

designs:
  monte_carlo: {criterion: mahalanobis, threshold: monte_carlo, label: "Mahalanobis, Monte Carlo threshold"}

estimator_sets:
  lin_only: [lin]

# `more_draws` was planned from the errors of a run without it, for the series that it left open.
settings:
  linear:
    draws_factor: {100: 4, 200: 3, 300: 3, 400: 0}
    more_draws:
      - {estimators: dr_linear, scenarios: ["1", "2"], factor: 5}
  nonlinear:
    draws_factor: {100: 5, 200: 4, 300: 4, 400: 0}
    more_draws:
      - {estimators: [lin, dr_linear], scenarios: ["1", "2"], factor: 8}
  linear100:
    draws_factor: {600: 0.75, 1000: 0.75}
    more_draws:
      - {estimators: [difference, lin], scenarios: &four ["1", "2", "3", "4"], factor: 4}
      - {estimators: lin, scenarios: ["3", "4"], sample_sizes: [600, 1000], factor: 16}
      - {estimators: dr_linear, scenarios: *four, factor: 8}
      - {estimators: dr_forest, scenarios: "1", factor: 4}
      - {estimators: dr_forest, scenarios: "3", sample_sizes: &small [200, 300, 400], factor: 3}
      - {estimators: dr_neural, scenarios: "2", sample_sizes: *small, factor: 3}
  euclidean:
    draws_factor: {100: 5, 200: 4, 300: 4, 400: 0, 1000: 2}
    more_draws:
      - {estimators: lin, scenarios: ["2", "3", "4"], factor: 8}
      - {estimators: lin, scenarios: ["2", "3", "4"], sample_sizes: 1000, factor: 24}
  # Two things that the paper reports without a figure.
  threshold:
    dgp: linear
    designs: [complete, monte_carlo]
    draws_factor: {100: 3, 200: 3, 300: 3, 400: 0, 600: 0, 1000: 0}
    label: Linear, 10 covariates, Monte Carlo threshold
  uncapped:
    dgp: linear
    scenarios: [stepwise]
    estimator_sets: lin_only
    draws_factor: {100: 0.3, 200: 0.3, 300: 0.3, 400: 0, 600: 0.3, 1000: 0.3}
    changes: {stepwise: {max_share: 1}}
    label: Linear, 10 covariates, selection without a cap

figures:
  threshold-precision: {setting: threshold, metric: precision, y_range: [0, 1.3],
    finding: "A threshold from simulation gives about the same gains as the χ² one. At n = 100 the ratio is
      {precision estimator=difference n=100} for the difference in means, {precision estimator=dr_forest n=100} for the
      forest and {precision estimator=lin n=100} for Lin."}
  uncapped-covariates: {setting: uncapped, metric: covariates,
    finding: "Without a cap, selection keeps nearly all ten covariates under either design: {mean covariates n=100:.1f}
      at n = 100, and {mean covariates n=1000:.1f} at n = 1000. The paper reports about five."}
