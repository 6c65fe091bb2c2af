# The estimators see outcomes(z). Bias is measured against the effect of treating everyone.
dgps:
  row: {kind: function, function: spillover.with_spillover, covariates: 2, returns: outcomes}
settings:
  row: {dgp: row, vary: {spillover: [0, 1]}}
figures:
  bias: {setting: row, metric: bias, x: spillover, sample_sizes: 100}
