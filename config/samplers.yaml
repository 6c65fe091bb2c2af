# Four ways to reach a balanced assignment, at the same nominal acceptance of 0.01.
study: samplers
run: [samplers]
sample_sizes: [100, 200, 400]
populations: 10
draws: 500
variance: corrected
question: Do faster samplers do as well as rejection sampling?
answer: >-
  They balance almost as well, but the interval cannot take credit for their balance.

  At n = 200, pair switching scores {cost design=pair_switching n=200:.0f} assignments for each one that it returns, and
  local search {cost design=local_search n=200:.0f}, where rejection sampling scores {cost design=rejection n=200:.0f}.
  They multiply the variance of the difference in means by {precision estimator=difference design=pair_switching n=200}
  and {precision estimator=difference design=local_search n=200}, against
  {precision estimator=difference design=rejection n=200}.

  But we know no large-sample distribution for them, so the interval must ignore the design. The difference in means
  then has a power of {power estimator=difference design=pair_switching n=200:.3f} after pair switching, against
  {power estimator=difference design=rejection n=200:.2f} after rejection sampling. Lin's estimator loses nothing
  ({power estimator=lin design=pair_switching n=200} and {power estimator=lin design=rejection n=200}).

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
  samplers-precision: &figure {setting: samplers, metric: precision, lines: design,
    finding: "All four samplers gain about as much. For the difference in means, rejection sampling averages
      {mean precision estimator=difference design=rejection}, the two searches
      {mean precision estimator=difference design=pair_switching,local_search}, and the best of a hundred
      {mean precision estimator=difference design=best}."}
  samplers-coherence: {<<: *figure, metric: coherence,
    finding: "The choice of sampler hardly matters for coherence. The three pairs average
      {mean coherence design=rejection} under rejection sampling, and
      {mean coherence design=best,pair_switching,local_search} under the other three."}
  samplers-coverage: {<<: *figure, metric: coverage,
    finding: "After pair switching or local search the interval must ignore the design, so the difference in means
      covers {mean coverage estimator=difference design=pair_switching,local_search} and the forest
      {mean coverage estimator=dr_forest design=pair_switching,local_search}. Lin stays at the nominal level."}
  samplers-power: {<<: *figure, metric: power,
    finding: "Pair switching and local search leave the difference in means next to no power (at most
      {most power estimator=difference design=pair_switching,local_search}). At n = 100 the forest has less than without
      rerandomization: {power estimator=dr_forest design=pair_switching n=100} after pair switching, against
      {power estimator=dr_forest design=complete n=100}. Lin's power is alike under all four samplers."}
  samplers-cost: {<<: *figure, metric: cost,
    finding: "Pair switching and local search score {range cost design=pair_switching,local_search:.0f} assignments a
      draw, and more as n grows. Rejection sampling scores {range cost design=rejection:.0f}."}
