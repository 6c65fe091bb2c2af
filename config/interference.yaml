# People on a ring affect their four nearest neighbours. `rerand.examples.populations` has the outcomes.
study: interference
run: [total, direct]
sample_sizes: 400
populations: 10
draws: 300
variance: corrected
question: What does rerandomization do when units affect their neighbours?
answer: >-
  It cuts the variance as usual, and leaves the bias as it was. So a biased interval misses more often.

  Say that the aim is the total effect, of treating everyone, and that the spillover is as large as the direct effect.
  Randomizing people then misses the whole spillover: the bias of the difference in means is
  {bias setting=total estimator=difference spillover=1 design=people:.2f}, and {bias setting=total estimator=difference spillover=1 design=people_rerandomized:.2f} with
  rerandomization. Clusters of ten cut that to {bias setting=total estimator=difference spillover=1 design=clusters:.2f}.

  Clusters cost precision, and for an unadjusted estimate rerandomization wins it back. Against randomized people,
  they multiply its variance by
  {precision setting=total estimator=difference spillover=1 design=clusters}, and rerandomized clusters by
  {precision setting=total estimator=difference spillover=1 design=clusters_rerandomized}. But the shorter interval no longer hides the bias that is
  left, and its coverage falls from {coverage setting=total estimator=difference spillover=1 design=clusters} to
  {coverage setting=total estimator=difference spillover=1 design=clusters_rerandomized}.

  For the direct effect, randomize people and not clusters. Rerandomization then multiplies the variance by
  {precision setting=direct estimator=difference spillover=1 design=people_rerandomized}.

dgps:
  total: &ring
    kind: function
    function: rerand.examples.populations.on_a_ring
    covariates: 4
    returns: [clusters, outcomes]
    parameters: {estimand: total}
  direct: {<<: *ring, parameters: {estimand: direct}}

designs:
  people: {criterion: complete, ignore_clusters: true, label: "People, randomized once"}
  people_rerandomized: {criterion: mahalanobis, ignore_clusters: true, label: "People, rerandomized"}
  clusters: {criterion: complete, label: "Clusters, randomized once"}
  clusters_rerandomized: {criterion: mahalanobis, label: "Clusters, rerandomized"}

estimator_sets:
  linear: [difference, lin]

settings:
  total: &sweep
    dgp: total
    vary: {spillover: [0, 0.25, 0.5, 1, 2]}
    designs: [people, people_rerandomized, clusters, clusters_rerandomized]
    baseline: people
    estimator_sets: linear
    label: The total effect
  direct: {<<: *sweep, dgp: direct, label: The direct effect}

figures:
  spillover-bias: &by_spillover
    title: Bias as the spillover grows
    setting: [total, direct]
    metric: bias
    x: spillover
    lines: design
    lead: true
    finding: >-
      What is assigned decides the bias. Rerandomization and adjustment hardly move it. People suit the direct effect,
      and clusters the total one.
  spillover-precision:
    <<: *by_spillover
    title: Variance as the spillover grows
    setting: total
    metric: precision
    y_range: [0, 5.5]
    lead: false
    finding: >-
      Rerandomization cuts the variance of the difference in means, for people and for clusters. The spillover adds
      noise that no covariate predicts, so the ratio for people rises from
      {precision estimator=difference design=people_rerandomized spillover=0} to
      {precision estimator=difference design=people_rerandomized spillover=2}. Lin's estimate gains little, and so
      it keeps the cost of clusters.
  spillover-coverage:
    <<: *by_spillover
    title: Coverage of the large-sample interval as the spillover grows
    metric: coverage
    lead: false
    finding: >-
      Without spillover, every design covers ({range coverage spillover=0}). With it, the more precise of two designs
      with the same bias covers less. Even the direct effect among people falls to
      {least coverage setting=direct design=people,people_rerandomized:.2f}.
