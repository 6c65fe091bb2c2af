"""A design on numeric covariates: criterion, thresholds and sampler together."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError, unknown
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design import samplers, thresholds
from rerand.design.criteria import CRITERIA
from rerand.design.imbalance import Imbalance
from rerand.design.rule import Rule
from rerand.design.samplers import LEAST_ACCEPTANCE, SAMPLERS

_PILOT_DRAWS = 3
_COUNT_EXACTLY = 50_000


def split_options(criterion: str, sampler: str, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The criterion's options and the sampler's."""
    owners = (
        CRITERIA[check.choice("criterion", criterion, CRITERIA)],
        SAMPLERS[check.choice("sampler", sampler, SAMPLERS)],
    )
    declared = [
        {p.name: p for p in inspect.signature(owner).parameters.values() if p.kind is p.KEYWORD_ONLY}
        for owner in owners
    ]
    valid = declared[0] | declared[1]
    if strays := [name for name in options if name not in valid]:
        raise RerandError(
            f"criterion '{criterion}' with sampler '{sampler}': "
            + unknown("option", strays[0], [*valid, "acceptance", "threshold", "sampler"])
        )
    for name, parameter in valid.items():
        if parameter.default is parameter.empty and name not in options:
            raise RerandError(f"criterion '{criterion}' needs the option '{name}'.")
    return [{name: options[name] for name in names if name in options} for names in declared]


class Scheme:
    """Checks its arguments when made; thresholds and kernels wait until they are needed."""

    def __init__(
        self,
        x: Array,
        n_treated: int,
        *,
        sources: Sequence[str] | None = None,
        criterion: str = "mahalanobis",
        acceptance: float = 0.01,
        threshold: str | float | Sequence[float] = "auto",
        sampler: str = "rejection",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.n = len(x)
        self.n_treated = check.integer("n_treated", n_treated, 1, self.n - 1)
        self.acceptance = check.probability("acceptance", acceptance)
        criterion_options, self._sampler_options = split_options(criterion, sampler, options or {})
        self._sampler_class = SAMPLERS[sampler]
        self.imbalance = Imbalance(x, self.n_treated, sources or [str(j) for j in range(x.shape[1])])
        if criterion != "complete" and not self.imbalance.rank:
            raise RerandError("no covariate varies, so there is nothing to balance.")
        self.blocks = CRITERIA[criterion](self.imbalance, **criterion_options)
        self._rates = [block.acceptance or self.acceptance ** (1 / len(self.blocks)) for block in self.blocks]
        self.acceptance = float(f"{math.prod(self._rates):.12g}")
        self._threshold = self._check_threshold(threshold)
        self._refuse_hopeless()
        self._make_sampler(Rule(np.zeros((self.n, 0)), np.zeros(0), self.n_treated))

    def _check_threshold(self, threshold: Any) -> str | list[float]:
        if isinstance(threshold, str):
            check.choice("threshold", threshold, thresholds.METHODS)
            for block, rate in zip(self.blocks, self._rates, strict=True):
                thresholds.uses_chi2(block, rate, threshold)
            return threshold
        values = [check.number("threshold", value, 0) for value in np.atleast_1d(threshold).tolist()]
        if len(values) != len(self.blocks):
            raise RerandError(f"this criterion takes {len(self.blocks)} threshold(s), not {len(values)}.")
        return values

    def _refuse_hopeless(self) -> None:
        if any(block.spherical and len(block.lengths) >= self.n - 1 for block in self.blocks):
            threshold = thresholds.chi2_quantile(self.acceptance, self.imbalance.d)
            raise RerandError(
                f"with {self.imbalance.d} covariates and {self.n} units every assignment has the same Mahalanobis "
                f"distance, M = n − 1 = {self.n - 1}, so the threshold a = {threshold:.2f} accepts "
                f"{'none' if threshold < self.n - 1 else 'all'} of them. "
                "Use more units, fewer covariates, or the ridge or pca criterion."
            )
        if self._sampler_class.law == "uniform" and self.acceptance < LEAST_ACCEPTANCE:
            raise RerandError(
                f"an acceptance of {self.acceptance:g} is below the limit of {LEAST_ACCEPTANCE:g} for "
                "rejection sampling; raise it, or use the pair_switching sampler."
            )

    def _make_sampler(self, rule: Rule) -> samplers.Sampler:
        return self._sampler_class(rule, self.acceptance, **self._sampler_options)

    @cached_property
    def gave_up_chi2(self) -> bool:
        return self._threshold == "auto" and any(
            block.threshold is None and thresholds.chi2_is_out_of_reach(self.imbalance, block, self.n_treated, rate)
            for block, rate in zip(self.blocks, self._rates, strict=True)
        )

    @cached_property
    def thresholds(self) -> list[float]:
        if not isinstance(self._threshold, str):
            return self._threshold
        method = "monte_carlo" if self.gave_up_chi2 else self._threshold
        return [
            thresholds.threshold_for(self.imbalance, block, self.n_treated, rate, method)
            if block.threshold is None
            else block.threshold
            for block, rate in zip(self.blocks, self._rates, strict=True)
        ]

    @cached_property
    def rule(self) -> Rule:
        return Rule.of(self.imbalance, self.blocks, self.thresholds, self.n_treated)

    @cached_property
    def sampler(self) -> samplers.Sampler:
        return self._make_sampler(self.rule)

    @property
    def _pilot_budget(self) -> int:
        if self.sampler.law == "unknown":
            return 2_000_000
        return int(max(min(1e6, 2e9 / self.n), 30 / self.acceptance))

    @cached_property
    def acceptable_count(self) -> float:
        """How many assignments can be drawn: exact if they are few, else a rough estimate.

        Refuses a design that accepts nothing, or too little to sample.
        """
        total = samplers.count_assignments(self.rule)
        if self.sampler.law == "best" or not self.blocks:
            return total * self.acceptance
        if isinstance(self.sampler, samplers.Enumeration) or (total <= _COUNT_EXACTLY and self.n <= 200):
            listed = (
                self.sampler if isinstance(self.sampler, samplers.Enumeration) else samplers.Enumeration(self.rule, 1)
            )
            if not len(listed.acceptable):
                raise self._nothing_found(f"none of the {total:,.0f} possible assignments is acceptable")
            return len(listed.acceptable)
        left = self._pilot_budget
        for found in range(_PILOT_DRAWS):
            z, scored = self.sampler.find(stream_seed("pilot", found), left)
            if z is None:
                raise self._nothing_found(f"{found} of {self._pilot_budget:,} assignments tried were acceptable")
            left -= scored
        rate = _PILOT_DRAWS / (self._pilot_budget - left) if self.sampler.law == "uniform" else self.acceptance
        return total * rate

    def _nothing_found(self, finding: str) -> RerandError:
        return RerandError(
            f"the design accepts nothing or nearly nothing: {finding} (n = {self.n}, {self.imbalance.d} "
            "covariates). Loosen it, balance fewer covariates, or set threshold to monte_carlo."
        )

    def draw(self, seed_of: Callable[[int], int], index: int, *, independent: bool = False) -> tuple[Array, int]:
        """Assignment number `index`, and how many candidates were scored to find it."""
        budget = 100 * self._pilot_budget if self.acceptable_count else 0
        z, scored = (
            self.sampler.find(seed_of(index), budget) if independent else self.sampler.draw(seed_of, index, budget)
        )
        if z is None:
            raise self._nothing_found(f"none of {budget:,} assignments tried was acceptable")
        return z, scored
