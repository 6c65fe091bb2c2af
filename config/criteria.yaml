# Five balance criteria across acceptance probabilities, each against its own theory line.
study: criteria
run: [correlated, independent]
sample_sizes: [300]
populations: 8
draws: 500
variance: corrected
question: Which balance criterion gains most, and how strict should it be?
answer: >-
  It depends on where the outcome points.

  With correlated covariates the outcome follows their common factor, and criteria that favour that factor win. At an
  acceptance of 0.01, the variance of the difference in means is multiplied by
  {precision setting=correlated design=euclidean_p01:.2f} under the Euclidean distance, and by
  {precision setting=correlated design=mahalanobis_p01:.2f} under Mahalanobis's.

  With independent covariates those two are alike ({precision setting=independent design=euclidean_p01} and
  {precision setting=independent design=mahalanobis_p01}). PCA then discards what matters
  ({precision setting=independent design=pca_p01}), and tiers do best ({precision setting=independent design=tiers_p01})
  because they were told which covariates count. A stricter design gains more in every case but PCA's on independent
  covariates, which soon levels off.

dgps: # the first three covariates matter most, as the tiers assume
  correlated: &dgp
    kind: gaussian
    covariates: 10
    correlation: 0.7
    weights: [3, 3, 3, 1, 1, 1, 1, 1, 1, 1]
    noise: 0.2
    effect: 1
  independent: {<<: *dgp, correlation: 0}

designs:
  mahalanobis_p30: &mahalanobis {criterion: mahalanobis, label: Mahalanobis, acceptance: 0.3}
  mahalanobis_p10: {<<: *mahalanobis, acceptance: 0.1}
  mahalanobis_p01: {<<: *mahalanobis, acceptance: 0.01}
  mahalanobis_p001: {<<: *mahalanobis, acceptance: 0.001}
  euclidean_p30: &euclidean {criterion: euclidean, label: Euclidean, acceptance: 0.3}
  euclidean_p10: {<<: *euclidean, acceptance: 0.1}
  euclidean_p01: {<<: *euclidean, acceptance: 0.01}
  euclidean_p001: {<<: *euclidean, acceptance: 0.001}
  ridge_p30: &ridge {criterion: ridge, label: Ridge, acceptance: 0.3}
  ridge_p10: {<<: *ridge, acceptance: 0.1}
  ridge_p01: {<<: *ridge, acceptance: 0.01}
  ridge_p001: {<<: *ridge, acceptance: 0.001}
  pca_p30: &pca {criterion: pca, components: 3, label: "PCA, 3 components", acceptance: 0.3}
  pca_p10: {<<: *pca, acceptance: 0.1}
  pca_p01: {<<: *pca, acceptance: 0.01}
  pca_p001: {<<: *pca, acceptance: 0.001}
  tiers_p30: &tiers {criterion: tiers, tiers: [[x1, x2, x3]], label: "Tiers, 3 then 7", acceptance: 0.3}
  tiers_p10: {<<: *tiers, acceptance: 0.1}
  tiers_p01: {<<: *tiers, acceptance: 0.01}
  tiers_p001: {<<: *tiers, acceptance: 0.001}

estimator_sets:
  unadjusted: [difference]

settings:
  correlated: &setting
    dgp: correlated
    estimator_sets: unadjusted
    label: Correlated covariates
    designs: [
      complete,
      mahalanobis_p30, mahalanobis_p10, mahalanobis_p01, mahalanobis_p001,
      euclidean_p30, euclidean_p10, euclidean_p01, euclidean_p001,
      ridge_p30, ridge_p10, ridge_p01, ridge_p001,
      pca_p30, pca_p10, pca_p01, pca_p001,
      tiers_p30, tiers_p10, tiers_p01, tiers_p001,
    ]
  independent: {<<: *setting, dgp: independent, label: Independent covariates}

figures:
  criteria-precision: &figure
    title: Precision gain by balance criterion
    setting: [correlated, independent]
    metric: precision
    x: acceptance
    lines: design
    finding: >-
      With correlated covariates, the loosest Euclidean design beats the strictest Mahalanobis one
      ({precision setting=correlated design=euclidean_p30:.2f} against
      {precision setting=correlated design=mahalanobis_p001:.2f}). With independent ones the two are alike, and PCA
      does worst.
  criteria-coverage:
    <<: *figure
    title: Coverage by balance criterion
    metric: coverage
    finding: >-
      With intervals from its own large-sample distribution, every criterion covers at about the nominal level:
      {range coverage}.
