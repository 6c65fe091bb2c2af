# Would rerandomization help a job-training experiment like NSW? Needs `pip install causaldata`.
# For your own table, change `path`, drop `package`, and name your columns.
study: nsw
run: [nsw]
sample_sizes: [50, 100, 200, 400]
populations: 10
draws: 500
variance: corrected
dgps:
  nsw:
    kind: table
    package: causaldata
    path: nsw_mixtape/nsw_mixtape.dta
    covariates: [age, educ, black, hisp, marr, nodegree, re74]
    outcome: re75 # earnings before the programme stand in for Y(0)
    effect: 1000
settings:
  nsw: {dgp: nsw, label: NSW covariates}
