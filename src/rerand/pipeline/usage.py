"""What a simulation job has used: told as it runs, and stored with its draws."""

import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rerand.pipeline.steps import tell

_PROGRESS_SECONDS = 20


class Usage:
    def __init__(self, name: Path, total: int) -> None:
        self.name = name
        self.total = total
        self.started = time.time()
        self._done = self._untimed = 0
        self._first_draws = self._told = 0.0

    def advance(self, count: int) -> None:
        """Tell the job's progress now and then. The forecast starts at the first draws, once kernels are compiled."""
        now = time.time()
        if not self._done:
            self._first_draws = now
            self._told = now
            self._untimed = count
        self._done += count
        if now - self._told > _PROGRESS_SECONDS:
            self._told = now
            left = (now - self._first_draws) / (self._done - self._untimed) * (self.total - self._done)
            tell(f"{self.name}: {self._done} of {self.total} draws, about {left:.0f} s left")

    def facts(self, seconds_per_assignment: float) -> dict[str, Any]:
        return {
            "started": round(self.started),
            "seconds": time.time() - self.started,
            "cpu_seconds": time.process_time(),
            "peak_mb": peak_megabytes(),
            "seconds_per_assignment": seconds_per_assignment,
            "finished": round(time.time()),
            "pieces": 1,
        }


def combined(pieces: Sequence[Mapping[str, Any]], draws: Sequence[int]) -> dict[str, Any]:
    """The facts of a job, from those of its pieces and the number of draws in each."""
    sampling = sum(piece["seconds_per_assignment"] * count for piece, count in zip(pieces, draws, strict=True))
    return {
        "started": min(piece["started"] for piece in pieces),
        "seconds": sum(piece["seconds"] for piece in pieces),
        "cpu_seconds": sum(piece["cpu_seconds"] for piece in pieces),
        "peak_mb": max(piece["peak_mb"] for piece in pieces),
        "seconds_per_assignment": sampling / sum(draws),
        "finished": max(piece["finished"] for piece in pieces),
        "pieces": len(pieces),
    }


def job_record(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The measured columns of `jobs.csv`. The last two are missing from the oldest draws files."""
    facts = ("started", "seconds", "cpu_seconds", "peak_mb", "seconds_per_assignment")
    return {fact: metadata[fact] for fact in facts} | {
        "versions": ", ".join(f"{name} {number}" for name, number in metadata["versions"].items()),
        "finished": metadata.get("finished", round(metadata["started"] + metadata["seconds"])),
        "pieces": metadata.get("pieces", 1),
    }


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
