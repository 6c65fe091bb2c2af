"""A design on numeric covariates: criterion, thresholds and sampler together."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.design import samplers, thresholds
from rerand.design.base import Base
from rerand.design.criteria import CRITERIA
from rerand.design.features import FEATURES, Features
from rerand.design.imbalance import Imbalance
from rerand.design.rule import ROUNDING, Rule
from rerand.design.samplers import LEAST_ACCEPTANCE, SAMPLERS, RandomizationSet, draw_budget, take_census


def split_options(criterion: str, sampler: str, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of the criterion's features, of the criterion, and of the sampler."""
    check.choice("criterion", criterion, CRITERIA)
    check.choice("sampler", sampler, SAMPLERS)
    owners = FEATURES.get(criterion, _as_they_are), CRITERIA[criterion], SAMPLERS[sampler]
    declared = [
        {p.name: p for p in inspect.signature(owner).parameters.values() if p.kind is p.KEYWORD_ONLY}
        for owner in owners
    ]
    valid = declared[0] | declared[1] | declared[2]
    if strays := [name for name in options if name not in valid]:
        raise RerandError(
            f"criterion '{criterion}' with sampler '{sampler}': "
            + unknown("option", strays[0], [*valid, "acceptance", "threshold", "sampler"])
        )
    for name, parameter in valid.items():
        if parameter.default is parameter.empty and name not in options:
            raise RerandError(f"criterion '{criterion}' needs the option '{name}'.")
    return [{name: options[name] for name in names if name in options} for names in declared]


def _as_they_are(x: Array, sources: Sequence[str], base: Base) -> Features:
    return x, list(sources)


@dataclass(frozen=True)
class _Setup:
    """One choice of thresholds, with its sampler."""

    thresholds: list[float]
    sampler: samplers.Sampler
    acceptance: float

    @cached_property
    def randomization_set(self) -> RandomizationSet:
        return take_census(self.sampler, self.acceptance)


