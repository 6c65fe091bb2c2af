# A median effect and a subgroup's effect. `rerand.examples.populations` says what each covariate is.
study: estimands
run: [estimands]
sample_sizes: [100, 200, 400, 800]
populations: 10
draws: 400
variance: corrected

dgps:
  with_a_subgroup: {kind: function, function: rerand.examples.populations.with_a_subgroup, covariates: 12}

scenarios: # every one adjusts for the same five covariates
  everyone: {balance: first 5, adjust: first 5}
  median: {quantile: 0.5, balance: first 5, adjust: first 5}
  median-cuts: {quantile: 0.5, balance: first 8, adjust: first 5}
  subgroup: {subgroup: x5 = 1, balance: first 5, adjust: first 5}
  subgroup-products: {subgroup: x5 = 1, balance: [first 5, last 4], adjust: first 5}

estimator_sets:
  linear: [difference, lin]

settings:
  estimands:
    dgp: with_a_subgroup
    scenarios: [everyone, median, median-cuts, subgroup, subgroup-products]
    estimator_sets: linear
    label: A linear outcome with a subgroup
