# Designs that balance more than the covariates' means. The last setting needs `pip install causaldata`.
study: nonlinear-balance
run: [linear, nonlinear, independent, cps, walks, walks-independent]
sample_sizes: [100, 200, 400, 800]
populations: 10
draws: 100
variance: corrected

dgps: # linear and nonlinear are the paper's
  independent: {kind: gaussian, covariates: 10, correlation: 0, response: piecewise, noise: 0.01, effect: 1}
  cps:
    kind: table
    package: causaldata
    path: cps_mixtape/cps_mixtape.dta
    covariates: [age, educ, black, hisp, marr, nodegree, re74, re75]
    outcome: re78 # earnings of men who took no training
    effect: 1000

designs:
  squares: {criterion: squares, label: Mahalanobis with squares}
  kernel: {criterion: kernel, label: Kernel}
  pairs: {match: true, criterion: complete, label: Pairs}
  pairs_mahalanobis: {match: true, criterion: mahalanobis, label: "Pairs, then Mahalanobis"}
  walk: {function: rerand.examples.walk.gram_schmidt_walk, label: Gram–Schmidt walk}
  kernel_walk: {function: rerand.examples.walk.gram_schmidt_walk, parameters: {kernel: true}, label: Walk on the kernel}

settings:
  linear: &every_design
    dgp: linear
    designs: [complete, mahalanobis, squares, kernel, pairs, pairs_mahalanobis]
    scenarios: "1"
    estimator_sets: main
    label: Linear
  nonlinear: {<<: *every_design, dgp: nonlinear, label: Non-linear}
  independent: {<<: *every_design, dgp: independent, label: "Non-linear, independent covariates"}
  cps: {<<: *every_design, dgp: cps, label: CPS earnings}
  walks: &walks # which are slow, so they get the smaller sizes of two populations
    <<: *every_design
    dgp: nonlinear
    designs: [complete, pairs_mahalanobis, walk, kernel_walk]
    draws_factor: {800: 0}
    label: "Non-linear, with walks"
  walks-independent: {<<: *walks, dgp: independent, draws_factor: {400: 0, 800: 0}, label: "Independent, with walks"}
