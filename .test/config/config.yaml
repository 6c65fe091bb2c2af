# A study of a few seconds, for checking a deployment:
# snakemake --cores 2 --directory .test --configfile .test/config/config.yaml
study: test
draws: 20
sample_sizes: [40]
preview: true
estimator_sets:
  main: [difference, lin]
settings:
  curve: {dgp: linear, vary: {effect: [0, 2]}}
figures:
  power-curve: {setting: curve, metric: power, x: effect}
