# Under no effect, an analyst reports the smallest of Lin's p-values over all 1024 subsets of 10 covariates.
study: p-hacking
run: [strong, weak]
sample_sizes: [50, 100, 200, 500]
populations: 10
draws: 400
variance: corrected

dgps: # the covariates explain 96% and 20% of the outcome's variance
  strong: {kind: gaussian, covariates: 10, correlation: 0.7, noise: 0.2, effect: 0}
  weak: {kind: gaussian, covariates: 10, correlation: 0, noise: 2, effect: 0}

designs:
  p10: {criterion: mahalanobis, acceptance: 0.1, label: Mahalanobis}
  p01: {criterion: mahalanobis, acceptance: 0.01, label: Mahalanobis}
  p001: {criterion: mahalanobis, acceptance: 0.001, label: Mahalanobis}

estimators:
  hacked: {method: smallest_p, label: Smallest p-value of 1024}
estimator_sets:
  hacking: [lin, hacked]

settings:
  strong: &setting
    dgp: strong
    designs: [complete, p10, p01, p001]
    estimator_sets: hacking
    label: Strong, correlated covariates
  weak: {<<: *setting, dgp: weak, label: "Weak, independent covariates"}

figures:
  false-positives-by-n:
    title: False-positive rate under no effect
    setting: [strong, weak]
    metric: power
    lines: design
  false-positives-by-acceptance:
    title: False-positive rate under no effect, by acceptance
    setting: [strong, weak]
    metric: power
    estimators: hacked
    x: acceptance
    lines: n
