"""Each assignment unit's chance of each arm under a design, and a note on those whose chance is extreme."""

import math
from collections.abc import Iterator

import numpy as np

from rerand._errors import listing
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment.design.assignment_mechanism import Mechanism

_EXTREME = 0.2  # of an arm's share
_EXPECTED_HITS = 100  # in the smallest arm, when checking
_MOST_WORK = 2e9  # units × candidates, a few seconds
_FEW_ASSIGNMENTS = 1000
# A unit is checked long before its chance is extreme, since the normal limit is rough for it.
_HIGH_LEVERAGE = 0.4
_LOG_ODDS_MOVED = 0.25


def exact(mechanism: Mechanism) -> Array | None:
    scheme = mechanism.scheme
    base = mechanism.newest
    if isinstance(scheme, Waves):
        return None if scheme.later[-1].balances else base.p
    if not scheme.blocks or (base.has_equal_arms and scheme.treats_arms_alike):
        return base.p
    if scheme.is_uniform and scheme.census.listed is not None:
        return np.column_stack([np.mean(scheme.census.listed == arm, axis=0) for arm in range(len(base.arms))])
    return None


def simulated(mechanism: Mechanism, draws: int, rng: np.random.Generator) -> Array:
    hits = np.zeros(mechanism.newest.p.shape)
    units = np.arange(len(hits))
    for z in mechanism.draws(draws, rng):
        hits[units, z] += 1
    return hits / draws


def notes(mechanism: Mechanism) -> Iterator[str]:
    """Balance ties an unusual unit to the larger arm, where it moves the mean less."""
    scheme = mechanism.scheme
    base = mechanism.base
    assert isinstance(scheme, Scheme)
    chances = exact(mechanism)
    draws = 0
    if chances is None:
        suspects = _suspects(scheme)
        if not suspects.any():
            return
        draws = math.ceil(_EXPECTED_HITS / base.p.min())
        if draws * scheme.census.tries * scheme.n > _MOST_WORK:
            yield (
                f"The covariates of {_named(mechanism, suspects)} are unusual enough that the design may keep them "
                "out of the smaller arm. Design.probabilities() gives their chances; equal arms make all the same."
            )
            return
        chances = simulated(mechanism, draws, np.random.default_rng(0))
    names = ("control", "treatment") if base.arms == Arms() else base.arms.names
    for arm, name in reversed(list(enumerate(names))):
        extreme = chances[:, arm] < _EXTREME * base.p[:, arm]
        if extreme.any():
            basis = f" in {draws:,} draws" if draws else ""
            yield (
                f"The chance of {name} is extreme for {_named(mechanism, extreme)}: as low as "
                f"{chances[:, arm].min():.2g}{basis}, against {base.p[:, arm].mean():.2g} on average. The experiment "
                "says little about such units. Use equal arms, group rare levels, transform outliers, or raise the "
                "acceptance."
            )


def _suspects(scheme: Scheme) -> Array:
    """In the normal limit, a unit of leverage h has its log odds moved by h/(1 − h) · |odds − 1/odds|/2."""
    base = scheme.base
    if scheme.census.count < _FEW_ASSIGNMENTS:
        return np.ones(scheme.n, dtype=bool)
    leverage = scheme.imbalance.leverage()
    odds = base.p.max(axis=1) / base.p.min(axis=1)
    return (leverage > _HIGH_LEVERAGE) | (leverage * (odds - 1 / odds) / 2 > _LOG_ODDS_MOVED * (1 - leverage))


def _named(mechanism: Mechanism, units: Array) -> str:
    chosen = mechanism.base.people.from_units(units)
    if mechanism.index is None:
        return f"position(s) {listing(np.flatnonzero(chosen), 10)}"
    return f"{mechanism.index.name or 'row(s)'} {listing(mechanism.index[chosen], 10)}"
