# The paper's main comparison, in about half a minute. Control variates buy the small Monte Carlo errors.
# Each size has the draws that keep the forest's error within 0.04.
study: headline
sample_sizes: [100, 300, 1000]
draws: 450
control_variates: true
variance: corrected
run: [linear-outcome, nonlinear-outcome]
question: Does rerandomization still help once the analysis adjusts for the covariates?
answer: >-
  Yes, in small samples.

  With a linear outcome it multiplies the variance of a forest-adjusted estimate by
  {precision setting=linear-outcome estimator=dr_forest n=100} at n = 100, and by
  {precision setting=linear-outcome estimator=dr_forest n=1000} at n = 1000. For Lin's estimator the factors are
  {precision setting=linear-outcome estimator=lin n=100} and {precision setting=linear-outcome estimator=lin n=1000}.

  With a non-linear outcome the forest gains less: {precision setting=nonlinear-outcome estimator=dr_forest n=100} at
  n = 100. Each ± is one Monte Carlo standard error.

settings: # not named as the paper's are, whose figures they would then get
  linear-outcome: {dgp: linear, draws_factor: {300: 1.5, 1000: 1.7}, label: Linear outcome}
  nonlinear-outcome: {dgp: nonlinear, draws_factor: {300: 2.2, 1000: 2.4}, label: Non-linear outcome}

figures:
  headline:
    title: What rerandomization gains, with and without adjustment
    setting: [linear-outcome, nonlinear-outcome]
    metric: precision
    y_range: [0, 1.1]
    finding: >-
      The unadjusted estimate gains at every n. The adjusted ones gain in small samples, and the forest most where the
      outcome is linear. Each n has one population, whose own chance features move its points.
