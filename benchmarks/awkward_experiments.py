"""Small experiments in which awkward features meet, for `awkward_coverage.py` and the battery of properties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import rerand

Rng = np.random.Generator
Groups = dict[str, np.ndarray]

ASSIGNED = ("people", "equal clusters", "unequal clusters", "whole plots")
STRATA = ("none", "large", "small", "matched", "found by matching")
ARMS = ("two", "two, unequal", "three", "factorial")
DESIGNS = ("unknown", "rerandomized", "waves", "kernel")
DEGENERATE = (
    "rare level",
    "constant in an arm",
    "collinear in an arm",
    "of the cluster",
    "of the stratum",
    "nearly of the stratum",
    "centred in the cluster",
    "outlier",
)
LINEAR = ("lin", "lin_individual", "common_slopes")
METHODS = ("default", "difference", *LINEAR, "dr_linear", "dr_forest")
CALIBRATIONS = (None, "predictions", "covariates")
INTERVALS = ("auto", "limit", "randomization")
NAMES = {"three": ("control", "cash", "advice"), "factorial": ("control", "a only", "b only", "a + b")}


@dataclass(frozen=True)
class Case:
    assigned: str
    strata: str
    arms: str
    design: str
    size: int  # assignment units for each arm
    blank_covariates: bool
    missing_outcomes: bool
    degenerate: tuple[str, ...]
    skewed: bool
    method: str
    interval: str
    seed: int
    calibrate: str | None = None  # for a method that has a learner

    @property
    def is_matched(self) -> bool:
        return self.strata == "found by matching"


def possible(case: Case) -> Case:
    """A split plot is a factorial of its own kind, and waves are given no strata here."""
    if case.assigned == "whole plots":
        design = "kernel" if case.design == "kernel" else "rerandomized"
        return replace(case, strata="none", arms="factorial", design=design)
    return replace(case, strata="none") if case.design == "waves" and not case.is_matched else case


def cases(**fixed: Sequence[Any]) -> st.SearchStrategy[Case]:
    """`fixed` narrows the values that a feature may take."""
    choices = {
        "assigned": ASSIGNED,
        "strata": STRATA,
        "arms": ARMS,
        "design": DESIGNS,
        "size": (24, 12, 8, 42),
        "blank_covariates": (False, True),
        "missing_outcomes": (False, True),
        "skewed": (False, True),
        "method": METHODS,
        "interval": INTERVALS,
    } | fixed
    degenerate = choices.pop("degenerate", DEGENERATE)
    calibrations = choices.pop("calibrate", CALIBRATIONS)

    def drawn(seed: int) -> Case:
        """From one seed, since Hypothesis would otherwise change a few features at a time, and meet few mixtures."""
        rng = np.random.default_rng(seed)
        features = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        odd = tuple(kind for kind in degenerate if rng.random() < 0.2)
        calibrate = calibrations[rng.integers(len(calibrations))]
        return possible(Case(**features, degenerate=odd, seed=seed, calibrate=calibrate))

    # Not from `st.integers`, which mixes in the constants of whatever modules are loaded, and so differs by run.
    return st.tuples(*[st.booleans()] * 32).map(lambda bits: drawn(int(np.packbits(bits).view(">u4")[0])))


@dataclass(frozen=True)
class Experiment:
    """`z` has the arms' codes, and `linear` an outcome that is exactly linear in what is adjusted for.

    An arm adds its code times a person's `gain` to their `untreated` outcome. That is `y`, unless it is missing.
    """

    case: Case
    y: np.ndarray
    untreated: np.ndarray
    gain: np.ndarray
    linear: np.ndarray
    z: np.ndarray
    x: pd.DataFrame
    names: tuple[str, ...]
    weights: np.ndarray
    design: rerand.Design | None
    groups: Groups

    def arguments(self) -> dict[str, Any]:
        """Those that say how it was assigned, and what is compared."""
        if self.design is not None:
            return {"z": self.z, "design": self.design, "contrast": self.weights.tolist()}
        if self.case.arms == "factorial":
            z = pd.DataFrame({"a": self.z % 2, "b": self.z // 2})
            return {"z": z, "contrast": self.weights.tolist(), **self.groups}
        contrast = {name: weight for name, weight in zip(self.names, self.weights, strict=True) if weight}
        return {"z": np.array(self.names)[self.z], "control": self.names[0], "contrast": contrast, **self.groups}

    def choices(self, **options: Any) -> dict[str, Any]:
        """The arguments that choose the estimator and the interval."""
        method = options.pop("method", self.case.method)
        chosen = {"method": None if method == "default" else method, "interval": self.case.interval}
        if method.startswith("dr_"):
            chosen["calibrate"] = self.case.calibrate
        return chosen | {"adjust": None if method == "difference" else self.x} | options

    def estimate(self, **options: Any) -> rerand.Estimate:
        return rerand.estimate(self.y, **self.arguments(), **self.choices(**options))


@lru_cache(maxsize=8)
def experiment_of(case: Case) -> Experiment:
    rng = np.random.default_rng([case.seed, 1])
    names = NAMES.get(case.arms, ("control", "treated"))
    groups = _groups(case, len(names), rng)
    cluster = groups.get("clusters", groups.get("whole_plots"))
    n = case.size * len(names) if cluster is None else len(cluster)
    cluster = np.arange(n) if cluster is None else cluster

    def shared_by(labels: np.ndarray) -> np.ndarray:
        return rng.normal(size=labels.max() + 1)[labels]

    x = pd.DataFrame({"age": rng.normal(size=n) + 0.5 * shared_by(cluster), "income": rng.lognormal(0, 0.5, n)})
    design, z = _assigned(case, names, x, groups, rng)
    if case.is_matched and case.design != "waves":
        groups["strata"] = design.sets
    stratum = groups.get("strata", np.zeros(n, dtype=int))
    for kind in case.degenerate:
        x[kind] = _degenerate(kind, x, z, cluster, stratum, rng)
    signal = pd.get_dummies(x).to_numpy(float)
    slopes = rng.normal(size=signal.shape[1]) / np.maximum(signal.std(axis=0), 0.3)
    linear = signal @ slopes
    if case.blank_covariates:
        for column, count in (("age", 1), ("income", 3)):
            blank = rng.choice(n, count, replace=False)
            # What is not known cannot be fitted, so for the exactly linear outcome the blanks share one value.
            linear[blank] += slopes[x.columns.get_loc(column)] * (0.7 - x.loc[blank, column].to_numpy())
            x.loc[blank, column] = np.nan
    noise = rng.lognormal(size=n) if case.skewed else rng.normal(size=n)
    gain = 0.5 * (1 + x["age"].fillna(0).to_numpy())
    untreated = linear + 2 * shared_by(stratum) + 0.5 * shared_by(cluster) + noise
    y = untreated + z * gain
    if case.missing_outcomes:
        is_lost = rng.random(n) < 0.06 + 0.06 * (x["age"] > 0)
        y, linear = (np.where(is_lost, np.nan, values) for values in (y, linear))
    known = design if case.design != "unknown" else None
    return Experiment(case, y, untreated, gain, linear, z, x, names, _weights(case, rng), known, groups)


def _groups(case: Case, arms: int, rng: Rng) -> Groups:
    units = case.size * arms
    if case.assigned == "whole plots":
        return {"whole_plots": np.repeat(np.arange(2 * case.size), rng.integers(3, 8, 2 * case.size))}
    stratum = {
        "large": (np.arange(units) >= units // 3).astype(int),
        "small": np.repeat(np.arange(units), rng.integers(arms, 2 * arms + 2, units))[:units],
        "matched": np.arange(units) // arms,
    }.get(case.strata)
    if case.strata == "small" and np.sum(stratum == stratum[-1]) < arms:
        stratum[stratum == stratum[-1]] -= 1
    sizes = {"equal clusters": np.full(units, 4), "unequal clusters": rng.integers(1, 12, units)}.get(case.assigned)
    unit = np.arange(units) if sizes is None else np.repeat(np.arange(units), sizes)
    return ({} if sizes is None else {"clusters": unit}) | ({} if stratum is None else {"strata": stratum[unit]})


def _assigned(
    case: Case, names: Sequence[str], x: pd.DataFrame, groups: Groups, rng: Rng
) -> tuple[rerand.Design, np.ndarray]:
    options = {"factors": ["a", "b"]} if case.arms == "factorial" else {"arms": list(names)}
    if case.arms == "two, unequal" and case.strata in ("none", "large"):
        options = {"n_treated": 0.35}
    if case.arms == "two, unequal" and case.is_matched:
        options = {"n_treated": 1 / 3}
    if case.design == "kernel":
        options["criterion"] = "kernel"
    if case.assigned == "whole plots":
        options["whole_plot_factors"] = ["a"]
    rule = {"acceptance": 0.3, "threshold": "auto" if case.design == "kernel" else "chi2"}
    options |= {"match": case.is_matched} | ({"criterion": "complete"} if case.design == "unknown" else rule)
    if case.design != "waves":
        design = rerand.Design(x, **groups, **options)
        return design, design.draw(rng=rng)
    unit = groups.get("clusters", np.arange(len(x)))
    is_early = unit <= unit.max() // 2
    early, late = ({name: labels[part] for name, labels in groups.items()} for part in (is_early, ~is_early))
    first = rerand.Design(x[is_early], **early, **options)
    z = first.draw(rng=rng)
    design = rerand.Design(x[~is_early], **late, after=(first, z), acceptance=0.3, match=case.is_matched)
    return design, np.concatenate([z, design.draw(rng=rng)])


def _degenerate(kind: str, x: pd.DataFrame, z: np.ndarray, cluster: np.ndarray, stratum: np.ndarray, rng: Rng) -> Any:
    n, values = len(z), rng.normal(size=len(z))
    if kind == "rare level":
        levels = rng.choice(["north", "south"], n).astype(object)
        levels[rng.choice(n, rng.integers(1, 3), replace=False)] = rng.choice(["atoll", "wetland"])
        return levels
    if kind == "constant in an arm":
        return 3.0 + np.isin(range(n), rng.choice(np.flatnonzero(z == 1), 2, replace=False)) * values
    if kind == "collinear in an arm":
        return 2 * x["age"] + np.isin(range(n), rng.choice(np.flatnonzero(z == 0), 2, replace=False)) * values
    if kind == "centred in the cluster":
        return values - pd.Series(values).groupby(cluster).transform("mean").to_numpy()
    if kind == "nearly of the stratum":
        return values[stratum] + 0.01 * rng.normal(size=n)
    if kind == "outlier":
        return np.where(np.arange(n) == rng.integers(n), 300.0, values)
    return values[cluster if kind == "of the cluster" else stratum]


def _weights(case: Case, rng: Rng) -> np.ndarray:
    contrasts = {
        "three": [[-1, 1, 0], [-1, 0, 1], [0, 1, -1], [-1, 0.5, 0.5]],
        "factorial": [[-0.5, 0.5, -0.5, 0.5], [-0.5, -0.5, 0.5, 0.5], [0.5, -0.5, -0.5, 0.5], [-1, 0, 1, 0]],
    }.get(case.arms, [[-1, 1], [-1, 1], [1, -1]])
    return np.array(contrasts[rng.integers(len(contrasts))], dtype=float)
