# Needs more.py, and mine.py from the manual's page on your own study.
sample_sizes: 90
variance: corrected
dgps:
  heavy: {kind: function, function: mine.heavy_tailed, covariates: 3, parameters: {effect: 0.5}}
designs:
  paired: {function: more.paired}
  weighted: {criterion: quadratic, matrix: more.first_counts_tenfold}
metrics:
  wrong_sign: {function: more.wrong_sign, label: Share with the wrong sign}
estimators:
  nearest: {method: doubly_robust, learner: more.Nearest}
estimator_sets:
  main: [difference, nearest]
settings:
  heavy: {dgp: heavy, designs: [complete, paired, weighted]}
figures:
  sign: {setting: heavy, metric: wrong_sign, lines: design}
  spread: {setting: heavy, metric: distribution}
