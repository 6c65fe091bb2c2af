# One job for each condition: a setting, at one value of each key that it varies.
rule measure:
    input:
        populations=each("results/{study}/populations/{dgp}/n{n}.parquet", SCHEDULE.populations_of_condition),
        draws=each("results/{study}/draws/{setting}/n{n}/{design}.parquet", SCHEDULE.jobs_of_condition),
        controls=each(
            "results/{study}/controls/{setting}/n{n}/{design}.parquet", SCHEDULE.controls_of_condition
        ),
        forecast=each("results/{study}/forecast/{setting}.csv", SCHEDULE.forecast_of_condition),
    output:
        metrics="results/{study}/metrics/{setting}.csv",
        diagnostics="results/{study}/diagnostics/{setting}.csv",
        jobs="results/{study}/jobs/{setting}.csv",
    log:
        "results/{study}/logs/measure/{setting}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=megabytes_of("measure"),
        runtime=30,
    params:
        run=command,
        spec=spec_of("measure"),
        code=code_of("measure"),
    shell:
        "{params.run} measure --populations {input.populations:q} --draws {input.draws:q}"
        " --controls {input.controls:q} --forecast {input.forecast:q}"
        " --metrics {output.metrics:q} --diagnostics {output.diagnostics:q} --jobs {output.jobs:q}"
        " --log {log:q} <<< {params.spec:q}"


rule tabulate:
    input:
        metrics=expand(
            "results/{study}/metrics/{setting}.csv", study=STUDY, setting=list(SCHEDULE.conditions)
        ),
        diagnostics=expand(
            "results/{study}/diagnostics/{setting}.csv", study=STUDY, setting=list(SCHEDULE.conditions)
        ),
        jobs=expand("results/{study}/jobs/{setting}.csv", study=STUDY, setting=list(SCHEDULE.conditions)),
    output:
        metrics=report(f"results/{STUDY}/metrics.csv", category="Tables"),
        diagnostics=report(f"results/{STUDY}/diagnostics.csv", category="Tables"),
        jobs=f"results/{STUDY}/jobs.csv",
    log:
        f"results/{STUDY}/logs/tabulate.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        code=code_of("tabulate"),
    shell:
        "{params.run} tabulate --parts {input:q} --tables {output:q} --log {log:q}"


rule claims:
    input:
        claims=shipped(SCHEDULE.claims),
        metrics=rules.tabulate.output.metrics,
    output:
        verdicts=report(f"results/{STUDY}/claims.csv", category="Tables"),
    log:
        f"results/{STUDY}/logs/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=spec_of("claims"),
        code=code_of("claims"),
    shell:
        "{params.run} claims --claims {input.claims:q} --metrics {input.metrics:q}"
        " --verdicts {output.verdicts:q} --log {log:q} <<< {params.spec:q}"


if PLAN.config.readings:

    rule judge_readings:
        input:
            claims=shipped(SCHEDULE.claims),
            metrics=rules.tabulate.output.metrics,
            reference=local(PLAN.config.reference_metrics or []),
        output:
            verdicts=report(f"results/{STUDY}/readings.csv", category="Tables"),
        log:
            f"results/{STUDY}/logs/judge_readings.log",
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=spec_of("judge_readings"),
            code=code_of("judge_readings"),
        shell:
            "{params.run} judge_readings --claims {input.claims:q} --metrics {input.metrics:q}"
            " --reference {input.reference:q} --verdicts {output.verdicts:q} --log {log:q} <<< {params.spec:q}"
