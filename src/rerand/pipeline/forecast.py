"""How far a run has come and how long it has left, from its jobs' expected times and the pace so far."""

import math
from collections.abc import Hashable, Mapping

_PRIOR_SECONDS = 10  # the weight of the belief that jobs take as long as expected


class Forecast:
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
