rule record:
    output:
        record=f"{PLAN.results}/study.json",
    log:
        PLAN.log("record"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=PLAN.record_spec,
        code=code_of("record"),
    shell:
        "{params.run} record --record {output.record:q} --log {log:q} <<< {params.spec:q}"


rule html_report:
    input:
        record=rules.record.output.record,
        tables=PLAN.all_tables(),
        reasons=shipped(PLAN.reasons),
        images=PLAN.all_figures("png"),
    output:
        report=f"{PLAN.results}/report.html",
        answer=f"{PLAN.results}/answer.txt",
    log:
        PLAN.log("html_report"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        code=code_of("html_report"),
    shell:
        "{params.run} html_report --record {input.record:q} --tables {input.tables:q} --reasons {input.reasons:q}"
        " --images {input.images:q} --report {output.report:q} --answer {output.answer:q} --log {log:q}"


rule publish:
    input:
        results=[*rules.record.output, *PLAN.all_tables(), rules.html_report.output.report],
        images=PLAN.all_figures("png"),
    log:
        PLAN.log("publish"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        results_to=fixed(PLAN.published("results")),
        images_to=fixed(PLAN.published("figures")),
    shell:
        "{params.run} publish --results {input.results:q} --results-to {params.results_to:q}"
        " --images {input.images:q} --images-to {params.images_to:q} --log {log:q}"
