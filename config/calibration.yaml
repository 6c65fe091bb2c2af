# A forest alone, and followed by Lin's regression. The last setting needs `pip install causaldata`.
study: calibration
run: [straight, curved, wide, cps]
sample_sizes: [100, 200, 400]
populations: 20
draws: 100
variance: corrected
question: Can the analysis alone buy the gain that rerandomization gives a forest?
answer: >-
  Yes, and often more. The design then adds about what it adds to Lin's estimator, or less.

  In the paper's linear setting at n = 100, a forest's root mean squared error is
  {rmse setting=straight n=100 estimator=dr_forest design=complete}. Rerandomization makes that
  {rmse setting=straight n=100 estimator=dr_forest design=mahalanobis}. Without rerandomization, Lin's regression on the
  forest's predictions makes it {rmse setting=straight n=100 estimator=on_predictions design=complete}, and on those and
  the covariates {rmse setting=straight n=100 estimator=on_covariates design=complete}. In the non-linear setting at
  n = 400, the rerandomized forest has {rmse setting=curved n=400 estimator=dr_forest design=mahalanobis}, and the one
  that is only calibrated on the covariates has {rmse setting=curved n=400 estimator=on_covariates design=complete}.

  Slopes on the covariates have a cost, which rerandomization refunds. After them, it still multiplies the variance by
  {precision setting=straight n=100 estimator=on_covariates} in the linear setting at n = 100, and by
  {precision setting=wide estimator=on_covariates} with 100 covariates at n = 400. On real earnings, no forest beats
  Lin's estimator.

dgps: # linear, nonlinear and linear100 are the paper's
  cps:
    kind: table
    package: causaldata
    path: cps_mixtape/cps_mixtape.dta
    covariates: [age, educ, black, hisp, marr, nodegree, re74, re75]
    outcome: re78 # earnings of men who took no training
    effect: 1000

estimators: # lin and dr_forest are the paper's
  on_predictions: &calibrated
    method: doubly_robust
    learner: sklearn.ensemble.RandomForestRegressor
    parameters: {n_estimators: 15}
    calibrate: predictions
    label: Calibrated on predictions
    symbol: Cal
  on_covariates: {<<: *calibrated, calibrate: covariates, label: Calibrated on covariates, symbol: CalX}

estimator_sets:
  calibrated: [lin, dr_forest, on_predictions, on_covariates]

settings: # not named as the paper's are, whose figures they would then get
  straight: &setting {dgp: linear, estimator_sets: calibrated, label: Linear}
  curved: {<<: *setting, dgp: nonlinear, label: Non-linear}
  # With fewer units, 100 covariates fit an arm exactly.
  wide: {<<: *setting, dgp: linear100, min_n: 400, label: "Linear, 100 covariates"}
  cps: {<<: *setting, dgp: cps, label: CPS earnings}

figures:
  calibration-error:
    title: Error of a forest, with and without calibration
    setting: [straight, curved]
    metric: rmse
    finding: >-
      Calibrated on the covariates, the forest is about as good as Lin's estimator where that is right, and far better
      where it is wrong. With a linear outcome, calibrating on the predictions alone does about what rerandomization does.
  calibration-precision:
    title: What rerandomization still adds after calibration
    setting: [straight, curved, wide, cps]
    metric: precision
    finding: >-
      With a linear outcome, the plain forest gains much ({range precision setting=straight estimator=dr_forest}), and
      one that is calibrated on its predictions next to nothing
      ({range precision setting=straight estimator=on_predictions}). Calibrated on the covariates, it gains as Lin's
      estimator does. Elsewhere every gain is small.
