# So that `snakemake` finds the workflow from here, and a module can name either file.


include: "workflow/Snakefile"


if not IS_MODULE:
    workflow.default_target = "all"  # an included file's default does not carry over
