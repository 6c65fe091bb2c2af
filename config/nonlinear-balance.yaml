# Designs that balance more than the covariates' means. The last setting needs `pip install causaldata`.
study: nonlinear-balance
run: [straight, curved, independent, cps, walks, walks-independent]
sample_sizes: [100, 200, 400, 800]
populations: 10
draws: 100
variance: corrected
question: Does a better design help beyond adjustment, and does the help last as n grows?
answer: >-
  Yes, where the outcome is non-linear in a few real dimensions. With matched pairs the help lasts to n = 800, the
  largest that we tried.

  In the paper's non-linear setting, Mahalanobis rerandomization multiplies the variance of a forest-adjusted estimate
  by {precision setting=curved estimator=dr_forest design=mahalanobis n=100} at n = 100, and by
  {precision setting=curved estimator=dr_forest design=mahalanobis n=800} at n = 800. For the kernel, those
  factors are {precision setting=curved estimator=dr_forest design=kernel n=100} and
  {precision setting=curved estimator=dr_forest design=kernel n=800}. For pairs with rerandomization, they are
  {precision setting=curved estimator=dr_forest design=pairs_mahalanobis n=100} and
  {precision setting=curved estimator=dr_forest design=pairs_mahalanobis n=800}.

  With ten independent covariates, most of that goes. Pairs with rerandomization then average
  {mean precision setting=independent estimator=dr_forest design=pairs_mahalanobis} for the forest, and the kernel
  {mean precision setting=independent estimator=dr_forest design=kernel}. On real earnings, no design clearly helps an
  adjusted estimate.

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

settings: # not named as the paper's are, whose figures they would then get
  straight: &every_design
    dgp: linear
    designs: [complete, mahalanobis, squares, kernel, pairs, pairs_mahalanobis]
    scenarios: "1"
    estimator_sets: main
    label: Linear
  curved: {<<: *every_design, dgp: nonlinear, label: Non-linear}
  independent: {<<: *every_design, dgp: independent, label: "Non-linear, independent covariates"}
  cps: {<<: *every_design, dgp: cps, label: CPS earnings}
  walks: &walks # which are slow, so they get the smaller sizes of two populations
    <<: *every_design
    dgp: nonlinear
    designs: [complete, pairs_mahalanobis, walk, kernel_walk]
    draws_factor: {800: 0}
    label: "Non-linear, with walks"
  walks-independent: {<<: *walks, dgp: independent, draws_factor: {400: 0, 800: 0}, label: "Independent, with walks"}

figures:
  balance-precision: &by_design
    title: Precision gain by design, where the outcome is non-linear
    setting: [curved, independent]
    metric: precision
    designs: [mahalanobis, kernel, pairs_mahalanobis]
    estimators: [lin, dr_forest]
    lines: design
    y_range: [0, 1.2]
    lead: true
    finding: >-
      With correlated covariates, the kernel and pairs help both adjusted estimators at every n. With independent
      covariates, only pairs do.
  balance-elsewhere:
    <<: *by_design
    title: Precision gain by design, with a linear outcome and on real earnings
    setting: [straight, cps]
    lead: false
    finding: >-
      Where Lin's model is right, no design helps it much, though each helps the forest. On earnings, none clearly helps
      either estimator.
  walks-precision:
    <<: *by_design
    title: Precision gain of the Gram–Schmidt walk
    setting: [walks, walks-independent]
    designs: [pairs_mahalanobis, walk, kernel_walk]
    lead: false
    finding: >-
      With correlated covariates, the walk on the kernel does nearly as well as pairs with rerandomization. With
      independent ones it gains less than they do. The linear walk barely helps an adjusted estimate.
  balance-coverage:
    title: Coverage of the large-sample interval, by design
    setting: [straight, curved, independent, cps]
    metric: coverage
    lines: design
    finding: >-
      The kernel and the pairs cover {range coverage design=kernel,pairs,pairs_mahalanobis}, and complete randomization
      {range coverage design=complete}. Squares cover a little less: {mean coverage design=squares:.3f} on average.
