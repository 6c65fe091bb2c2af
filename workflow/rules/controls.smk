if PLAN.config.control_variates:

    rule controls:
        input:
            population=PLAN.job_population,
        output:
            controls=PLAN.controls,
        log:
            PLAN.log("controls/{setting}/n{n}-{design}"),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=PLAN.controls_megabytes,
            runtime=PLAN.controls_minutes,
        params:
            run=command,
            spec=PLAN.controls_spec,
            code=PLAN.controls_code,
        shell:
            "{params.run} controls --population {input.population:q} --controls {output.controls:q}"
            " --log {log:q} <<< {params.spec:q}"
