"""The report's answer in plain words, computed from the metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rerand.study.config.model import Config

_Z = 1.96


@dataclass(frozen=True)
class Answer:
    """One design in one setting, in the setting's first scenario."""

    heading: str
    sentences: list[str]
    sizes: list[int]
    table: list[list[str]]  # by estimator: its label, then a cell for each size


def answers(config: Config, metrics: pd.DataFrame) -> Iterator[Answer]:
    for name in config.active_settings():
        setting = config.settings[name]
        scenario = setting.scenarios[0]
        rows = metrics[(metrics["setting"] == name) & (metrics["scenario"] == scenario)]
        sizes = config.sizes(name)
        sizes = sizes if len(sizes) <= 3 else [sizes[0], sizes[len(sizes) // 2 - 1], sizes[-1]]
        for design in setting.designs:
            if design == setting.baseline:
                continue
            own = rows[rows["design"] == design]
            precision = own[own["metric"] == "precision"].set_index(["estimator", "n"])
            labels = {key: config.estimators[key].label or key for key in config.estimators_of(name)}
            sentences = [f"{label}: {_in_words(precision.loc[key])}" for key, label in labels.items()]
            overall = own[(own["estimator"] == "overall") & (own["other"] == setting.estimator_sets[0])]
            if len(overall):
                value, error = _pooled(overall)
                sentences.append(
                    f"Squared disagreement between estimators is {value:.2f} ± {error:.2f} times the baseline's."
                )
            table = [[label, *(_cell(precision.loc[key, n], n) for n in sizes)] for key, label in labels.items()]
            yield Answer(
                f"{setting.label or name}: {design} against {setting.baseline}, scenario {scenario}",
                sentences,
                sizes,
                table,
            )


def headline(config: Config, metrics: pd.DataFrame) -> list[str]:
    """Whether rerandomization helps estimators that already adjust for the balanced covariates."""
    lines = []
    for name in config.active_settings():
        setting = config.settings[name]
        rows = metrics[
            (metrics["setting"] == name)
            & (metrics["scenario"] == setting.scenarios[0])
            & (metrics["metric"] == "precision")
        ]
        if rows["design"].nunique() != 1:
            continue
        groups: dict[str, list[str]] = {}
        for key in config.estimators_of(name):
            value, error = _pooled(rows[rows["estimator"] == key])
            finding = (
                "lowers the variance of"
                if value + _Z * error < 1
                else "raises the variance of"
                if value - _Z * error > 1
                else "makes no clear difference to"
            )
            groups.setdefault(finding, []).append(f"{config.estimators[key].label or key} ({value - 1:+z.0%})")
        lines.append(
            f"{setting.label or name}. {_subject(config, name, rows['design'].iloc[0])} "
            + "; it ".join(f"{k} {', '.join(v)}" for k, v in groups.items())
            + "."
        )
    return lines


def _subject(config: Config, setting: str, design: str) -> str:
    baseline = config.settings[setting].baseline
    if config.designs[baseline].criterion == "complete":
        return "Rerandomization"
    return f"Against '{baseline}', the design '{design}'"


def _pooled(rows: pd.DataFrame) -> tuple[float, float]:
    """The mean over the sample sizes that are not unstable, and its Monte Carlo error."""
    rows = rows if rows["unstable"].all() else rows[~rows["unstable"]]
    return float(rows["value"].mean()), float(np.linalg.norm(rows["mc_se"]) / len(rows))


def _in_words(by_size: pd.DataFrame) -> str:
    n, first = by_size.index[0], by_size.iloc[0]
    value, error = first["value"], first["mc_se"]
    if not value > 0:
        return f"at n = {n} the variance ratio is undefined."
    if first["unstable"]:
        return f"at n = {n} one draw dominates the variance, so the ratio cannot be trusted."
    change = f"{abs(1 - value):.0%} ± {error:.0%} {'lower' if value < 1 else 'higher'}"
    if abs(1 - value) < _Z * error:
        return f"at n = {n} the variance is {change}, which is within Monte Carlo error of no change."
    units = f"{abs(n / value - n):.0f} ± {n * error / value**2:.0f} {'more' if value < 1 else 'fewer'} units"
    return f"at n = {n} the variance is {change}, as if the experiment had {units}."


def _cell(row: pd.Series, n: int) -> str:
    value, error = row["value"], row["mc_se"]
    if row["unstable"]:
        return f"{value:.2f}\nunstable"
    return (
        f"{value:.2f} ± {error:.2f}\n{n / value - n:+.0f} ± {n * error / value**2:.0f} units"
        if value > 0
        else "undefined"
    )
