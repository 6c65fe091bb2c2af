# Every key of the released config. Only add to it.
study: keys
seed: 5
draws: 6
populations: 2
alpha: 0.1
folds: 3
engine: compiled
variance: paper
truncation: printed
max_failure_share: 0.1
preview: true
sample_sizes: [24, 40]
run: [normal, pilot, own]
stepwise: {folds: 4, max_share: 1}
dgps:
  normal:
    kind: gaussian
    covariates: 3
    correlation: 0.2
    response: piecewise
    weights: [1, 2, 0]
    noise: 0.5
    effect: 1
    effect_slopes: {x1: 0.5}
    effect_noise: 0.1
  pilot:
    kind: table
    path: pilot.xlsx
    covariates: [age, grade]
    categorical: grade
    outcome: before
    outcome_treated: after
    sheet: wave
    encoding: utf-8
    decimal: "."
  packaged: {kind: table, package: causaldata, path: nsw_mixtape/nsw_mixtape.dta, covariates: age, outcome: re78, effect: 0}
  own: {kind: function, function: mine.make, covariates: 3, parameters: {effect: 2}}
designs:
  plain: {criterion: complete}
  loose: {criterion: pca, components: 1, acceptance: 0.3, threshold: chi2, sampler: rejection, label: PCA, theory_as: mahalanobis}
  weighted: {criterion: quadratic, matrix: mine.matrix, acceptance: 0.3}
scenarios:
  named: {balance: [x1, x2], adjust: last 2}
  chosen: {balance: first 60%, adjust: all, stepwise: true, compare_with: named}
estimators:
  ridge: {method: doubly_robust, learner: sklearn.linear_model.Ridge, parameters: {alpha: 2}, label: Ridge, symbol: R}
  hacked: {method: smallest_p}
estimator_sets:
  few: [difference, lin, ridge]
  one: hacked
settings:
  normal:
    dgp: normal
    designs: [plain, loose]
    baseline: plain
    scenarios: [named, chosen]
    estimator_sets: [few, one]
    treated_share: 0.4
    min_n: 30
    label: Normal
  pilot: {dgp: pilot, designs: [complete], estimator_sets: few, min_n: 30}
  own: {dgp: own, designs: [complete, weighted], estimator_sets: few, min_n: 30}
figures:
  gain: {setting: normal, metric: precision, set: few, scenarios: named, designs: loose, approximation: true, number: 50, title: Gain}
  agreement: {setting: normal, metric: coherence, estimators: [lin, ridge], against_full: true}
  rates: {setting: [normal, own], metric: [coverage_paper, coverage_printed], x: acceptance, lines: setting}
