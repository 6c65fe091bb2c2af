# Three balance rules for three and four arms, at equal acceptance; and the paper's question under strata and clusters.
study: multi-arm
run: [three, four, strata, clusters]
sample_sizes: [120, 240, 480, 960]
populations: 10
draws: 200
variance: corrected
question: Which balance rule suits several arms, and does rerandomization still help under strata and clusters?
answer: >-
  One omnibus distance, unless only comparisons with the control matter. And yes, it still helps.

  With three arms and n = 480, the omnibus distance multiplies the variance of the difference in means by
  {precision setting=three scenario=control estimator=difference design=omnibus n=480} for an arm against the control,
  and by {precision setting=three scenario=between estimator=difference design=omnibus n=480} between treated arms.
  Balancing each arm against the control does a little better on the first
  ({precision setting=three scenario=control estimator=difference design=against_control n=480}), and much worse on the
  second ({precision setting=three scenario=between estimator=difference design=against_control n=480}).

  Under strata, the forest still gains ({precision setting=strata estimator=dr_forest n=120} at n = 120). Under
  clusters, what counts as a small sample is their number, so with 20 clusters even Lin's ratio is
  {precision setting=clusters estimator=lin n=120}. That is for slopes on the clusters' totals, at an acceptance of
  0.01. For so few clusters `rerand design` accepts 0.1, and `rerand analyze` fits its slopes to people. We did not
  measure what those gain.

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
    finding: >-
      Balancing each arm against the control is a little better for those comparisons, and much worse between treated
      arms ({mean precision scenario=between design=against_control}, against
      {mean precision scenario=between design=omnibus} for the omnibus distance). The rule on every pair gains nothing
      over the omnibus.
  arms-coverage:
    title: Coverage of the large-sample interval for the first arm against the control
    setting: [three, four]
    metric: coverage
    scenarios: control
    lines: design
    finding: >-
      Every balance rule covers at about the nominal level: {range coverage}.
  groups-precision:
    title: Precision gain under strata and under clusters
    setting: [strata, clusters]
    metric: precision
    y_range: [0, 1.3]
    finding: >-
      Under strata the forest gains, and Lin does not clearly. With 20 clusters (n = 120), both gain much:
      {precision setting=clusters estimator=dr_forest n=120} and {precision setting=clusters estimator=lin n=120}. That
      fades as the clusters grow in number.
  groups-coverage:
    title: Coverage of the large-sample interval under strata and under clusters
    setting: [strata, clusters]
    metric: coverage
    finding: >-
      With 20 rerandomized clusters (n = 120), the difference in means and the forest cover
      {mean coverage setting=clusters estimator=difference,dr_forest design=mahalanobis n=120}: too few clusters are
      left to estimate the design's gain. From n = 480, all cover {range coverage n=480,960}.
