from rerand.plots.captions import caption, title

for name, spec in PLAN.figures.items():

    rule:
        name:
            name
        input:
            metrics=PLAN.figure_inputs(name),
            draws=PLAN.figure_draws(name),
        output:
            pdf=PLAN.figure(name, "pdf"),
            png=report(
                PLAN.figure(name, "png"),
                caption="../figure.rst",
                category="Figures",
                # An invisible joiner keeps Snakemake from taking braces for a wildcard.
                labels={"target": name, "title": title(spec).replace("{", "{\u2060")},
            ),
        log:
            PLAN.log(f"figures/{name}"),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=fixed(json.dumps(spec.model_dump())),
            caption=fixed(caption(spec)),
            code=code_of("figure"),
        shell:
            "{params.run} figure --metrics {input.metrics:q} --draws {input.draws:q} --pdf {output.pdf:q}"
            " --png {output.png:q} --log {log:q} <<< {params.spec:q}"

    if spec.number:

        rule:
            name:
                f"figure-{spec.number}"
            input:
                PLAN.figure(name, "pdf"),
                PLAN.figure(name, "png"),
            localrule: True
