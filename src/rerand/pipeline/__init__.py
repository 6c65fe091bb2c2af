"""What the Snakemake workflow calls. It names files and schedules; `study/` does the work."""

RULE_NAMES = r"all|publish|population|simulate|measure|tabulate|record|claims|html_report|forecast_condition|figure-\d+"
