rule measure:
    input:
        populations=PLAN.measure_populations,
        draws=PLAN.measure_draws,
        controls=PLAN.measure_controls,
    output:
        metrics=PLAN.setting_table("metrics"),
        diagnostics=PLAN.setting_table("diagnostics"),
        jobs=PLAN.setting_table("jobs"),
    log:
        PLAN.log("measure/{setting}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.measure_megabytes,
        runtime=30,
    params:
        run=command,
        spec=PLAN.measure_spec,
        code=PLAN.measure_code,
    shell:
        "{params.run} measure --populations {input.populations:q} --draws {input.draws:q}"
        " --controls {input.controls:q}"
        " --metrics {output.metrics:q} --diagnostics {output.diagnostics:q} --jobs {output.jobs:q}"
        " --log {log:q} <<< {params.spec:q}"


rule tabulate:
    input:
        metrics=PLAN.setting_tables("metrics"),
        diagnostics=PLAN.setting_tables("diagnostics"),
        jobs=PLAN.setting_tables("jobs"),
    output:
        metrics=report(PLAN.table("metrics"), category="Tables"),
        diagnostics=report(PLAN.table("diagnostics"), category="Tables"),
        jobs=PLAN.table("jobs"),
    log:
        PLAN.log("tabulate"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        code=code_of("tabulate"),
    shell:
        "{params.run} tabulate --metrics-parts {input.metrics:q} --metrics {output.metrics:q}"
        " --diagnostics-parts {input.diagnostics:q} --diagnostics {output.diagnostics:q}"
        " --jobs-parts {input.jobs:q} --jobs {output.jobs:q} --log {log:q}"


rule claims:
    input:
        claims=shipped(PLAN.claims),
        metrics=rules.tabulate.output.metrics,
    output:
        verdicts=report(PLAN.table("claims"), category="Tables"),
    log:
        PLAN.log("claims"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=fixed(json.dumps(list(PLAN.figures))),
        code=code_of("claims"),
    shell:
        "{params.run} claims --claims {input.claims:q} --metrics {input.metrics:q}"
        " --verdicts {output.verdicts:q} --log {log:q} <<< {params.spec:q}"


if PLAN.config.readings:

    rule judge_readings:
        input:
            claims=shipped(PLAN.claims),
            metrics=rules.tabulate.output.metrics,
            reference=local(PLAN.config.reference_metrics or []),
        output:
            verdicts=report(PLAN.table("readings"), category="Tables"),
        log:
            PLAN.log("judge_readings"),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=PLAN.readings_spec,
            code=code_of("judge_readings"),
        shell:
            "{params.run} judge_readings --claims {input.claims:q} --metrics {input.metrics:q}"
            " --reference {input.reference:q} --verdicts {output.verdicts:q} --log {log:q} <<< {params.spec:q}"
