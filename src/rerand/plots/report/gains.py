"""What each design gains in a setting, as a variance ratio and in units."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from rerand.plots.report.setting_answer import summarised_rows
from rerand.study.config.model import Config
from rerand.study.measure.columns import in_words


@dataclass(frozen=True)
class Gains:
    """One design in one setting, in the setting's first scenario."""

    heading: str
    sentences: list[str]
    sizes: list[int]
    table: list[list[str]]  # by estimator: its label, then a cell for each size


def gains(config: Config, metrics: pd.DataFrame, name: str) -> Iterator[Gains]:
    setting = config.settings[name]
    scenario = setting.scenarios[0]
    sizes = config.sizes(name)
    rows = summarised_rows(config, metrics, name).query("metric == 'precision'")
    where = in_words(config.middle_variant(name).values)
    sizes = sizes if len(sizes) <= 3 else [sizes[0], sizes[len(sizes) // 2 - 1], sizes[-1]]
    labels = {key: config.estimators[key].label or key for key in config.estimators_of(name)}
    for design in setting.designs:
        if design != setting.baseline:
            precision = rows[rows["design"] == design].set_index(["estimator", "n"])
            yield Gains(
                f"{design} against {setting.baseline}, scenario {scenario}" + (f", at {where}" if where else ""),
                [f"{label}: {_in_words(precision.loc[key])}" for key, label in labels.items()],
                sizes,
                [[label, *(worth(precision.loc[key, n], n) for n in sizes)] for key, label in labels.items()],
            )


def _in_words(by_size: pd.DataFrame) -> str:
    n = by_size.index[0]
    first = by_size.iloc[0]
    value = first["value"]
    error = first["mc_se"]
    if not value > 0:
        return f"at n = {n} the variance ratio is undefined."
    if first["unstable"]:
        return f"at n = {n} one draw dominates the variance, so the ratio cannot be trusted."
    change = f"{abs(1 - value):.0%} ± {error:.0%} {'lower' if value < 1 else 'higher'}"
    if not first["side"]:
        return f"at n = {n} the variance is {change}, which is no clear change."
    units = f"{abs(n / value - n):.0f} ± {n * error / value**2:.0f} {'more' if value < 1 else 'fewer'} units"
    return f"at n = {n} the variance is {change}, as if the experiment had {units}."


def worth(row: pd.Series, n: int) -> str:
    """A variance ratio, and on a second line the units that would gain as much, if it clearly differs from 1."""
    value = row["value"]
    error = row["mc_se"]
    if row["unstable"]:
        return f"{value:.2f}\nunstable"
    if not value > 0:
        return "undefined"
    units = f"{n / value - n:+.0f} ± {n * error / value**2:.0f} units" if row["side"] else "no clear change"
    return f"{value:.2f} ± {error:.2f}\n{units}"
