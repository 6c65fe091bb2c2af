# Which balance rule suits three and four arms, at equal acceptance? And does rerandomization still help an
# adjusted estimator under strata and under clusters?
study: multi-arm
run: [three, four, strata, clusters]
sample_sizes: [120, 240, 480, 960]
populations: 10
draws: 200
variance: corrected

dgps:
  five: &five {kind: gaussian, covariates: 5, correlation: 0.7, noise: 0.2, effect: 1}
  stratified: {<<: *five, strata: 10, stratum_share: 0.3}
  clustered: {<<: *five, cluster_size: 6, cluster_size_cv: 0.5, icc: 0.3}

designs: # Monte Carlo thresholds, so that all three accept the same 1%
  omnibus: {criterion: mahalanobis, threshold: monte_carlo, label: One omnibus distance}
  every_pair: {criterion: every_pair, label: Every pair}
  against_control: {criterion: against_control, label: Each arm against the control}
  complete: {label: No rerandomization}

scenarios:
  control: {contrast: arm1 - control}
  between: {contrast: arm2 - arm1}

estimator_sets:
  linear: [difference, lin]

settings:
  three: &arms
    dgp: five
    arms: 3
    designs: [complete, omnibus, every_pair, against_control]
    scenarios: [control, between]
    estimator_sets: linear
    draws_factor: {240: 0, 960: 0}
    more_draws: [{estimators: difference, factor: 10}]
    label: Three arms
  four: {<<: *arms, arms: 4, label: Four arms}
  strata: {dgp: stratified, draws_factor: {120: 3, 240: 2}, label: Ten strata}
  clusters: {dgp: clustered, draws_factor: {120: 3, 240: 2}, label: Clusters of 6 on average}

figures:
  arms-precision:
    title: Precision gain of the difference in means, by balance rule
    setting: [three, four]
    metric: precision
    estimators: difference
    lines: design
    lead: true
  arms-coverage:
    title: Coverage of the limit interval for the first arm against the control
    setting: [three, four]
    metric: coverage
    scenarios: control
    lines: design
  groups-precision:
    title: Precision gain under strata and under clusters
    setting: [strata, clusters]
    metric: precision
    y_range: [0, 1.3]
  groups-coverage:
    title: Coverage of the limit interval under strata and under clusters
    setting: [strata, clusters]
    metric: coverage
