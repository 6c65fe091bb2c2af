rule simulate:
    input:
        population=PLAN.job_population,
    output:
        draws=PLAN.draws,
    log:
        PLAN.log("simulate/{setting}/n{n}-{design}"),
    priority: PLAN.job_priority
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.job_megabytes,
        runtime=PLAN.job_minutes,
    params:
        run=command,
        spec=PLAN.job_spec,
        code=PLAN.job_code,
    shell:
        "{params.run} simulate --population {input.population:q} --draws {output.draws:q}"
        " --log {log:q} <<< {params.spec:q}"
