rule record:
    output:
        f"{PLAN.results}/study.json",
    log:
        PLAN.log("record"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        spec=PLAN.record_spec,
    shell:
        "rerand_step record --spec {params.spec:q} --output {output:q} --log {log:q}"


rule html_report:
    input:
        rules.record.output,
        rules.tabulate.output,
        rules.claims.output,
        PLAN.all_figures("png"),
    output:
        f"{PLAN.results}/report.html",
    log:
        PLAN.log("html_report"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        code=code.of_step("html_report"),
    shell:
        "rerand_step html_report --input {input:q} --output {output:q} --log {log:q}"


rule publish:
    input:
        rules.html_report.input,
        rules.html_report.output,
    log:
        PLAN.log("publish"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        spec=json.dumps(PLAN.config.study),
    shell:
        "rerand_step publish --spec {params.spec:q} --input {input:q} --log {log:q}"
