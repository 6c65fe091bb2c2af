# Four ways to reach a balanced assignment, at the same nominal acceptance of 0.01.
study: samplers
run: [samplers]
sample_sizes: [100, 200, 400]
populations: 10
draws: 500
variance: corrected

dgps: # the paper's linear population, with an effect small enough to keep power below 1
  small_effect: {kind: gaussian, covariates: 10, correlation: 0.7, noise: 0.2, effect: 0.6}

designs:
  rejection: {criterion: mahalanobis, label: Rejection}
  best: {criterion: mahalanobis, sampler: best, candidates: 100, label: Best of 100}
  pair_switching: {criterion: mahalanobis, sampler: pair_switching, label: Pair switching}
  local_search: {criterion: mahalanobis, sampler: local_search, label: Local search}

settings:
  samplers:
    dgp: small_effect
    designs: [complete, rejection, best, pair_switching, local_search]
    label: Linear, 10 covariates

figures:
  samplers-precision: &figure {setting: samplers, metric: precision, lines: design}
  samplers-coherence: {<<: *figure, metric: coherence}
  samplers-coverage: {<<: *figure, metric: coverage}
  samplers-power: {<<: *figure, metric: power}
  samplers-cost: {<<: *figure, metric: cost}
