"""`snakemake --logger rerand`: one progress bar, then the answer, in place of the scheduler's log.

Every Snakemake start imports this, so it stays light. `workflow/rules/progress.smk` sends what only the
workflow knows, as fields of empty log records: `job_seconds` and `closing_words`.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from rerand.pipeline.forecast import Forecast
from rerand.pipeline.steps import BAR_VARIABLE

_LEAST_SECONDS_BETWEEN_LINES = 20


class _Lines:
    """Progress where there is no terminal. The lines thin out as the run goes on."""

    def __init__(self) -> None:
        self._started = self._due = time.monotonic()

    def show(self, share: float, status: str) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + max(_LEAST_SECONDS_BETWEEN_LINES, (now - self._started) / 5)
            self.print(f"{share:4.0%}  {status}")

    def print(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def stop(self) -> None:
        pass


class _Bar:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = BarColumn(), TaskProgressColumn(), "{task.description}"
        self._bar = Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task("", total=1)
        self._bar.start()

    def show(self, share: float, status: str) -> None:
        self._bar.update(self._task, completed=share, description=status, refresh=True)

    def print(self, text: str) -> None:
        self._bar.console.out(text, highlight=False)

    def stop(self) -> None:
        self._bar.stop()


class LogHandler(LogHandlerBase):
    writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def __post_init__(self) -> None:
        from snakemake.logging import DefaultFormatter

        self.setFormatter(DefaultFormatter(show_failed_logs=True))
        self._display: _Lines | _Bar = _Lines()
        self._forecast: Forecast | None = None
        self._closing_words: Callable[[], str] = str
        self._held: list[logging.LogRecord] = []  # shown only if no run follows, as after --unlock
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
            self._display.print(self.format(record))
            if self._forecast and event == LogEvent.JOB_ERROR:
                self._forecast.fail(fields["jobid"])
        elif self._forecast is None:
            self._held.append(record)
        elif event == LogEvent.JOB_INFO:
            self._forecast.start(fields["jobid"], record.created)
        elif event == LogEvent.JOB_FINISHED:
            self._forecast.finish(fields["job_id"], record.created)

    def _start(self, seconds: Mapping[Any, float]) -> None:
        self._forecast = Forecast(seconds)
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._display = _Bar()
        os.environ[BAR_VARIABLE] = "1"
        threading.Thread(target=self._keep_showing, args=(self._forecast,), daemon=True).start()

    def _keep_showing(self, forecast: Forecast) -> None:
        while not self._ended.wait(0.5):
            with self.lock:  # type: ignore[union-attr]
                if not self._ended.is_set():
                    self._display.show(forecast.share_done(time.time()), forecast.status(time.time()))

    def close(self) -> None:
        with self.lock:  # type: ignore[union-attr]
            if self.writes_to_stream and not self._ended.is_set():
                self._ended.set()
                self._display.stop()
                os.environ.pop(BAR_VARIABLE, None)
                self._conclude()
        super().close()

    def _conclude(self) -> None:
        messages = [record.getMessage() for record in self._held if getattr(record, "event", None) is None]
        if self._forecast and self._forecast.complete:
            self._sum_up(self._forecast.summary())
        elif any(message.startswith("Nothing to be done") for message in messages):
            self._sum_up("Everything is up to date.")
        elif not self._forecast:
            for message in filter(None, messages):
                print(message, file=sys.stderr)

    def _sum_up(self, summary: str) -> None:
        print(summary, file=sys.stderr, flush=True)
        if words := self._closing_words():
            encoding = sys.stdout.encoding or "utf-8"  # a legacy console cannot show every label
            print(words.encode(encoding, "replace").decode(encoding), flush=True)
