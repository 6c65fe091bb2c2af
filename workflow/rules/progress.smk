# The empty log records carry what `--logger rerand` shows. Other loggers pass over them.


def closing_words():
    """The answer, if this run's targets include the report."""
    if workflow.dag is None or not any(job.rule.name == "html_report" for job in workflow.dag.jobs):
        return ""
    files = rules.html_report.output
    if not Path(files.answer).exists():
        return ""
    answer = Path(files.answer).read_text("utf-8")
    return f"{answer}Figures are in {PLAN.figure_folder}/; open {files.report}."


if workflow.is_main_process and not IS_MODULE:
    logger.info("", extra={"closing_words": closing_words})


onstart:
    seconds = {
        job.jobid: PLAN.seconds(job.rule.name, job.wildcards) for job in workflow.dag.needrun_jobs()
    }
    logger.info("", extra={"job_seconds": seconds})
    if SERVER:
        SERVER.start()
