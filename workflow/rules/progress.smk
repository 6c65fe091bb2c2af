# The empty log records carry what `--logger rerand` shows. Other loggers pass over them.


def closing_words():
    """The forecast or the answer, if this run's targets include it. Otherwise, where any figures and tables are."""
    jobs = list(workflow.dag.jobs) if workflow.dag else []
    for table in (
        str(file)
        for job in jobs
        for file in job.output
        if job.rule.name == "forecast" and file.endswith(".csv")
    ):
        from rerand.plots.answer import forecast_in_words

        return f"{forecast_in_words(Path(table))}It is all in {table}."
    if not any(job.rule.name == "html_report" for job in jobs):
        figures = (str(file) for job in jobs for file in job.output if file.endswith((".png", ".tex")))
        return "\n".join(sorted(figures))
    files = rules.html_report.output
    if not Path(files.answer).exists():
        return ""
    answer = Path(files.answer).read_text("utf-8")
    return f"{answer}Figures are in figures/{STUDY}/; open {files.report}."


if workflow.is_main_process and not IS_MODULE:
    logger.info("", extra={"closing_words": closing_words})


def drop_default_rate_limit():
    """Under any limit, each finished job leaves a timer that wakes the scheduler every second until the run ends.

    That soon fills a core, and no run starts jobs at the default limit of 100 a second.
    """
    limiter = getattr(workflow.scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == (100, 1):
        workflow.scheduler.job_rate_limiter = None


onstart:
    drop_default_rate_limit()
    jobs = workflow.dag.needrun_jobs()
    seconds = {job.jobid: SCHEDULE.task(job.rule.name, **job.wildcards).seconds for job in jobs}
    logger.info("", extra={"job_seconds": seconds})
    if SERVER:
        SERVER.start()
