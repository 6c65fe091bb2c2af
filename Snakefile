# So that `snakemake` finds the workflow from here, and a module can name either file.


include: "workflow/Snakefile"


if workflow.default_target is None:  # an included file's default does not carry over
    workflow.default_target = DEFAULT_TARGET
