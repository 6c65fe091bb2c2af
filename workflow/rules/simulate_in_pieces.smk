rule simulate:
    output:
        piece=PLAN.piece,
    log:
        PLAN.log("simulate/{setting}/n{n}-{design}/population{population}-{first}-{last}"),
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
        "{params.run} piece --piece {output.piece:q} --log {log:q} <<< {params.spec:q}"


rule join_pieces:
    input:
        population=PLAN.job_population,
        pieces=PLAN.join_inputs,
    output:
        draws=PLAN.draws,
    log:
        PLAN.log("join_pieces/{setting}/n{n}-{design}"),
    priority: 10**9  # it finds too many failed draws, which should stop the run early
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=PLAN.join_spec,
        code=PLAN.join_code,
    shell:
        "{params.run} join_pieces --population {input.population:q} --pieces {input.pieces:q}"
        " --draws {output.draws:q} --log {log:q} <<< {params.spec:q}"
