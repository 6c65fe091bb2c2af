"""`snakemake --logger rerand`: one progress bar, then the answer, in place of the scheduler's log.

Every Snakemake start imports this, so it stays light. `workflow/rules/progress.smk` sends what only the
workflow knows, as fields of empty log records: `job_seconds` and `closing_words`.
"""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from rerand.pipeline.steps import BAR_VARIABLE

_LEAST_SECONDS_BETWEEN_LINES = 20
_BAR_WIDTH = 30
_CLEAR_LINE = "\r\x1b[K"
_PRIOR_SECONDS = 10  # the weight of the belief that jobs take as long as expected


class TimeLeft:
    """How far a run has come and how long it has left, from its jobs' expected times and the pace so far."""

    def __init__(self, expected_seconds: Mapping[Hashable, float]) -> None:
        self._expected = dict(expected_seconds)
        self._total = sum(expected_seconds.values())
        self._running: dict[Hashable, float] = {}  # and when each started
        self._finished = 0
        self._expected_of_finished = self._taken_by_finished = self._share = 0.0
        self._width = 1  # the most jobs seen running at once
        self._first_start = math.inf
        self._last_finish = 0.0

    def start(self, job: Hashable, now: float) -> None:
        if job in self._expected:
            self._running[job] = now
            self._width = max(self._width, len(self._running))
            self._first_start = min(self._first_start, now)

    def fail(self, job: Hashable) -> None:
        """It counts as waiting again, since it may be retried."""
        self._running.pop(job, None)

    def finish(self, job: Hashable, now: float) -> None:
        if job in self._expected:
            self._finished += 1
            self._expected_of_finished += self._expected[job]
            self._taken_by_finished += now - self._running.pop(job, now)
            self._last_finish = now

    @property
    def complete(self) -> bool:
        return self._finished == len(self._expected)

    @property
    def _pace(self) -> float:
        """Seconds taken for each that was expected."""
        return (self._taken_by_finished + _PRIOR_SECONDS) / (self._expected_of_finished + _PRIOR_SECONDS)

    def _work_done(self, now: float) -> dict[Hashable, float]:
        """By each running job, in expected seconds. One that is overdue is taken to be nearly done."""
        return {job: min((now - since) / self._pace, 0.9 * self._expected[job]) for job, since in self._running.items()}

    def share_done(self, now: float) -> float:
        """It never goes back."""
        done = self._expected_of_finished + sum(self._work_done(now).values())
        self._share = max(self._share, done / self._total)
        return self._share

    def seconds_left(self, now: float) -> float:
        done = self._work_done(now)
        shared_out = (self._total - self._expected_of_finished - sum(done.values())) / self._width
        longest = max((self._expected[job] - work for job, work in done.items()), default=0)
        return self._pace * max(shared_out, longest)

    def status(self, now: float) -> str:
        return f"{self._finished} of {len(self._expected)} jobs, about {_in_words(self.seconds_left(now))} left"

    def summary(self) -> str:
        seconds = self._last_finish - self._first_start
        return f"Ran {self._finished} job{'' if self._finished == 1 else 's'} in {_in_words(seconds)}."


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Display:
    """A bar on a terminal. Elsewhere lines, which thin out as the run goes on."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._started = self._due = time.monotonic()

    def show(self, share: float, status: str) -> None:
        now = time.monotonic()
        if self._is_terminal:
            bar = ("#" * round(_BAR_WIDTH * share)).ljust(_BAR_WIDTH, "-")
            self.print(f"{bar} {share:4.0%}  {status}", end="")
        elif now >= self._due:
            self._due = now + max(_LEAST_SECONDS_BETWEEN_LINES, (now - self._started) / 5)
            self.print(f"{share:4.0%}  {status}")

    def print(self, text: str, end: str = "\n") -> None:
        print(_CLEAR_LINE * self._is_terminal + text, end=end, file=sys.stderr, flush=True)


class LogHandler(LogHandlerBase):
    writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def __post_init__(self) -> None:
        from snakemake.logging import DefaultFormatter

        self.setFormatter(DefaultFormatter(show_failed_logs=True))
        self._display = _Display()
        self._time_left: TimeLeft | None = None
        self._closing_words: Callable[[], str] = str
        self._held: list[logging.LogRecord] = []  # shown only if no run follows, as after --unlock
        self._failed: set[object] = set()
        self._ended = threading.Event()

    @property
    def writes_to_stream(self) -> bool:
        """Where more or less is asked for, Snakemake's own handler does the showing."""
        asked = self.common_settings
        return not (asked.dryrun or asked.verbose or asked.quiet or asked.printshellcmds or asked.debug_dag)

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        event = getattr(record, "event", None)
        if not self.writes_to_stream:
            return
        if "closing_words" in fields:
            self._closing_words = fields["closing_words"]
        elif "job_seconds" in fields:
            self._start(fields["job_seconds"])
        elif record.levelno >= logging.WARNING:
            self._warn(record)
        elif self._time_left is None:
            self._held.append(record)
        elif event == LogEvent.JOB_INFO:
            self._time_left.start(fields["jobid"], record.created)
        elif event == LogEvent.JOB_FINISHED:
            self._time_left.finish(fields["job_id"], record.created)

    def _warn(self, record: logging.LogRecord) -> None:
        """A failed job shows its cause, once, and not the command that Snakemake gave it."""
        fields = vars(record)
        if fields.get("event") == LogEvent.JOB_ERROR:
            if self._time_left:
                self._time_left.fail(fields["jobid"])
            if fields["jobid"] not in self._failed:
                self._failed.add(fields["jobid"])
                self._display.print(_failure(fields))
        elif "CalledProcessError" not in record.getMessage():
            self._display.print(self.format(record))

    def _start(self, seconds: Mapping[Any, float]) -> None:
        self._time_left = TimeLeft(seconds)
        os.environ[BAR_VARIABLE] = "1"
        threading.Thread(target=self._keep_showing, args=(self._time_left,), daemon=True).start()

    def _keep_showing(self, time_left: TimeLeft) -> None:
        while not self._ended.wait(0.5):
            with self.lock:  # type: ignore[union-attr]
                if not self._ended.is_set():
                    self._display.show(time_left.share_done(time.time()), time_left.status(time.time()))

    def close(self) -> None:
        with self.lock:  # type: ignore[union-attr]
            if self.writes_to_stream and not self._ended.is_set():
                self._ended.set()
                self._display.print("", end="")
                os.environ.pop(BAR_VARIABLE, None)
                self._conclude()
        super().close()

    def _conclude(self) -> None:
        messages = [record.getMessage() for record in self._held if getattr(record, "event", None) is None]
        if self._time_left and self._time_left.complete:
            self._sum_up(self._time_left.summary())
        elif any(message.startswith("Nothing to be done") for message in messages):
            self._sum_up("Everything is up to date.")
        elif not self._time_left:
            for message in filter(None, messages):
                print(message, file=sys.stderr)

    def _sum_up(self, summary: str) -> None:
        print(summary, file=sys.stderr, flush=True)
        if words := self._closing_words():
            encoding = sys.stdout.encoding or "utf-8"  # a legacy console cannot show every label
            print(words.encode(encoding, "replace").decode(encoding), flush=True)


def _failure(job: Mapping[str, Any]) -> str:
    """A log has no error if something else ended the job. A cluster's plugin may then say what."""
    logs = "".join(Path(log).read_text("utf-8", "replace") for log in job["log"] if os.path.isfile(log))
    _, marker, error = logs.rpartition("\nError: ")
    cause = error.strip() if marker else job.get("rule_msg") or "the job was ended from outside."
    return f"Error: {cause}\nThat stopped a job of the rule {job['rule_name']}. Its log is {', '.join(job['log'])}."
