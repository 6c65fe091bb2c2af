# People on a ring affect their four nearest neighbours. `rerand.examples.populations` has the outcomes.
study: interference
run: [total, direct]
sample_sizes: 400
populations: 10
draws: 300
variance: corrected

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
