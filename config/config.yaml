# The paper's study. Every other study is an overlay on this file; README.md explains each key.

study: paper # names the folders under results/ and figures/
seed: 1
draws: 1000 # assignments per population, design and set of balanced covariates
# draws_per_job: 100 # splits each (setting, n, design) into jobs of at most this many draws
populations: 1 # per sample size
alpha: 0.05
folds: 2 # for cross-fitting
engine: compiled # or sklearn: the same algorithms, far slower
variance: paper # or corrected; draws and metrics hold both
truncation: correct # or printed: the paper's interval recipe as it stands
max_failure_share: 0.05 # of an estimator's draws, beyond which the job fails
preview: false # stamps the figures
sample_sizes: [100, 200, 300, 400, 500, 600, 700, 800, 900, 1000]
run: [linear, nonlinear, linear100, euclidean]

stepwise:
  folds: 5
  max_share: 0.5 # of the covariates

dgps:
  linear: {kind: gaussian, covariates: 10, correlation: 0.7, response: linear, noise: 0.2, effect: 1}
  nonlinear: {kind: gaussian, covariates: 10, correlation: 0.7, response: piecewise, noise: 0.01, effect: 1}
  linear100: {kind: gaussian, covariates: 100, correlation: 0.7, response: linear, noise: 0.2, effect: 1}

designs:
  complete: {criterion: complete, label: Complete randomization}
  mahalanobis: {criterion: mahalanobis, acceptance: 0.01, threshold: auto, label: Mahalanobis}
  euclidean: {criterion: euclidean, acceptance: 0.01, threshold: auto, label: Euclidean, theory_as: mahalanobis}

scenarios:
  "1": {balance: all, adjust: all}
  "2": {balance: first 60%, adjust: all}
  "3": {balance: all, adjust: last 60%}
  "4": {balance: first 60%, adjust: last 60%}
  stepwise: {balance: all, adjust: all, stepwise: true, compare_with: "1"}

estimators:
  difference: {method: difference, label: Difference in means, symbol: D}
  lin: {method: lin, label: Lin, symbol: L}
  dr_linear:
    method: doubly_robust
    learner: sklearn.linear_model.LinearRegression
    label: DR linear
    symbol: Reg
  dr_forest:
    method: doubly_robust
    learner: sklearn.ensemble.RandomForestRegressor
    parameters: {n_estimators: 15}
    label: DR forest
    symbol: Forest
  dr_neural:
    method: doubly_robust
    learner: sklearn.neural_network.MLPRegressor
    parameters: {max_iter: 100}
    label: DR network
    symbol: Neural

estimator_sets:
  main: [difference, lin, dr_forest]
  models: [difference, dr_linear, dr_forest, dr_neural]
  selection: [lin, dr_linear, dr_forest, dr_neural]

settings:
  linear: &full
    dgp: linear
    designs: [complete, mahalanobis]
    scenarios: ["1", "2", "3", "4", stepwise]
    estimator_sets: [main, models, selection]
    label: Linear, 10 covariates
  nonlinear: {<<: *full, dgp: nonlinear, label: "Non-linear, 10 covariates"}
  # At n = 100, 100 covariates leave no assignment acceptable.
  linear100: {<<: *full, dgp: linear100, min_n: 200, label: "Linear, 100 covariates"}
  euclidean:
    dgp: linear
    designs: [complete, euclidean]
    scenarios: ["1", "2", "3", "4"]
    estimator_sets: [main]
    label: Linear, 10 covariates, Euclidean distance

