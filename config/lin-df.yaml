# One more interpretation of the paper, judged against `sharp` with the paper's formula for intervals as printed.
# It was thought of after seeing our results, so this seed is one that no earlier run or trial used.
study: lin-df
seed: 20261226
truncation: printed
populations: 20
draws: 100
sample_sizes: [100, 200, 300, 400, 600, 1000]
reference_metrics: ../results/published/sharp/metrics.csv
question: Does the paper's Lin cover better than ours because its residual variance loses a degree of freedom to each slope?
answer: >-
  It could. With ten covariates, that closes most of the gap.

  Divided by n_z − d − 1, as any regression routine does it, the variance gives a coverage of
  {range coverage setting=linear-residual_df,nonlinear-residual_df scenario=1,2,3,4 n=100:.2f} at n = 100. With 100
  covariates Lin's interval is still short, as the paper reports: it covers
  {range coverage setting=linear100-residual_df scenario=1 n=300:.2f} at n = 300 in scenario 1.

  This interpretation explains {ids readings change=explains}, and helps {ids readings change=helps}.
  It breaks {ids readings change=breaks}, and takes {ids readings verdict_before=partly verdict="not reproduced"} from
  partly to not reproduced. It was chosen after seeing our results, so it is no proof of what the authors did.

estimator_sets:
  lin_only: [lin]

settings: # these do not run; the entry under `readings` runs its own copy
  linear: &ten {estimator_sets: lin_only, draws_factor: {100: 4, 200: 2, 300: 2, 400: 0}}
  nonlinear: *ten
  linear100: {estimator_sets: lin_only, draws_factor: {600: 0.6, 1000: 0.6}}
  euclidean: *ten

readings:
  residual_df:
    label: Lin's residual variance is divided by n_z − d − 1
    changes: {lin_df: residual}
    metrics: [coverage, power]
    settings:
      linear: {label: "Linear, 10 covariates"}
      nonlinear: {label: "Non-linear, 10 covariates"}
      linear100: {label: "Linear, 100 covariates"}
      euclidean: {label: "Linear, 10 covariates, Euclidean distance"}

figures:
  lin-df-coverage:
    title: Coverage of Lin's estimator, with a regression's degrees of freedom
    setting: [linear-residual_df, nonlinear-residual_df, linear100-residual_df]
    metric: coverage
    scenarios: ["1", stepwise]
    lead: true
    finding: >-
      With ten covariates and no selection, Lin's interval is near the nominal level from n = 200. It is still short
      with 100 covariates, and after selection under complete randomization in the linear setting.
