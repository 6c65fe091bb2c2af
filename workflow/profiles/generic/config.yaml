# snakemake --profile workflow/profiles/generic --cluster-generic-submit-cmd "qsub -l mem={resources.mem_mb}mb"
# The command is given a job script. It may use {resources.mem_mb} and {resources.runtime}, in minutes.
executor: cluster-generic
jobs: 100
local-cores: 2 # populations, figures and the report run where Snakemake does
scheduler: greedy # the default one solves an integer program each round
latency-wait: 60
rerun-incomplete: true
default-resources:
  mem_mb: 1000
  runtime: 10