# Each is a target, by name and as figure-<number>, the paper's own number. Figures that it compares share a y_range.
figures:
  conjecture: {number: 1, setting: linear, metric: conjecture}
  linear-precision: {number: 2, setting: linear, metric: precision, set: main, scenarios: &four ["1", "2", "3", "4"], <<: &gain {y_range: [0, 1.3]}}
  nonlinear-precision: {number: 3, setting: nonlinear, metric: precision, set: main, scenarios: *four, <<: *gain}
  linear-coherence: {number: 4, setting: linear, metric: coherence, set: main, scenarios: *four, <<: *gain}
  nonlinear-coherence: {number: 5, setting: nonlinear, metric: coherence, set: main, scenarios: *four, <<: *gain}
  linear-models-coherence: {number: 6, setting: linear, metric: coherence, set: models, scenarios: *four, <<: *gain}
  linear-selection-coherence: {number: 7, setting: linear, metric: coherence, set: selection, against_full: true, <<: *gain}
  linear-coverage: {number: 8, setting: linear, metric: coverage, set: main, scenarios: *four, <<: &coverage {y_range: [0.85, 1], also_printed: true}}
  linear-power: {number: 9, setting: linear, metric: power, set: main, scenarios: *four, <<: &power {y_range: [0, 1], also_printed: true}}
  linear-models-precision: {number: 10, setting: linear, metric: precision, estimators: &dr [dr_linear, dr_forest, dr_neural], scenarios: *four, <<: *gain}
  linear-models-coverage: {number: 11, setting: linear, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage}
  linear-models-power: {number: 12, setting: linear, metric: power, estimators: *dr, scenarios: *four, <<: *power}
  linear-selection-precision: {number: 13, setting: linear, metric: precision, set: selection, scenarios: &two ["1", stepwise], <<: *gain}
  linear-selection-coverage: {number: 14, setting: linear, metric: coverage, set: selection, scenarios: *two, <<: *coverage}
  linear-selection-power: {number: 15, setting: linear, metric: power, set: selection, scenarios: *two, <<: *power}
  nonlinear-coverage: {number: 16, setting: nonlinear, metric: coverage, set: main, scenarios: *four, <<: *coverage}
  nonlinear-power: {number: 17, setting: nonlinear, metric: power, set: main, scenarios: *four, <<: *power}
  nonlinear-models-precision: {number: 18, setting: nonlinear, metric: precision, estimators: *dr, scenarios: *four, <<: *gain}
  nonlinear-models-coherence: {number: 19, setting: nonlinear, metric: coherence, set: models, scenarios: *four, <<: *gain}
  nonlinear-models-coverage: {number: 20, setting: nonlinear, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage}
  nonlinear-models-power: {number: 21, setting: nonlinear, metric: power, estimators: *dr, scenarios: *four, <<: *power}
  nonlinear-selection-precision: {number: 22, setting: nonlinear, metric: precision, set: selection, scenarios: *two, <<: *gain}
  nonlinear-selection-coherence: {number: 23, setting: nonlinear, metric: coherence, set: selection, against_full: true, <<: *gain}
  nonlinear-selection-coverage: {number: 24, setting: nonlinear, metric: coverage, set: selection, scenarios: *two, <<: *coverage}
  nonlinear-selection-power: {number: 25, setting: nonlinear, metric: power, set: selection, scenarios: *two, <<: *power}
  linear100-precision: {number: 26, setting: linear100, metric: precision, set: main, scenarios: *four, <<: *gain}
  linear100-coherence: {number: 27, setting: linear100, metric: coherence, set: main, scenarios: *four, <<: *gain}
  linear100-coverage: {number: 28, setting: linear100, metric: coverage, set: main, scenarios: *four, <<: &coverage100 {y_range: [0.55, 1], also_printed: true}}
  linear100-power: {number: 29, setting: linear100, metric: power, set: main, scenarios: *four, <<: &power100 {y_range: [0, 0.6], also_printed: true}}
  linear100-models-precision: {number: 30, setting: linear100, metric: precision, estimators: *dr, scenarios: *four, <<: *gain}
  linear100-models-coherence: {number: 31, setting: linear100, metric: coherence, set: models, scenarios: *four, <<: *gain}
  linear100-models-coverage: {number: 32, setting: linear100, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage}
  linear100-models-power: {number: 33, setting: linear100, metric: power, estimators: *dr, scenarios: *four, <<: *power100, y_range: [0, 0.2]}
  linear100-selection-precision: {number: 34, setting: linear100, metric: precision, set: selection, scenarios: *two, <<: *gain}
  linear100-selection-coherence: {number: 35, setting: linear100, metric: coherence, set: selection, against_full: true, <<: *gain}
  linear100-selection-coverage: {number: 36, setting: linear100, metric: coverage, set: selection, scenarios: *two, <<: *coverage100}
  linear100-selection-power: {number: 37, setting: linear100, metric: power, set: selection, scenarios: *two, <<: *power100}
  euclidean-precision: {number: 38, setting: euclidean, metric: precision, set: main, scenarios: *four, <<: *gain}
  euclidean-coherence: {number: 39, setting: euclidean, metric: coherence, set: main, scenarios: *four, <<: *gain}
  euclidean-coverage: {number: 40, setting: euclidean, metric: coverage, set: main, scenarios: *four, <<: *coverage}
  euclidean-power: {number: 41, setting: euclidean, metric: power, set: main, scenarios: *four, <<: *power}

  paper-overview:
    title: Precision gain when the analysis adjusts for every balanced covariate
    setting: [linear, nonlinear, linear100]
    metric: precision
    set: main
    scenarios: "1"
    y_range: [0, 1.3]
    lead: true

  # Not in the paper: its variance recipes beside the corrected ones, from the same draws.
  variance-truncation:
    title: Coverage of the difference in means under three interval recipes
    setting: linear
    metric: [coverage_printed, coverage_paper, coverage_corrected]
    estimators: difference
    scenarios: ["1", "2"]
  variance-network-coverage:
    title: Coverage with the network, before and after centring its residuals
    setting: nonlinear
    metric: [coverage_paper, coverage_corrected]
    estimators: dr_neural
    scenarios: "1"
  variance-network-power:
    title: Power with the network, before and after centring its residuals
    setting: nonlinear
    metric: [power_paper, power_corrected]
    estimators: dr_neural
    scenarios: "1"
  variance-lin:
    title: Coverage of Lin's estimator, with the plug-in variance and with HC2
    setting: [linear, linear100]
    metric: [coverage_paper, coverage_corrected]
    estimators: lin
    scenarios: "1"
