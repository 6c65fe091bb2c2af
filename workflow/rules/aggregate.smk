rule measure:
    input:
        PLAN.measure_inputs,
    output:
        [PLAN.setting_table.format(table=table, setting="{setting}") for table in TABLES],
    log:
        PLAN.log("measure/{setting}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.measure_megabytes,
        runtime=30,
    params:
        spec=PLAN.measure_spec,
        code=code.of_step("measure"),
    shell:
        "rerand_step measure --spec {params.spec:q} --output {output:q} --log {log:q}"


rule tabulate:
    input:
        [PLAN.setting_tables(table, PLAN.settings) for table in TABLES],
    output:
        metrics=report(PLAN.table("metrics"), category="Tables"),
        diagnostics=report(PLAN.table("diagnostics"), category="Tables"),
        jobs=PLAN.table("jobs"),
    log:
        PLAN.log("tabulate"),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "rerand_step tabulate --input {input:q} --output {output:q} --log {log:q}"


rule claims:
    input:
        str(ROOT / "workflow" / "claims.yaml"),
        rules.tabulate.output.metrics,
    output:
        report(PLAN.table("claims"), category="Tables"),
    log:
        PLAN.log("claims"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        spec=fixed(json.dumps(list(PLAN.figures))),
        code=code.of_step("claims"),
    shell:
        "rerand_step claims --spec {params.spec:q} --input {input:q} --output {output:q} --log {log:q}"
