# Precision and coherence from a few pilot fits. These rules need no draws.


rule forecast_condition:
    output:
        table="results/{study}/forecast/{setting}.csv",
    log:
        "results/{study}/logs/forecast/{setting}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=megabytes_of("forecast_condition"),
        runtime=minutes_of("forecast_condition"),
        disk_mb=1000,
    params:
        run=command,
        spec=spec_of("forecast_condition"),
        code=code_of("forecast_condition"),
        kept=lambda wildcards: SCHEDULE.prefixed(
            "results/{study}/kept/{setting}/forecast.parquet".format(**wildcards)
        ),
    shell:
        "{params.run} forecast_condition --table {output.table:q} --kept {params.kept:q}"
        " --log {log:q} <<< {params.spec:q}"


if "forecast" not in PLAN.figures:

    rule forecast:
        input:
            parts=expand(
                "results/{study}/forecast/{setting}.csv", study=STUDY, setting=list(SCHEDULE.conditions)
            ),
        output:
            table=f"results/{STUDY}/forecast.csv",
        log:
            f"results/{STUDY}/logs/forecast.log",
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            code=code_of("forecast"),
        shell:
            "{params.run} tabulate --parts {input.parts:q} --tables {output.table:q} --log {log:q}"
