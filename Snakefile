# The simulation study. `snakemake --list-target-rules` lists the figures; config/README.md, the options.


include: "workflow/rules/common.smk"
include: "workflow/rules/populations.smk"
include: "workflow/rules/simulate_in_pieces.smk" if PLAN.split else "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/progress.smk"


rule all:
    default_target: True
    input:
        rules.html_report.output,
        PLAN.all_figures("pdf"),
