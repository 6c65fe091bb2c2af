"""The progress display, fed the log records that Snakemake sends."""

import logging
from types import SimpleNamespace

import pytest
from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake_interface_logger_plugins.common import LogEvent

from rerand.pipeline.progress import LogHandler, TimeLeft


def test_the_forecast_learns_the_pace_and_shares_the_rest_between_cores():
    forecast = TimeLeft(dict.fromkeys(range(6), 1000))
    for job in (0, 1):
        forecast.start(job, 0)
    assert forecast.seconds_left(0) == 3000
    assert forecast.share_done(600) == pytest.approx(0.2)
    for job in (0, 1):
        forecast.finish(job, 2000)
        forecast.start(job + 2, 2000)
    assert forecast.seconds_left(2000) == pytest.approx(4000, rel=0.01)
    assert forecast.status(2500) == "2 of 6 jobs, about 58 min left"


def test_one_long_job_sets_the_time_left_and_an_overdue_one_never_fills_the_bar():
    forecast = TimeLeft({"long": 1000, "short": 10})
    forecast.start("long", 0)
    forecast.start("short", 0)
    forecast.finish("short", 10)
    assert forecast.seconds_left(100) == 900
    assert forecast.share_done(10**6) < 0.95
    assert not forecast.complete


def shown(capsys, records, **asked):
    settings = dict.fromkeys(("dryrun", "verbose", "quiet", "printshellcmds", "debug_dag")) | asked
    handler = LogHandler(SimpleNamespace(**settings), None)
    for fields in [{"closing_words": lambda: "The answer."}, *records]:
        handler.handle(logging.makeLogRecord({"msg": "", "levelno": logging.INFO} | fields))
    handler.close()
    return capsys.readouterr()


STARTED = [
    {"msg": "Building DAG of jobs..."},
    {"job_seconds": {1: 5}},
    {"msg": "Rule: simulate", "event": LogEvent.JOB_INFO, "jobid": 1, "created": 0},
]


def test_a_run_ends_with_the_answer_and_none_of_the_schedulers_log(capsys):
    output = shown(capsys, [*STARTED, {"event": LogEvent.JOB_FINISHED, "job_id": 1, "created": 7}])
    assert (output.err.splitlines()[-1], output.out) == ("Ran 1 job in 7 s.", "The answer.\n")
    assert "Building" not in output.err


def test_a_failed_job_shows_its_cause_once_and_no_answer(capsys, tmp_path):
    (tmp_path / "job.log").write_text("printed by the user\nError: the cause.")
    failure = {"event": LogEvent.JOB_ERROR, "levelno": logging.ERROR, "jobid": 1, "rule_name": "simulate", "aux": {}}
    failure |= dict.fromkeys(("input", "output", "conda_env", "shellcmd")) | {"log": [str(tmp_path / "job.log")]}
    command = {"msg": "CalledProcessError in file …: a long command", "levelno": logging.ERROR}
    output = shown(capsys, [*STARTED, command, failure, failure])
    assert output.err.splitlines() == [
        "Error: the cause.",
        f"That stopped a job of the rule simulate. Its log is {tmp_path / 'job.log'}.",
    ]
    assert not output.out
    (tmp_path / "job.log").write_text("")  # as when a cluster ends it
    assert shown(capsys, [*STARTED, failure | {"rule_msg": "TIMEOUT"}]).err.startswith("Error: TIMEOUT")


def test_a_finished_study_gives_its_answer_again(capsys):
    output = shown(capsys, [STARTED[0], {"msg": NOTHING_TO_BE_DONE_MSG}])
    assert output == ("The answer.\n", "Everything is up to date.\n")


def test_a_command_that_is_no_run_keeps_its_message_and_gives_no_answer(capsys):
    assert shown(capsys, [{"msg": "Unlocked working directory."}]) == ("", "Unlocked working directory.\n")


@pytest.mark.parametrize("flag", ["verbose", "dryrun"])
def test_snakemakes_own_log_is_left_alone_when_it_is_asked_for(capsys, flag):
    assert shown(capsys, STARTED, **{flag: True}) == ("", "")
