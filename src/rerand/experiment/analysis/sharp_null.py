"""The sharp null hypothesis of a contrast, and the assignments with which a test compares the observed one."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rerand._columns import centre_within
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.redrawing import Redrawing, partners
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment import inputs
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.checked_assignment import Trial

_MOST_LISTED = 2000
# Fewer draws as each costs more. The test is exact with any number; more only sharpen it.
_DRAWS_BY_COST = ((4e4, 999), (5e6, 499), (math.inf, 199))
_MOST_COST = 1e10  # about 20 seconds
_CELLS_AT_ONCE = 1_000_000
Source = Scheme | Waves | Redrawing
Value = TypeVar("Value")


class Assignments:
    """A list of assignments, as bits if there are two arms."""

    def __init__(self, rows: Iterable[Array], mechanism: Mechanism) -> None:
        self._units, self._is_packed = mechanism.base.units, len(mechanism.base.arms) == 2
        self._rows = np.array([np.packbits(z) if self._is_packed else z.astype(np.int8) for z in rows])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int | slice) -> Array:
        rows = self._rows[index]
        return np.unpackbits(rows, axis=-1, count=self._units).view(np.int8) if self._is_packed else rows

    def matrices(self, count: int) -> Iterator[Array]:
        """The first `count`."""
        at_once = max(_CELLS_AT_ONCE // self._units, 1)
        return (self[first : min(first + at_once, count)] for first in range(0, count, at_once))


def dose_of(weights: Array) -> Array:
    """What a constant effect of 1 adds to the outcomes of each arm."""
    return (weights > 0) / weights[weights > 0].sum()


class SharpNull:
    """That an effect τ adds τ·`dose[arm]` to every outcome, and how to draw assignments that it can judge.

    Where no arms can be held fixed, `is_exact` is false: the arms' other differences are set to their estimates,
    and everything is redrawn. Studentized, that is valid in large samples (Wu and Ding, 2021).
    """

    def __init__(self, trial: Trial, weights: Array) -> None:
        self.trial, self.weights = trial, weights
        mechanism, scheme = trial.mechanism, trial.mechanism.scheme
        self.z = mechanism.base.of_units(trial.z)
        self.dose = dose_of(weights)
        self.source: Source = scheme
        self.mirror, self.is_exact = self.z, len(weights) == 2
        partner = partners(mechanism.base, weights)
        if len(weights) > 2 and partner is not None and isinstance(scheme, Scheme) and scheme.is_uniform:
            key = self.z.tobytes(), partner.tobytes()
            redrawing = _remembered(mechanism, "redrawing", key, lambda: Redrawing(scheme, self.z, partner))
            if redrawing.census.failure is None:
                self.source, self.is_exact = redrawing, True
        self._partner = partner if self.is_exact else None
        if self._partner is not None:
            self.mirror = self._partner[self.z]

    def blocks(self) -> Array:
        """A code for each person that no redrawing changes, or −1 for those who stay outside the contrast."""
        z, stratum = self.trial.z.astype(np.intp), self.trial.base.stratum_of_people
        if self._partner is None:
            return stratum
        return np.where(self.weights[z] != 0, stratum * len(self.weights) + np.minimum(z, self._partner[z]), -1)

    def as_tested(self, y: Array, x: Array) -> Array:
        """An exact test has no use for the arms outside the contrast. Any other takes out their estimated effects."""
        z, seen = self.trial.z, ~np.isnan(y)
        if self.is_exact:
            return np.where(self.weights[z] != 0, y, np.nan)
        columns = np.column_stack([y, z[:, None] == np.arange(1, len(self.dose)), x])[seen]
        columns = centre_within(self.trial.base.stratum_of_people[seen], columns)
        effects = np.r_[0, np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0][: len(self.dose) - 1]]
        return y - (effects - self.dose * (self.weights @ effects))[z]

    def others(self) -> Array:
        """Every listed assignment but the observed one."""
        listed = self.source.census.listed
        assert listed is not None
        return listed[(listed != self.z).any(axis=1)]


def independent_draws(source: Source, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Mirror pairs tie with each other and not with the observed assignment, so they are not used."""
    seeds = inputs.seeds(rng, count)
    return (source.draw(seeds.__getitem__, index, independent=True)[0] for index in range(count))


@dataclass(frozen=True)
class Reference:
    """If `exact`, these with the observed assignment are all that the test can draw."""

    assignments: Callable[[], Iterable[Array]]  # matrices of them
    exact: bool
    affordable: bool


def reference_for(null: SharpNull, slopes: int, alpha: float, seed: int) -> Reference:
    source, mechanism = null.source, null.trial.mechanism
    listed = source.census.listed
    if source.is_uniform and listed is not None and len(listed) <= max(_MOST_LISTED, 100 / alpha):
        return Reference(lambda: [null.others()], exact=True, affordable=True)
    cost = max(mechanism.base.units, 64) * (source.census.tries + 20 + slopes**2 / 4)
    count = next(draws for most, draws in _DRAWS_BY_COST if cost <= most)
    if 2 / (count + 1) > alpha:
        count = math.ceil(10 / alpha)
    # Keyed by z, so that the luck of one set of draws does not hold for every experiment under a design.
    code = np.packbits(null.z) if len(null.dose) == 2 else null.z.astype(np.int8)
    own_seed = stream_seed("reference", seed, code.tobytes().hex())

    def draw() -> Assignments:
        return Assignments(independent_draws(source, count, np.random.default_rng(own_seed)), mechanism)

    def assignments() -> Iterator[Array]:
        if len(_remembered(mechanism, "draws", (source, own_seed), draw)) < count:
            del mechanism.remembered["draws"]  # a shorter list is the start of a longer one
        return _remembered(mechanism, "draws", (source, own_seed), draw).matrices(count)

    return Reference(assignments, False, count * cost <= _MOST_COST)


def _remembered(mechanism: Mechanism, name: str, key: tuple, compute: Callable[[], Value]) -> Value:
    """The last of its name is kept, since each outcome and method asks for it again."""
    if mechanism.remembered.get(name, (None,))[0] != key:
        mechanism.remembered[name] = key, compute()
    return mechanism.remembered[name][1]
