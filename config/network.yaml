# Three guesses at how the paper set up its neural network, each judged against the study `sharp`.
# They were thought of after seeing our results, so this seed is one that no earlier run or trial used.
study: network
seed: 20261224
truncation: printed
populations: 20
draws: 50
sample_sizes: [100, 200, 300, 400, 600, 1000]
run: [
  default, linear-min_max, nonlinear-min_max, linear100-min_max, linear-standard, nonlinear-standard, linear100-standard,
  linear-ten_units, nonlinear-ten_units, linear100-ten_units,
]
reference_metrics: ../results/published/sharp/metrics.csv
question: Can another set-up of the neural network explain the paper's results for it?
answer: >-
  Yes: scaled inputs can, and so can a smaller network.

  The paper finds that its network gains precision with a non-linear outcome, and ours does not: in scenario 1 at
  n = 100, its variance ratio is {precision setting=default n=100}. The ratio is
  {precision setting=nonlinear-min_max estimator=dr_neural scenario=1 n=100} with inputs scaled to [0, 1],
  {precision setting=nonlinear-ten_units estimator=dr_neural scenario=1 n=100} with ten hidden units,
  and {precision setting=nonlinear-standard estimator=dr_neural scenario=1 n=100} with standardized inputs.

  Scaling to [0, 1] explains {readings reading=min_max change=explains} claims
  ({ids readings reading=min_max change=explains}), but breaks {readings reading=min_max change=breaks} about power
  ({ids readings reading=min_max change=breaks}). Ten hidden units explain {readings reading=ten_units change=explains}
  ({ids readings reading=ten_units change=explains}), and break {ids readings reading=ten_units change=breaks}.
  Standardizing explains {ids readings reading=standard change=explains}. Both of the first two make the network
  overcover in the linear setting, where the paper finds it nominal.

  These set-ups are guesses at the paper's code, made after seeing our results. One that fits is not proof of what the
  authors did.

estimator_sets:
  network: [dr_neural]

settings:
  default:
    dgp: nonlinear
    estimator_sets: network
    draws_factor: {100: 5, 200: 5, 300: 5, 400: 0, 600: 1.4, 1000: 1.4}
    label: "Non-linear, scikit-learn's defaults"
  # These do not run; each entry under `readings` runs its own copy.
  linear: {estimator_sets: models, draws_factor: {100: 2, 200: 2, 300: 2, 400: 0}}
  nonlinear: {estimator_sets: models, draws_factor: {100: 5, 200: 5, 300: 5, 400: 0, 600: 1.4, 1000: 1.4}}
  linear100: {estimator_sets: network, draws_factor: {600: 0.6, 1000: 0.6}}

readings:
  min_max: &network
    label: the network's inputs are scaled to [0, 1]
    changes:
      estimators: {dr_neural: {scaling: min_max}}
    settings:
      linear: {label: "Linear, inputs in [0, 1]"}
      nonlinear: {label: "Non-linear, inputs in [0, 1]"}
      linear100: {label: "100 covariates, inputs in [0, 1]"}
    series: [{estimator: [dr_neural, overall]}, {other: dr_neural}]
  standard:
    <<: *network
    label: the network's inputs are standardized
    changes:
      estimators: {dr_neural: {scaling: standard}}
    settings:
      linear: {label: "Linear, standardized inputs"}
      nonlinear: {label: "Non-linear, standardized inputs"}
      linear100: {label: "100 covariates, standardized inputs"}
  ten_units:
    <<: *network
    label: the network has ten hidden units
    changes:
      estimators: {dr_neural: {hidden_units: 10}}
    settings:
      linear: {label: "Linear, ten hidden units"}
      nonlinear: {label: "Non-linear, ten hidden units"}
      linear100: {label: "100 covariates, ten hidden units"}

figures:
  network-precision: &gain
    title: The network's precision gain in the non-linear setting, under four set-ups
    setting: [nonlinear-min_max, nonlinear-standard, nonlinear-ten_units, default]
    metric: precision
    estimators: dr_neural
    scenarios: "1"
    lines: setting
    y_range: [0, 1.3]
    lead: true
    finding: >-
      With scikit-learn's defaults the network gains nothing ({mean precision setting=default} on average). With inputs
      in [0, 1] it gains at every n, as the paper reports
      ({mean precision setting=nonlinear-min_max}). With ten hidden units it gains less
      ({mean precision setting=nonlinear-ten_units}), and with standardized inputs hardly at all
      ({mean precision setting=nonlinear-standard}).
  network-precision100:
    <<: *gain
    title: The network's precision gain with 100 covariates, under three set-ups
    setting: [linear100-min_max, linear100-standard, linear100-ten_units]
    scenarios: ["1", stepwise]
    lead: false
    finding: >-
      With inputs in [0, 1] or ten hidden units, the network gains even with all 100 covariates
      ({mean precision setting=linear100-min_max,linear100-ten_units scenario=1} on average). With standardized inputs
      it does not ({mean precision setting=linear100-standard scenario=1}).
  network-coverage:
    title: The network's coverage in the linear setting, under three set-ups
    setting: [linear-min_max, linear-standard, linear-ten_units]
    metric: coverage
    estimators: dr_neural
    scenarios: "1"
    finding: >-
      With inputs in [0, 1] or ten hidden units, the rerandomized network overcovers
      ({mean coverage setting=linear-min_max,linear-ten_units design=mahalanobis} on average), where the paper finds it
      nominal. With standardized inputs it covers {mean coverage setting=linear-standard design=mahalanobis}.
