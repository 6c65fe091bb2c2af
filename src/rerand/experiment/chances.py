"""Each unit's chance of treatment under a design, and a note on those whose chance is extreme."""

import math
from collections.abc import Iterator

import numpy as np

from rerand._errors import listing
from rerand._types import Array
from rerand.experiment.mechanism import Mechanism

_EXTREME = 0.2  # of an arm's share
_EXPECTED_HITS = 100  # in the smaller arm, when checking
_MOST_WORK = 2e9  # units × candidates, a few seconds
_FEW_ASSIGNMENTS = 1000


def exact_chances(mechanism: Mechanism) -> Array | None:
    scheme = mechanism.scheme
    # Every criterion and sampler treats an assignment and its mirror image alike.
    if not scheme.blocks or 2 * scheme.n_treated == scheme.n:
        return np.full(scheme.n, scheme.n_treated / scheme.n)
    if scheme.sampler.law == "uniform" and scheme.census.listed is not None:
        return scheme.census.listed.mean(axis=0)
    return None


def simulated_chances(mechanism: Mechanism, draws: int, rng: np.random.Generator) -> Array:
    treated = np.zeros(mechanism.scheme.n)
    for z in mechanism.draws(draws, rng):
        treated += z
    return treated / draws


def chance_notes(mechanism: Mechanism) -> Iterator[str]:
    """Balance ties an unusual unit to the larger arm, where it moves the mean less."""
    scheme = mechanism.scheme
    share = scheme.n_treated / scheme.n
    chances, draws = exact_chances(mechanism), 0
    if chances is None:
        suspects = _suspects(mechanism)
        if not suspects.any():
            return
        draws = math.ceil(_EXPECTED_HITS / min(share, 1 - share))
        if draws * scheme.census.tries * scheme.n > _MOST_WORK:
            yield (
                f"The covariates of {_named(mechanism, suspects)} are unusual enough that the design may keep them "
                "out of the smaller arm. Design.probabilities() gives their chances; equal arms make all one half."
            )
            return
        chances = simulated_chances(mechanism, draws, np.random.default_rng(0))
    for arm, chance, usual in (("treatment", chances, share), ("control", 1 - chances, 1 - share)):
        extreme = chance < _EXTREME * usual
        if extreme.any():
            basis = f" in {draws:,} draws" if draws else ""
            yield (
                f"The chance of {arm} is extreme for {_named(mechanism, extreme)}: as low as "
                f"{chance.min():.2g}{basis}, against {usual:.2g} on average. The experiment says little about such "
                "units. Use equal arms, group rare levels, transform outliers, or raise the acceptance."
            )


def _suspects(mechanism: Mechanism) -> Array:
    """In the normal limit, a unit of leverage h has its log odds moved by h/(1 − h) · |odds − 1/odds|/2."""
    scheme = mechanism.scheme
    if scheme.census.count < _FEW_ASSIGNMENTS:
        return np.ones(scheme.n, dtype=bool)
    leverage = np.sum(scheme.imbalance.basis**2, axis=1)
    odds = scheme.n_treated / (scheme.n - scheme.n_treated)
    return (leverage > 0.4) | (leverage * abs(odds - 1 / odds) / 2 > 0.25 * (1 - leverage))


def _named(mechanism: Mechanism, chosen: Array) -> str:
    if mechanism.index is None:
        return f"position(s) {listing(np.flatnonzero(chosen), 10)}"
    return f"{mechanism.index.name or 'row(s)'} {listing(mechanism.index[chosen], 10)}"
