# Other interpretations of the paper, each judged against `sharp` with the paper's formula for intervals as printed.
# They were thought of after seeing our results, so this seed is one that no earlier run or trial used.
study: readings
seed: 20261222
truncation: printed
populations: 10
draws: 60
sample_sizes: [100, 200, 300, 400, 1000]
reference_metrics: ../results/published/sharp/metrics.csv
question: Do other interpretations of the paper fit its claims better than ours?
answer: >-
  Three do, each for a few claims.

  If Lin's estimator was cross-fitted, like the doubly robust ones, that explains
  {ids readings reading=cross_fitted change=explains}, and helps {readings reading=cross_fitted change=helps} more
  claims. If Full and Stepwise were computed on separate assignments, that explains
  {ids readings reading=separate change=explains}. If the Euclidean interval put the design's own threshold into its
  truncation, that explains {ids readings reading=own_bound change=explains}. Between them these three break
  {ids readings reading=cross_fitted,separate,own_bound change=breaks}.

  Counting undefined intervals as successes explains {ids readings reading=undefined change=explains}, but breaks
  {ids readings reading=undefined change=breaks}. Five folds, a single population, and selection without a cap explain
  {ids readings reading=five_folds,five_folds100,population_a,population_b,population_c,no_cap change=explains}.

  These were all chosen after seeing our results. One that fits is not proof of what the authors did, and a
  cross-fitted Lin is not the estimator that the paper's footnote defines. The studies `network` and `lin-df` have our
  other interpretations. We did not try a fixed `random_state`, the treatment as a feature, or unstratified folds.

dgps: # the non-linear DGP under other names, which gives other populations
  nonlinear_a: &nonlinear {kind: gaussian, covariates: 10, correlation: 0.7, response: piecewise, noise: 0.01, effect: 1}
  nonlinear_b: *nonlinear
  nonlinear_c: *nonlinear

estimator_sets:
  linear_only: [difference, lin]

settings: # these do not run; each entry under `readings` runs its own copy
  linear: &sizes {draws_factor: {100: 3, 200: 2, 300: 2, 400: 0}}
  nonlinear: *sizes
  euclidean: *sizes

