# With `vary`, {dgp} and {setting} go on with a folder for each varied key that bears on the file.


rule population:
    output:
        population="results/{study}/populations/{dgp}/n{n}.parquet",
    log:
        "results/{study}/logs/population/{dgp}-n{n}.log",
    priority: 10**9
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=command,
        spec=spec_of("population"),
        code=code_of("population"),
    shell:
        "{params.run} population --population {output.population:q} --log {log:q} <<< {params.spec:q}"


if not SCHEDULE.is_split:

    rule simulate:
        input:
            population=each("results/{study}/populations/{dgp}/n{n}.parquet", SCHEDULE.population_of_job),
        output:
            draws="results/{study}/draws/{setting}/n{n}/{design}.parquet",
        log:
            "results/{study}/logs/simulate/{setting}/n{n}-{design}.log",
        priority: longest_first
        conda:
            ENVIRONMENT
        resources:
            mem_mb=megabytes_of("simulate"),
            runtime=minutes_of("simulate"),
        params:
            run=command,
            spec=spec_of("simulate"),
            code=code_of("simulate"),
            kept=kept_draws,
        shell:
            "{params.run} simulate --population {input.population:q} --draws {output.draws:q}"
            " --kept {params.kept:q} --log {log:q} <<< {params.spec:q}"

else:

    rule simulate:
        output:
            piece="results/{study}/pieces/{setting}/n{n}/{design}/population{population}/{first}-{last}.parquet",
        log:
            "results/{study}/logs/simulate/{setting}/n{n}-{design}/population{population}-{first}-{last}.log",
        priority: longest_first
        conda:
            ENVIRONMENT
        resources:
            mem_mb=megabytes_of("simulate"),
            runtime=minutes_of("simulate"),
            disk_mb=1000,  # Snakemake's default for a job without input is 50 GB
        params:
            run=command,
            spec=spec_of("simulate"),
            code=code_of("simulate"),
            kept=kept_draws,
        shell:
            "{params.run} piece --piece {output.piece:q} --kept {params.kept:q} --log {log:q} <<< {params.spec:q}"

    rule join_pieces:
        input:
            population=each("results/{study}/populations/{dgp}/n{n}.parquet", SCHEDULE.population_of_job),
            pieces=each(
                "results/{study}/pieces/{setting}/n{n}/{design}/population{population}/{first}-{last}.parquet",
                SCHEDULE.pieces_of_job,
            ),
        output:
            draws="results/{study}/draws/{setting}/n{n}/{design}.parquet",
        log:
            "results/{study}/logs/join_pieces/{setting}/n{n}-{design}.log",
        priority: 10**9  # it finds too many failed draws, which should stop the run early
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
            spec=spec_of("join_pieces"),
            code=code_of("join_pieces"),
        shell:
            "{params.run} join_pieces --population {input.population:q} --pieces {input.pieces:q}"
            " --draws {output.draws:q} --log {log:q} <<< {params.spec:q}"


if PLAN.config.control_variates:

    rule controls:
        input:
            population=each("results/{study}/populations/{dgp}/n{n}.parquet", SCHEDULE.population_of_job),
        output:
            controls="results/{study}/controls/{setting}/n{n}/{design}.parquet",
        log:
            "results/{study}/logs/controls/{setting}/n{n}-{design}.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=megabytes_of("controls"),
            runtime=minutes_of("controls"),
        params:
            run=command,
            spec=spec_of("controls"),
            code=code_of("controls"),
        shell:
            "{params.run} controls --population {input.population:q} --controls {output.controls:q}"
            " --log {log:q} <<< {params.spec:q}"


if TWINS := SCHEDULE.twins():

    rule copy_equal_job:
        input:
            original=each(
                "results/{study}/{kind}/{original}.parquet", lambda own: [{"original": TWINS[own.job]}]
            ),
        output:
            copied="results/{study}/{kind}/{job}.parquet",
        log:
            "results/{study}/logs/copy_equal_job/{kind}/{job}.log",
        wildcard_constraints:
            kind="draws|controls",
            job="|".join(map(re.escape, TWINS)),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            run=command,
        shell:
            "{params.run} copy --original {input.original:q} --copy {output.copied:q}"
            " --log {log:q} <<< {wildcards.kind}"

    if SCHEDULE.is_split:

        ruleorder: copy_equal_job > join_pieces

    else:

        ruleorder: copy_equal_job > simulate

    if PLAN.config.control_variates:

        ruleorder: copy_equal_job > controls
