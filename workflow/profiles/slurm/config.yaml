# snakemake --profile workflow/profiles/slurm
# Each job asks for its own memory and time. Copy this folder to add your site's settings.
executor: slurm
jobs: 100
local-cores: 2 # populations, figures and the report run where Snakemake does
scheduler: greedy # the default one solves an integer program each round
latency-wait: 60
rerun-incomplete: true
retries: 1 # with twice the memory and time
slurm-status-command: squeue # sacct hangs where there is no accounting database
default-resources:
  mem_mb: 1000
  runtime: 10
  # slurm_account: my-account
  # slurm_partition: short
