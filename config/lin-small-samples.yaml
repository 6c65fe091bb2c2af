# The paper's linear population, with 2 to 20 covariates and enough draws to see a small gain.
study: lin-small-samples
run: [d2, d5, d10, d20]
sample_sizes: [50, 100, 200, 400]
populations: 20
draws: 750
variance: corrected
question: Does rerandomization help Lin's estimator when its linear model is right?
answer: >-
  Yes, when the covariates are many for the sample.

  With ten covariates it multiplies the variance by {precision setting=d10 n=50} at n = 50, and by
  {precision setting=d10 n=100} at n = 100. By n = 400 the gain is within Monte Carlo error
  ({precision setting=d10 n=400}). Lin's estimator pays for extrapolating its fitted slopes across the imbalance, and
  rerandomization removes most of that imbalance.

dgps:
  d2: &dgp {kind: gaussian, covariates: 2, correlation: 0.7, noise: 0.2, effect: 1}
  d5: {<<: *dgp, covariates: 5}
  d10: {<<: *dgp, covariates: 10}
  d20: {<<: *dgp, covariates: 20}

estimator_sets:
  lin_only: [lin]

settings:
  d2: {dgp: d2, estimator_sets: lin_only, label: 2 covariates}
  d5: {dgp: d5, estimator_sets: lin_only, label: 5 covariates}
  d10: {dgp: d10, estimator_sets: lin_only, label: 10 covariates}
  d20: {dgp: d20, estimator_sets: lin_only, label: 20 covariates, min_n: 100}

figures:
  lin-precision:
    title: Precision gain of Lin's estimator under a correct linear model
    setting: [d2, d5, d10, d20]
    metric: precision
    approximation: true
    finding: >-
      The gain grows with the number of covariates for each unit. Ten covariates at n = 50 give
      {precision setting=d10 n=50}, and twenty at n = 100 give {precision setting=d20 n=100}. With two covariates it
      is small.
