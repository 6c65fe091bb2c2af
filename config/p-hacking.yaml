# Under no effect, an analyst reports the smallest of Lin's p-values over all 1024 subsets of 10 covariates.
study: p-hacking
run: [strong, weak]
sample_sizes: [50, 100, 200, 500]
populations: 10
draws: 400
variance: corrected
question: Does rerandomization protect against a search over covariates?
answer: >-
  Against the search that we tried, largely but not fully.

  There is no effect, and an analyst reports the smallest of Lin's p-values over all 1024 subsets of ten covariates.
  With strong covariates and n = 200, that finds an effect in
  {power setting=strong estimator=hacked design=complete n=200:.0%} of completely randomized experiments.
  Rerandomization brings the rate down to {power setting=strong estimator=hacked design=p01 n=200:.0%} at an acceptance
  of 0.01, and to {power setting=strong estimator=hacked design=p001 n=200:.1%} at 0.001. That is still above 5%, and a
  larger n does not mend it.

  The analyst's tests ignore the design, which makes them cautious wherever they leave out a balanced covariate. That
  may flatter rerandomization: we did not try an analyst whose tests take credit for the balance.

  Lin's estimator on all ten covariates keeps its level: it averages {mean power estimator=lin:.1%}.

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
    finding: >-
      Without a search, every design keeps the level ({mean power estimator=lin:.3f} on average). With one, strong
      covariates give false positives at a rate of {mean power setting=strong estimator=hacked design=complete}, which
      rerandomization at 0.01 cuts to {mean power setting=strong estimator=hacked design=p01}.
  false-positives-by-acceptance:
    title: False-positive rate under no effect, by acceptance
    setting: [strong, weak]
    metric: power
    estimators: hacked
    x: acceptance
    lines: n
    finding: >-
      The stricter the design, the fewer false positives the search finds. At an acceptance of 0.001 the rate still
      averages {mean power design=p001:.3f}, where 0.05 is nominal.