readings:
  sample_r2:
    label: R̂² on the whole sample's covariance
    changes: {r2_covariance: sample}
    metrics: &of_intervals [coverage, power, r2]
    settings: &intervals # only these two estimators' intervals change, and only when rerandomized
      linear: &rerandomized {designs: mahalanobis, baseline: mahalanobis, estimator_sets: linear_only}
      nonlinear: *rerandomized
      linear100: *rerandomized
      euclidean: {designs: euclidean, baseline: euclidean, estimator_sets: linear_only}
  own_bound:
    label: whole-sample R̂², and the Euclidean threshold in the truncation
    changes: {r2_covariance: sample, printed_bound: design}
    metrics: *of_intervals
    settings:
      euclidean: {designs: euclidean, baseline: euclidean}
  undefined:
    label: whole-sample R̂², and undefined intervals count as covering and rejecting
    changes: {r2_covariance: sample, undefined_intervals: succeed}
    metrics: *of_intervals
    settings: *intervals
  cross_fitted:
    label: Lin is cross-fitted
    changes:
      estimators: &cross_fitted
        lin: {method: plug_in, learner: sklearn.linear_model.LinearRegression, label: Cross-fitted Lin}
    series: [&lin {estimator: [lin, overall]}, &with_lin {other: lin}]
    settings: {linear: &main {estimator_sets: main}, nonlinear: *main, linear100: *main, euclidean: {}}
  separate:
    label: Full and Stepwise on separate assignments
    changes:
      scenarios: &separate {stepwise: {separate: true}}
    series: [{other: full}]
    settings:
      linear: &selection {scenarios: ["1", stepwise], estimator_sets: selection}
      nonlinear: *selection
      linear100: *selection
  combined:
    label: cross-fitted Lin, separate assignments, whole-sample R̂² and the design's own threshold
    changes: {estimators: *cross_fitted, scenarios: *separate, r2_covariance: sample, printed_bound: design}
    series: [*lin, *with_lin, {metric: *of_intervals}]
    settings: {linear: &linear {estimator_sets: linear_only}, nonlinear: *linear, linear100: *linear, euclidean: *linear}
  six:
    label: '"first 6" and "last 6" stay six of 100'
    changes:
      scenarios: {"2": {balance: first 6}, "3": {adjust: last 6}, "4": {balance: first 6, adjust: last 6}}
    settings:
      linear100: {scenarios: ["2", "3", "4"]}
  population_a:
    label: one non-linear population a size (a)
    changes: &one {populations: 1}
    metrics: &gains [precision, coherence]
    settings:
      nonlinear: &single {dgp: nonlinear_a, estimator_sets: models, draws_factor: {100: 16.67, 200: 16.67, 300: 16.67, 1000: 10}}
  population_b:
    label: one non-linear population a size (b)
    changes: *one
    metrics: *gains
    settings:
      nonlinear: {<<: *single, dgp: nonlinear_b}
  population_c:
    label: one non-linear population a size (c)
    changes: *one
    metrics: *gains
    settings:
      nonlinear: {<<: *single, dgp: nonlinear_c}
  five_folds:
    label: five folds, in the non-linear scenario 1
    changes: {folds: 5}
    series: [{estimator: [dr_linear, dr_forest, dr_neural, overall]}, {other: [dr_linear, dr_forest, dr_neural]}]
    settings:
      nonlinear: &first {scenarios: "1", estimator_sets: models}
  five_folds100:
    label: five folds, for small-sample coverage with 100 covariates in scenario 1
    changes: {folds: 5}
    series: [{estimator: [dr_linear, dr_forest, dr_neural, overall]}, {other: [dr_linear, dr_forest, dr_neural]}]
    metrics: coverage
    settings:
      linear100: {<<: *first, draws_factor: {1000: 0}}
  no_cap:
    label: stepwise selection without a cap, on 10 covariates
    changes: {stepwise: {max_share: 1}}
    series: [{scenario: stepwise}]
    settings: {linear: *selection, nonlinear: *selection}

figures:
  cross-fitted-coherence:
    title: Coherence gain of the difference in means and cross-fitted Lin
    setting: [linear-cross_fitted, nonlinear-cross_fitted]
    metric: coherence
    estimators: [difference, lin]
    scenarios: "1"
    y_range: [0, 1.3]
    lead: true
    finding: >-
      In the non-linear setting, a cross-fitted Lin falls short of theory in small samples and then nears it, as the
      paper describes: from {coherence setting=nonlinear-cross_fitted n=100} at n = 100 to
      {coherence setting=nonlinear-cross_fitted n=1000} at n = 1000.
  separate-coherence:
    title: Coherence gain of Stepwise against Full, on separate assignments
    setting: [linear-separate, nonlinear-separate]
    metric: coherence
    set: selection
    against_full: true
    y_range: [0, 1.3]
    finding: >-
      On separate assignments, the non-linear setting shows little gain ({mean coherence setting=nonlinear-separate} on
      average), and the linear one still does ({mean coherence setting=linear-separate}). That is the contrast which the
      paper reports.
  sample-r2-coverage: &coverage
    setting: linear-sample_r2
    metric: coverage
    scenarios: ["1", "2"]
    finding: >-
      With R̂² on the whole sample's covariance, the rerandomized difference in means overcovers with ten covariates
      balanced ({mean coverage estimator=difference scenario=1}), and undercovers with six
      ({range coverage estimator=difference scenario=2}).
  own-bound-coverage: {<<: *coverage, setting: euclidean-own_bound,
    finding: "With the Euclidean threshold in the truncation, the difference in means overcovers with ten covariates balanced
      ({mean coverage estimator=difference scenario=1}). With six it undercovers in small samples
      ({coverage estimator=difference scenario=2 n=100:.2f} at n = 100), as the paper says."}
