"""The columns of `metrics.csv`. After these comes one for each key that a setting varies."""

from collections.abc import Iterable, Mapping

COLUMNS = [
    "setting", "n", "scenario", "design", "metric", "estimator", "other", "value", "mc_se", "theory",
    "approximation", "draws", "failed", "unstable", "populations", "zero_width",
]  # fmt: skip


def varied_among(columns: Iterable[str]) -> list[str]:
    """None, if the table is not `metrics.csv`."""
    names = list(columns)
    return names[len(COLUMNS) :] if names[: len(COLUMNS)] == COLUMNS else []


def in_words(values: Mapping[str, str]) -> str:
    """As in: effect = 0.5, noise = 2."""
    return ", ".join(f"{key} = {text}" for key, text in values.items())
