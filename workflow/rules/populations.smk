rule population:
    output:
        population=PLAN.population,
    log:
        PLAN.log("population/{dgp}-n{n}"),
    priority: 10**9
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=PLAN.population_spec,
        code=PLAN.population_code,
    shell:
        "{params.run} population --population {output.population:q} --log {log:q} <<< {params.spec:q}"
