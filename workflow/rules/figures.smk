from rerand.plots.captions import caption, title

for name, spec in PLAN.figures.items():

    rule:
        name:
            name
        input:
            metrics=expand("results/{study}/metrics/{setting}.csv", study=STUDY, setting=spec.conditions),
            draws=["results/{}/draws/{}/n{}/{}.parquet".format(STUDY, *file.job) for file in spec.draws_files],
        output:
            pdf=f"figures/{STUDY}/{name}.pdf",
            png=report(
                f"figures/{STUDY}/{name}.png",
                caption="../figure.rst",
                category="Figures",
                # An invisible joiner keeps Snakemake from taking braces for a wildcard.
                labels={"target": name, "title": title(spec).replace("{", "{\u2060")},
            ),
            description=f"results/{STUDY}/figures/{name}.json",
        log:
            f"results/{STUDY}/logs/figures/{name}.log",
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=spec_of(name),
            caption=fixed(caption(spec)),
            code=code_of(name),
        shell:
            "{params.run} figure --metrics {input.metrics:q} --draws {input.draws:q} --pdf {output.pdf:q}"
            " --png {output.png:q} --description {output.description:q} --log {log:q} <<< {params.spec:q}"

    if spec.number:

        rule:
            name:
                f"figure-{spec.number}"
            input:
                f"figures/{STUDY}/{name}.pdf",
                f"figures/{STUDY}/{name}.png",
            localrule: True


for name, spec in PLAN.tables.items():

    rule:
        name:
            name
        input:
            metrics=expand("results/{study}/metrics/{setting}.csv", study=STUDY, setting=spec.conditions),
        output:
            multiext(f"results/{STUDY}/tables/{name}", ".tex", ".md", ".csv"),
        log:
            f"results/{STUDY}/logs/tables/{name}.log",
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=spec_of(name),
            code=code_of(name),
        shell:
            "{params.run} table --metrics {input.metrics:q} --files {output:q} --log {log:q} <<< {params.spec:q}"
