"""How many assignments a sampler can draw, and at what cost."""

from dataclasses import dataclass

from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.samplers import MOST_ENUMERATED, MOST_UNITS_ENUMERATED, Best, Enumeration, Sampler

_PILOT_DRAWS = 3
# A pilot gives up after a few seconds, but not before a design that works as asked would have found many.
_PILOT_CANDIDATES = 1e6
_PILOT_WORK = 2e9  # units × candidates
_PILOT_HITS = 30
_PILOT_SWAPS = 2_000_000
_PILOTS_PER_DRAW = 100  # so that a design which passed its pilot as good as never fails to draw
_COUNT_EXACTLY = 50_000  # assignments in all
_FEW = 500  # acceptable ones, which are then counted exactly among more


@dataclass(frozen=True)
class Census:
    """`count` is exact where the acceptable assignments are `listed`, and rough elsewhere.

    `tries` is the number of candidates scored for a draw. `failure` says why nothing can be drawn.
    """

    count: float
    tries: float
    listed: Array | None = None
    failure: str | None = None

    def all_but(self, z: Array) -> Array:
        """Every listed assignment except this one."""
        assert self.listed is not None
        return self.listed[(self.listed != z).any(axis=1)]


def _pilot_budget(sampler: Sampler, acceptance: float) -> int:
    if sampler.law == "unknown":
        return _PILOT_SWAPS
    return int(max(min(_PILOT_CANDIDATES, _PILOT_WORK / sampler.rule.n), _PILOT_HITS / acceptance))


def draw_budget(sampler: Sampler, acceptance: float) -> int:
    """How many candidates a draw may score."""
    return _PILOTS_PER_DRAW * _pilot_budget(sampler, acceptance)


def take_census(sampler: Sampler, acceptance: float) -> Census:
    rule = sampler.rule
    total = sampler.rule.base.count
    if isinstance(sampler, Best):
        return Census(total * acceptance, sampler.candidates)
    if isinstance(sampler, Enumeration) or (total <= _COUNT_EXACTLY and rule.n <= MOST_UNITS_ENUMERATED):
        return _by_listing(sampler, total)
    if not len(rule.ends):
        return Census(total, 1)
    budget = _pilot_budget(sampler, acceptance)
    scored = 0
    for found in range(_PILOT_DRAWS):
        z, tried = sampler.find(stream_seed("pilot", found), budget - scored)
        if z is None:
            return Census(0, budget, failure=f"{found} of {budget:,} assignments tried were acceptable")
        scored += tried
    tries = scored / _PILOT_DRAWS
    if sampler.law != "uniform":
        return Census(total * acceptance, tries)
    if total / tries <= _FEW and total <= MOST_ENUMERATED and rule.n <= MOST_UNITS_ENUMERATED:
        return _by_listing(sampler, total)
    return Census(total / tries, tries)


def _by_listing(sampler: Sampler, total: float) -> Census:
    listed = (sampler if isinstance(sampler, Enumeration) else Enumeration(sampler.rule, 1)).acceptable
    if not len(listed):
        return Census(0, total, failure=f"none of the {total:,.0f} possible assignments is acceptable")
    return Census(len(listed), 1 if isinstance(sampler, Enumeration) else total / len(listed), listed)
