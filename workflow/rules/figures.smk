from rerand.plots.captions import caption, title

for name, spec in PLAN.figures.items():

    rule:
        name:
            name
        input:
            PLAN.figure_inputs(name),
        output:
            PLAN.figure(name, "pdf"),
            report(
                PLAN.figure(name, "png"),
                caption="../figure.rst",
                category="Figures",
                labels={"target": name, "title": title(spec)},
            ),
        log:
            PLAN.log(f"figures/{name}"),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            spec=fixed(spec.model_dump_json()),
            caption=fixed(caption(spec)),
            code=code.of_step("figure"),
        shell:
            "rerand_step figure --spec {params.spec:q} --input {input:q} --output {output:q} --log {log:q}"

    if spec.number:

        rule:
            name:
                f"figure-{spec.number}"
            input:
                PLAN.figure(name, "pdf"),
                PLAN.figure(name, "png"),
            localrule: True
