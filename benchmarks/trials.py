"""Seeded populations under each kind of design, for `design_coverage.py` and the tests."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rerand

SLOPES = np.array([1.0, 1.0, 1.0])
Rng = np.random.Generator


@dataclass(frozen=True)
class Trial:
    """`layout` gives each person's labels, as arguments of `rerand.Design`, and their number as `n`."""

    name: str
    layout: Callable[[Rng], dict[str, Any]]
    options: dict[str, Any] = field(default_factory=dict)
    contrast: Any = None
    outcome: str = "normal"  # or "incomplete", "binary", "unrelated", "curved", or "positive", for a ratio
    waves: tuple[float, ...] = ()  # their acceptances


def people(n: int, strata: int = 0) -> Callable[[Rng], dict[str, Any]]:
    return lambda rng: {"n": n} | ({"strata": np.arange(n) % strata} if strata else {})


def groups(kind: str, count: int, least: int, most: int) -> Callable[[Rng], dict[str, Any]]:
    def layout(rng: Rng) -> dict[str, Any]:
        labels = np.repeat(np.arange(count), rng.integers(least, most + 1, count))
        return {"n": len(labels), kind: labels}

    return layout


def clusters(count: int, strata: int = 0) -> Callable[[Rng], dict[str, Any]]:
    """Of lognormal sizes, about 8 on average."""

    def layout(rng: Rng) -> dict[str, Any]:
        labels = np.repeat(np.arange(count), np.ceil(rng.lognormal(1.9, 0.5, count)).astype(int))
        return {"n": len(labels), "clusters": labels} | ({"strata": labels % strata} if strata else {})

    return layout


_THREE = {"arms": 3}
_KERNEL = {"criterion": "kernel"}
_FACTORIAL = {"factors": ["a", "b"], "criterion": "effect_tiers", "tier_acceptance": [0.02, 0.5]}
_SPLIT = {"factors": ["a", "b"], "whole_plot_factors": ["a"]}
TRIALS = [
    Trial("Three arms of 80, 40 and 30", people(150), {"arms": [80, 40, 30]}, "arm1"),
    Trial("Four arms of 40, every pair", people(160), {"arms": 4, "criterion": "every_pair"}, "arm2 - arm1"),
    Trial("2 × 2 of 120 in tiers: a main effect", people(120), _FACTORIAL, "a"),
    Trial("2 × 2 of 120 in tiers: the interaction", people(120), _FACTORIAL, "a:b"),
    Trial("4 strata of 40, shares 0.2 to 0.75", people(160, 4), {"n_treated": {0: 8, 1: 16, 2: 20, 3: 30}}),
    Trial("50 pairs", people(100, 50)),
    Trial("40 strata of 2 to 6", groups("strata", 40, 2, 6)),
    Trial("60 clusters", clusters(60)),
    Trial("30 pairs of clusters", clusters(60, 30)),
    Trial("90 clusters, 3 strata, 3 arms", clusters(90, 3), _THREE, "arm1"),
    Trial("20 clusters", clusters(20)),
    Trial("20 clusters, acceptance 0.01", clusters(20), {"acceptance": 0.01}),
    Trial("Split plot, 48 plots: the whole-plot factor", groups("whole_plots", 48, 4, 8), _SPLIT, "a"),
    Trial("Split plot, 48 plots: the other factor", groups("whole_plots", 48, 4, 8), _SPLIT, "b"),
    Trial("Split plot, 48 plots: the interaction", groups("whole_plots", 48, 4, 8), _SPLIT, "a:b"),
    Trial("3 waves of 40", people(120), waves=(0.2, 0.067, 0.0125)),
    Trial("2 waves of 60, 3 arms", people(120), _THREE, "arm1", waves=(0.1, 0.02)),
    Trial("3 arms, 4 strata, incomplete", people(240, 4), _THREE, "arm1", "incomplete"),
    Trial("60 clusters, incomplete", clusters(60), outcome="incomplete"),
    Trial("30 clusters, 10% events", clusters(30), outcome="binary"),
    Trial("Ratio, skewed outcome, 4 strata", people(120, 4), outcome="positive"),
    Trial("12 clusters", clusters(12)),
    Trial("12 clusters, covariates that predict nothing", clusters(12), outcome="unrelated"),
    Trial("30 clusters, covariates that predict nothing", clusters(30), outcome="unrelated"),
    Trial("101 matched, without rerandomization", people(101), {"match": True, "criterion": "complete"}),
    Trial("100 matched, curved outcome", people(100), {"match": True}, outcome="curved"),
    Trial("120 matched, 3 arms, incomplete", people(120), _THREE | {"match": True}, "arm1", "incomplete"),
    Trial("60 matched clusters, 2 strata", clusters(60, 2), {"match": True}),
    Trial("Kernel, 100 people, curved outcome", people(100), _KERNEL, outcome="curved"),
    Trial("Kernel, 40 people", people(40), _KERNEL),
    Trial("Kernel, 60 clusters", clusters(60), _KERNEL),
    Trial("Squares, 100 people, curved outcome", people(100), {"criterion": "squares"}, outcome="curved"),
]
BY_NAME = {f"{trial.name} {trial.contrast or ''}".strip(): trial for trial in TRIALS}


