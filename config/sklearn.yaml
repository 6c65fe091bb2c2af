# The headline cells with scikit-learn's own forest in place of our compiled one. The seed and the populations are those of `sharp`.
study: sklearn
seed: 20261221
engine: sklearn
variance: paper
populations: 20
draws: 100
sample_sizes: [100, 1000]
run: [linear-outcome, nonlinear-outcome]
question: Does scikit-learn's own forest give the headline result?
answer: >-
  Yes, within Monte Carlo error.

  With a linear outcome, rerandomization multiplies the variance of a forest-adjusted estimate by
  {precision setting=linear-outcome estimator=dr_forest n=100} at n = 100, and by
  {precision setting=linear-outcome estimator=dr_forest n=1000} at n = 1000. With a non-linear one, the factors are
  {precision setting=nonlinear-outcome estimator=dr_forest n=100} and
  {precision setting=nonlinear-outcome estimator=dr_forest n=1000}. The populations and the assignments are among those
  of the study `sharp`, which has our compiled forest's numbers.

settings: # not named as the paper's are, whose figures they would then get
  linear-outcome: &setting {dgp: linear, scenarios: "1", estimator_sets: main, draws_factor: {1000: 0.4}, label: "Linear, 10 covariates"}
  nonlinear-outcome: {<<: *setting, dgp: nonlinear, label: "Non-linear, 10 covariates"}

figures:
  sklearn-precision:
    title: Precision gain with scikit-learn's own forest
    setting: [linear-outcome, nonlinear-outcome]
    metric: precision
    y_range: [0, 1.3]
    lead: true
    finding: >-
      The forest gains most with a linear outcome at n = 100
      ({precision setting=linear-outcome estimator=dr_forest n=100}).
