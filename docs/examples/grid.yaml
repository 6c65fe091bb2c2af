# Varied keys are crossed. A figure takes one as `x` or `lines`, and any other makes panels.
settings:
  grid: {dgp: linear, vary: {effect: [0, 0.5, 1], noise: [0.2, 1], response: [linear, piecewise]}}
  tuning: {dgp: linear, vary: {folds: [2, 5], designs.mahalanobis.acceptance: [0.001, 0.01, 0.1]}}
figures:
  by-noise: {setting: grid, metric: power, x: effect, lines: noise, estimators: lin, sample_sizes: 100}
