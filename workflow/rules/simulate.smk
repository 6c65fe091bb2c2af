rule population:
    output:
        PLAN.population,
    log:
        PLAN.log("population/{dgp}-n{n}"),
    priority: 10**9
    localrule: True
    conda:
        ENVIRONMENT
    params:
        spec=PLAN.population_spec,
        code=PLAN.population_code,
    shell:
        "rerand_step population --spec {params.spec:q} --output {output:q} --log {log:q}"


rule simulate:
    input:
        PLAN.job_population,
    output:
        PLAN.draws,
    log:
        PLAN.log("simulate/{setting}/n{n}-{design}"),
    priority: PLAN.job_priority
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.job_megabytes,
        runtime=PLAN.job_minutes,
    params:
        spec=PLAN.job_spec,
        code=PLAN.job_code,
    shell:
        "rerand_step simulate --spec {params.spec:q} --input {input:q} --output {output:q} --log {log:q}"