class Population:
    """Three covariates explain about 80% of the variance. A group's people share 30% of each one's, and of the noise's.

    Uneven effects add a slope, noise, and a part that grows with the cluster's size. In waves they reverse the slopes.
    """

    def __init__(self, trial: Trial, rng: Rng) -> None:
        self.trial, self.labels = trial, trial.layout(rng)
        n = self.labels.pop("n")
        group = self.labels.get("clusters", self.labels.get("whole_plots", self.labels.get("strata", np.arange(n))))
        normal = 0.7**0.5 * rng.normal(size=(n, 5)) + 0.3**0.5 * rng.normal(size=(group.max() + 1, 5))[group]
        self.x = normal[:, :3]
        self.control = (trial.outcome != "unrelated") * self.x @ SLOPES + 0.87 * normal[:, 3]
        if trial.outcome == "curved":
            self.control += 3 * np.cos(1.5 * self.x[:, 0])
        self.varying = self.x[:, 0] + normal[:, 4] + np.log(np.bincount(group))[group]
        if trial.waves:
            self.varying -= 2 * self.x @ SLOPES * (np.arange(n) >= n / 2)
        self._pieces = np.array_split(np.arange(n), len(trial.waves) or 1)
        acceptance = {"acceptance": trial.waves[0]} if trial.waves else {}
        self.design = rerand.Design(self.x[self._pieces[0]], **self.labels, **trial.options, **acceptance)

    def assign(self, rng: Rng) -> tuple[rerand.Design, np.ndarray]:
        design, z = self.design, self.design.draw(rng=rng)
        for piece, acceptance in zip(self._pieces[1:], self.trial.waves[1:], strict=True):
            design = rerand.Design(self.x[piece], after=(design, z), acceptance=acceptance)
            z = np.concatenate([z, design.draw(rng=rng)])
        return design, z

    def outcomes(self, uneven: bool) -> np.ndarray:
        """Person × arm."""
        arms = np.arange(len(self.design.arms))
        effects = arms**2 / 2 + uneven * self.varying[:, None] * (arms % 2 - 0.5 * (arms > 1))
        latent = self.control[:, None] + effects
        if self.trial.outcome == "binary":
            return 1.0 * ((latent if uneven else self.control[:, None] + 0 * arms) > 2.5)
        return np.exp(latent / 2) if self.trial.outcome == "positive" else latent

    def truth(self, uneven: bool) -> float:
        means = self.outcomes(uneven).mean(axis=0)
        if self.trial.outcome == "positive":
            return means[1] / means[0]
        names, contrast = self.design.arms, self.trial.contrast or self.design.arms[1]
        if self.design.factors:
            signs = {"a": np.array([-1, 1, -1, 1]), "b": np.array([-1, -1, 1, 1])}
            return float(np.prod([signs[factor] for factor in contrast.split(":")], axis=0) @ means / 2)
        one, _, other = contrast.partition(" - ")
        return means[names.index(one)] - means[names.index(other or "control")]

    def observe(self, z: np.ndarray, uneven: bool, rng: Rng) -> np.ndarray:
        y = self.outcomes(uneven)[np.arange(len(z)), z]
        if self.trial.outcome == "incomplete":  # about a fifth, by a covariate that acts in opposite ways in the arms
            y[rng.random(len(z)) < 1 / (1 + np.exp(1.5 - self.x[:, 0] * np.where(z == 1, 1, -1)))] = np.nan
        return y

    def estimate(self, y: np.ndarray, z: np.ndarray, design: rerand.Design, **options: Any) -> rerand.Estimate:
        scale = "ratio" if self.trial.outcome == "positive" else "difference"
        return rerand.estimate(y, z, design, contrast=self.trial.contrast, scale=scale, **options)
