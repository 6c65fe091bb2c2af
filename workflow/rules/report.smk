TABLES = expand(
    "results/{study}/{table}.csv",
    study=STUDY,
    table=["metrics", "diagnostics", "jobs", "claims"] + (["readings"] if PLAN.config.readings else []),
)
IMAGES = expand("figures/{study}/{name}.png", study=STUDY, name=SCHEDULE.shown_figures())
PUBLISHED = "published" if STUDY == "paper" else f"published/{STUDY}"


rule record:
    output:
        record=f"results/{STUDY}/study.json",
    log:
        f"results/{STUDY}/logs/record.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=spec_of("record"),
        code=code_of("record"),
    shell:
        "{params.run} record --record {output.record:q} --log {log:q} <<< {params.spec:q}"


rule html_report:
    input:
        record=rules.record.output.record,
        tables=TABLES,
        reasons=shipped(SCHEDULE.reasons),
        images=IMAGES,
        descriptions=expand("results/{study}/figures/{name}.json", study=STUDY, name=SCHEDULE.shown_figures()),
    output:
        report=f"results/{STUDY}/report.html",
        answer=f"results/{STUDY}/answer.txt",
    log:
        f"results/{STUDY}/logs/html_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        code=code_of("html_report"),
    shell:
        "{params.run} html_report --record {input.record:q} --tables {input.tables:q} --reasons {input.reasons:q}"
        " --images {input.images:q} --descriptions {input.descriptions:q}"
        " --report {output.report:q} --answer {output.answer:q} --log {log:q}"


rule publish:
    input:
        results=[*rules.record.output, *TABLES, rules.html_report.output.report],
        images=IMAGES,
    log:
        f"results/{STUDY}/logs/publish.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        results_to=fixed(SCHEDULE.prefixed(f"results/{PUBLISHED}")),
        images_to=fixed(SCHEDULE.prefixed(f"figures/{PUBLISHED}")),
    shell:
        "{params.run} publish --results {input.results:q} --results-to {params.results_to:q}"
        " --images {input.images:q} --images-to {params.images_to:q} --log {log:q}"
