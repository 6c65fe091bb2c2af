# Every released key that `every-key.yaml` lacks. Only add to it.
# Without `study` and `run`, a study is named after its file and runs the settings that it adds.
seed: 5
draws: 6
populations: 1
variance: corrected
sample_sizes: [60, 90]
draws_per_job: 12
r2_covariance: arm
printed_bound: chi2
undefined_intervals: clip
reference_metrics: reference.csv
dgps:
  grouped:
    kind: gaussian
    covariates: 2
    effect: 1
    strata: 2
    stratum_share: 0.3
    cluster_size: 2
    cluster_size_cv: 0.3
    icc: 0.2
  pilot:
    kind: table
    path: pilot.csv
    covariates: [age, income]
    outcome: before
    effect: 1
    strata: region
    clusters: village
    missing: ["-99"]
  own: {kind: function, function: mine.make, covariates: 2, returns: [strata, clusters]}
  plain: {kind: gaussian, covariates: 3, correlation: 0.3, noise: 0.05, effect: 0.2}
designs:
  pairwise: {criterion: every_pair, acceptance: 0.2}
  to_control: {criterion: against_control, acceptance: 0.2}
  distance: {criterion: euclidean, acceptance: 0.2}
scenarios:
  named: {contrast: training - cash}
  weighted: {contrast: {usual: -1, cash: 0.5, training: 0.5}, separate: true}
  second: {contrast: arm2}
estimators:
  plugged: {method: plug_in, learner: sklearn.linear_model.LinearRegression}
estimator_sets:
  two: [difference, lin]
  three: [difference, lin, plugged]
settings:
  shares:
    dgp: grouped
    arms: {usual: 0.4, cash: 0.3, training: 0.3}
    designs: [complete, pairwise]
    scenarios: [named, weighted]
    estimator_sets: two
    draws_factor: {60: 0, 90: 1.5}
  numbered:
    dgp: pilot
    arms: 3
    designs: to_control
    baseline: to_control
    scenarios: second
    estimator_sets: two
    min_n: 90
  listed:
    dgp: own
    arms: [usual, cash]
    designs: complete
    estimator_sets: two
    min_n: 90
    changes: {populations: 2}
  papers:
    dgp: plain
    designs: distance
    baseline: distance
    estimator_sets: three
    min_n: 90
    more_draws: [{estimators: lin, scenarios: "1", sample_sizes: 90, factor: 3}]
    changes:
      variance: paper
      truncation: printed
      folds: 3
      stepwise: {folds: 3}
      scenarios: {"1": {adjust: first 2}}
      estimators: {plugged: {parameters: {fit_intercept: false}}}
readings:
  careless:
    label: Careless
    changes: {r2_covariance: sample, printed_bound: design, undefined_intervals: succeed}
    settings: {papers: {estimator_sets: two}}
    metrics: [coverage, power]
figures:
  rates: {setting: papers, metric: coverage, y_range: [0.5, 1], also_printed: true, lead: true}
