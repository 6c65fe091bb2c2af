# Every interpretation in `readings` and `network` that explains one of the paper's claims and breaks none, combined.
# It was chosen after seeing their results, so this seed is one that no earlier run or trial used.
study: best-account
seed: 20261225
truncation: printed
populations: 20
draws: 50
sample_sizes: [100, 200, 300, 400, 600, 1000]
run: [linear-account, nonlinear-account, linear100-account, euclidean-account, threshold-account]
reference_metrics: ../results/published/sharp/metrics.csv
question: How many of the paper's claims do our guesses at its code reproduce, taken together?
answer: >-
  {readings verdict=reproduced} of {readings}, against {readings verdict_before=reproduced} for our own interpretation.

  We chose this combination after the fact. It has every interpretation in the studies `readings` and `network` that
  explains a claim and breaks none. Full and Stepwise are computed on separate assignments. R̂² uses the whole sample's
  covariance, and the Euclidean interval uses the design's own threshold. The network has ten hidden units, which the
  paper's text does not suggest. Lin's estimator is cross-fitted, which goes against the paper's footnote.

  It newly reproduces {ids readings verdict=reproduced verdict_before="partly,not reproduced,inconclusive"}, and no
  longer reproduces {ids readings verdict_before=reproduced verdict="partly,not reproduced,inconclusive"}. It takes
  {ids readings verdict_before=partly verdict="not reproduced"} from partly to not reproduced. It leaves
  {readings verdict=inconclusive} claims inconclusive, and {readings verdict="partly,not reproduced"} still differ:
  {ids readings verdict="partly,not reproduced"}.

  Our own count is from our large run, the study `sharp`. Its report says how the count was reached.

designs:
  monte_carlo: {criterion: mahalanobis, threshold: monte_carlo, label: "Mahalanobis, Monte Carlo threshold"}

settings: # these do not run; the entry under `readings` runs its own copy
  linear: &ten
    draws_factor: {100: 5, 200: 5, 300: 5, 400: 0, 600: 1.5, 1000: 1.5}
    more_draws: &cheap [{estimators: [difference, lin], factor: 4}]
  nonlinear: {<<: *ten, draws_factor: {100: 6, 200: 6, 300: 6, 400: 0, 600: 2, 1000: 2}}
  linear100: {draws_factor: {200: 1.5, 300: 1.5, 400: 1.5}, more_draws: *cheap}
  euclidean: *ten
  threshold:
    dgp: linear
    designs: [complete, monte_carlo]
    draws_factor: {100: 6, 200: 6, 300: 6, 400: 0, 600: 0, 1000: 0}

readings:
  account:
    label: all our guesses together
    changes:
      r2_covariance: sample
      printed_bound: design
      scenarios: {stepwise: {separate: true}}
      estimators:
        lin: {method: plug_in, learner: sklearn.linear_model.LinearRegression, label: Cross-fitted Lin}
        dr_neural: {hidden_units: 10, label: "DR network, 10 units"}
    settings:
      linear: {label: "Linear, 10 covariates"}
      nonlinear: {label: "Non-linear, 10 covariates"}
      linear100: {label: "Linear, 100 covariates"}
      euclidean: {label: "Linear, 10 covariates, Euclidean distance"}
      threshold: {label: "Linear, 10 covariates, Monte Carlo threshold"}
    series: # all that these changes can reach; the rest keep the large run's smaller errors
      - {estimator: [lin, dr_neural, overall]}
      - {other: [lin, dr_neural, full]}
      - {estimator: difference, metric: [coverage, power, r2]}
      - {setting: euclidean, metric: [coverage, power]}
    all_claims: true

figures:
  account-precision:
    title: Precision gain with all our guesses together
    setting: [linear-account, nonlinear-account, linear100-account]
    metric: precision
    set: selection
    scenarios: "1"
    y_range: [0, 1.3]
    lead: true
    finding: >-
      With ten hidden units the network gains in every setting, and most in the linear one
      ({mean precision setting=linear-account estimator=dr_neural} on average). The cross-fitted Lin stays close to its
      limit: it averages {mean precision estimator=lin}.
  account-coherence:
    title: Coherence gain of Stepwise against Full, with all our guesses together
    setting: [linear-account, nonlinear-account, linear100-account]
    metric: coherence
    set: selection
    against_full: true
    y_range: [0, 1.3]
    finding: >-
      On separate assignments every estimator gains in the linear setting ({mean coherence setting=linear-account} on
      average). In the non-linear one the network gains most
      ({mean coherence setting=nonlinear-account estimator=dr_neural}), and the others little
      ({mean coherence setting=nonlinear-account estimator=lin,dr_linear,dr_forest}).
  account-coverage:
    title: Coverage with all our guesses together
    setting: [linear-account, nonlinear-account]
    metric: coverage
    scenarios: ["1", "2"]
    finding: >-
      In the linear setting the rerandomized difference in means overcovers in scenario 1 and undercovers in scenario 2,
      as the paper reports. The cross-fitted Lin still falls short at n = 100 ({mean coverage estimator=lin n=100} on
      average).