class Scheme:
    """Checks its arguments when made; thresholds and kernels wait until they are needed."""

    def __init__(
        self,
        x: Array,
        base: Base,
        *,
        sources: Sequence[str] | None = None,
        criterion: str = "mahalanobis",
        acceptance: float = 0.01,
        threshold: str | float | Sequence[float] = "auto",
        sampler: str = "rejection",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.base = base
        self.n = base.units
        self.criterion = criterion
        self.acceptance = check.probability("acceptance", acceptance)
        feature_options, criterion_options, self._sampler_options = split_options(criterion, sampler, options or {})
        self._sampler_class = SAMPLERS[sampler]
        if criterion == "complete":
            x = x[:, :0]
            sources = None
        sources = sources or [str(j) for j in range(x.shape[1])]
        x, sources = FEATURES.get(criterion, _as_they_are)(x, sources, base, **feature_options)
        self.imbalance = Imbalance(x, base, sources)
        if criterion != "complete" and not self.imbalance.rank:
            within = " within a stratum" if len(base.counts) > 1 else ""
            raise RerandError(f"no covariate varies{within}, so there is nothing to balance.")
        self.blocks = CRITERIA[criterion](self.imbalance, **criterion_options)
        self._tied = any(block.tied for block in self.blocks)
        if self._tied:
            self._rates = [self.acceptance] * len(self.blocks)
        else:
            self._rates = [block.acceptance or self.acceptance ** (1 / len(self.blocks)) for block in self.blocks]
            self.acceptance = float(f"{math.prod(self._rates):.12g}")
        self._threshold = self._check_threshold(threshold)
        self._refuse_hopeless()
        self._make_sampler(Rule.of(self.imbalance, [], []))

    def _check_threshold(self, threshold: Any) -> str | list[float]:
        if isinstance(threshold, str):
            check.choice("threshold", threshold, thresholds.METHODS)
            # The totals of a few unequal clusters are far from normal, and χ² accepts too little.
            if threshold == "auto" and self.base.groups and min(self._rates, default=1) >= thresholds.LEAST_MONTE_CARLO:
                threshold = "monte_carlo"
            for block, rate in zip(self.blocks, self._rates, strict=True):
                thresholds.uses_chi2(block, rate, threshold)
            return threshold
        values = [check.number("threshold", value, 0) for value in np.atleast_1d(threshold).tolist()]
        if self._tied and len(values) == 1:
            return values * len(self.blocks)
        if len(values) != len(self.blocks):
            raise RerandError(f"this criterion takes {len(self.blocks)} threshold(s), not {len(values)}.")
        return values

    @property
    def _balanced(self) -> str:
        kind = f"columns for the criterion {self.criterion}" if self.criterion in FEATURES else "covariates"
        return f"{self.imbalance.d} {kind}"

    def _refuse_hopeless(self) -> None:
        most = self.base.freedom
        d = self.imbalance.d
        if any(block.spherical and len(block.lengths) >= most for block in self.blocks):
            units = f"{self.base.people.unit_noun}s"
            finding = ""
            if self.base.is_simple:
                bound = thresholds.chi2_quantile(self.acceptance, d)
                accepted = "none" if bound < most else "all"
                finding = f", M = n − 1 = {most}, so the threshold a = {bound:.2f} accepts {accepted} of them"
            raise RerandError(
                f"with {self._balanced} and {self.n} {units} every assignment has the same Mahalanobis distance"
                f"{finding}. Use more {units}, fewer covariates, or the ridge or pca criterion."
            )
        if self._sampler_class.picks == "uniform" and self.acceptance < LEAST_ACCEPTANCE:
            raise RerandError(
                f"an acceptance of {self.acceptance:g} is below the limit of {LEAST_ACCEPTANCE:g} for "
                "rejection sampling; raise it, or use the pair_switching sampler."
            )

    def _make_sampler(self, rule: Rule) -> samplers.Sampler:
        return self._sampler_class(rule, self.acceptance, **self._sampler_options)

    def _setup_for(self, method: str | list[float]) -> _Setup:
        if isinstance(method, str) and self._tied:
            bounds = [thresholds.threshold_for(self.imbalance, self.blocks, self.acceptance, method)] * len(self.blocks)
        elif isinstance(method, str):
            bounds = [
                thresholds.threshold_for(self.imbalance, [block], rate, method)
                if block.threshold is None
                else block.threshold
                for block, rate in zip(self.blocks, self._rates, strict=True)
            ]
        else:
            bounds = method
        rule = Rule.of(self.imbalance, self.blocks, bounds)
        return _Setup(bounds, self._make_sampler(rule), self.acceptance)

    @cached_property
    def _as_asked(self) -> _Setup:
        return self._setup_for(self._threshold)

    @cached_property
    def gave_up_chi2(self) -> bool:
        """Whether `auto` turns to Monte Carlo, since these covariates are too far from normal for χ²."""
        replaceable = [
            (block, rate)
            for block, rate in zip(self.blocks, self._rates, strict=True)
            if block.threshold is None and block.spherical and rate >= thresholds.LEAST_MONTE_CARLO
        ]
        if self._threshold != "auto" or self._tied or not replaceable:
            return False
        for block, rate in replaceable:
            if thresholds.chi2_is_out_of_reach(self.imbalance, block, rate):
                return True
        return self._as_asked.randomization_set.failure is not None

    @cached_property
    def _setup(self) -> _Setup:
        return self._setup_for("monte_carlo") if self.gave_up_chi2 else self._as_asked

    @property
    def thresholds(self) -> list[float]:
        return self._setup.thresholds

    @cached_property
    def sampler(self) -> samplers.Sampler:
        return self._setup.sampler

    @property
    def rule(self) -> Rule:
        return self.sampler.rule

    @cached_property
    def randomization_set(self) -> RandomizationSet:
        """Refuses a design that accepts nothing, or too little to sample."""
        if self._setup.randomization_set.failure:
            raise self._nothing_found(self._setup.randomization_set.failure)
        return self._setup.randomization_set

    @property
    def is_uniform(self) -> bool:
        return self.sampler.picks == "uniform"

    @property
    def treats_arms_alike(self) -> bool:
        """Whether equal arms are exchangeable, so that every unit has the same chance of each."""
        if len(self.base.arms) == 2:
            return True
        return self.criterion != "against_control" and self.sampler.picks != "unknown"

    def accepts(self, z: Array) -> bool:
        """Of an assignment of the units. The `best` sampler has no bound."""
        return self.base.holds(z) and bool(self.sampler.picks == "best" or self.rule.score(z) <= 1 + ROUNDING)

    @cached_property
    def _budget(self) -> int:
        return draw_budget(self.sampler, self.acceptance) if self.randomization_set.count else 0

    def _nothing_found(self, finding: str) -> RerandError:
        return RerandError(
            f"the design accepts nothing or nearly nothing: {finding} (n = {self.n}, {self._balanced}). "
            "Loosen it, balance fewer covariates, or set threshold to monte_carlo."
        )

    def _budget_ran_out(self) -> RerandError:
        return self._nothing_found(f"none of {self._budget:,} assignments tried was acceptable")

    def draw(self, seed_of: Callable[[int], int], index: int) -> tuple[Array, int]:
        """Assignment number `index`, and how many candidates were scored to find it."""
        z, scored = self.sampler.draw(seed_of, index, self._budget)
        if z is None:
            raise self._budget_ran_out()
        return z, scored

    def independent_draws(self, seeds: Array) -> Array:
        """A row for each seed. No two are a mirror pair by design, whatever the sampler."""
        found = self.sampler.find_each(seeds, self._budget)
        if len(found) < len(seeds):
            raise self._budget_ran_out()
        return found
