"""The sharp null hypothesis of a contrast, and the assignments with which its test compares the observed one."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rerand._columns import centre_within
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.conditional import ConditionalRandomization, partners
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment import inputs
from rerand.experiment.analysis.scales import dose_of
from rerand.experiment.analysis.trial import Trial

Source = Scheme | Waves | ConditionalRandomization
_MOST_LISTED = 2000  # assignments; up to so many, using them all costs about as much as drawing some
_LISTED_IN_THE_TAIL = 100  # or up to so many beyond the level α
_DRAWN_IN_THE_TAIL = 10  # for an α that the usual number of draws could never reach
# A draw costs about units × (candidates + fit). Fewer draws as each costs more: the test is exact with any number.
_DRAWS_BY_COST = ((4e4, 999), (5e6, 499), (math.inf, 199))
_LEAST_UNITS = 64  # a sampler handles so many at once
_COST_OF_A_MEAN = 20  # in candidates
_SLOPE_PAIRS_PER_CANDIDATE = 4
_MOST_COST = 1e10  # about 20 seconds
_MOST_COST_OF_DOUBT = 2e9  # of drawing more, to settle a p-value that is close to its level
_MOST_DRAWS_IN_DOUBT = 63_999
_GROWTH = 4  # of the draws each time, which halves the Monte Carlo error
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class SharpNull:
    """That an effect τ adds τ·dose to every outcome. Its test draws from `source`, and moves arms to their `partner`.

    Where no arms can be held fixed, there are no partners and the test is not exact: the arms' other differences are
    set to their estimates, and everything is redrawn. Studentized, that is valid in large samples (Wu and Ding, 2021).
    """

    trial: Trial
    weights: Array
    source: Source
    partner: Array | None

    @classmethod
    def of(cls, trial: Trial, weights: Array) -> "SharpNull":
        scheme = trial.mechanism.scheme
        partner = partners(trial.base, weights)
        if len(weights) == 2:
            return cls(trial, weights, scheme, partner)
        if partner is not None and isinstance(scheme, Scheme) and scheme.is_uniform:
            z = trial.base.people.to_units(trial.z)
            key = z.tobytes(), partner.tobytes()
            conditional = trial.mechanism.remembered(
                "redrawing", key, lambda: ConditionalRandomization.of(scheme, z, partner)
            )
            if conditional.randomization_set.failure is None:
                return cls(trial, weights, conditional, partner)
        return cls(trial, weights, scheme, None)

    @property
    def is_exact(self) -> bool:
        return self.partner is not None

    @property
    def z(self) -> Array:
        """The observed assignment of the units."""
        return self.trial.base.people.to_units(self.trial.z)

    @property
    def mirror(self) -> Array:
        """That with partners exchanged."""
        return self.z if self.partner is None else self.partner[self.z]

    def blocks(self) -> Array:
        """A code for each person that no redrawing changes, or −1 for those who stay outside the contrast."""
        stratum = self.trial.base.stratum_of_people
        if self.partner is None:
            return stratum
        z = self.trial.z.astype(np.intp)
        return np.where(self.weights[z] != 0, stratum * len(self.weights) + np.minimum(z, self.partner[z]), -1)

    def as_tested(self, y: Array, x: Array) -> Array:
        """An exact test has no use for the arms outside the contrast. Any other takes out their estimated effects."""
        z = self.trial.z
        if self.is_exact:
            return np.where(self.weights[z] != 0, y, np.nan)
        effects = self._effects_of_arms(y, x)
        return y - (effects - dose_of(self.weights) * (self.weights @ effects))[z]

    def _effects_of_arms(self, y: Array, x: Array) -> Array:
        """Against the first, by least squares within strata."""
        arms = len(self.weights)
        seen = ~np.isnan(y)
        columns = np.column_stack([y, self.trial.z[:, None] == np.arange(1, arms), x])[seen]
        columns = centre_within(self.trial.base.stratum_of_people[seen], columns)
        slopes = np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
        return np.r_[0, slopes[: arms - 1]]


class Assignments:
    """The rows of some matrices of assignments, as bits if there are two arms."""

    def __init__(self, matrices: Iterable[Array], base: Base) -> None:
        self._base = base
        self._units = base.units
        self._is_packed = len(base.arms) == 2
        self._rows = np.concatenate([_packed(z, base) for z in matrices])

    def extend(self, matrices: Iterable[Array]) -> None:
        self._rows = np.concatenate([self._rows, *(_packed(z, self._base) for z in matrices)])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int | slice) -> Array:
        rows = self._rows[index]
        return np.unpackbits(rows, axis=-1, count=self._units).view(np.int8) if self._is_packed else rows

    def matrices(self, count: int) -> Iterator[Array]:
        """The first `count`."""
        at_once = max(_CELLS_AT_ONCE // self._units, 1)
        return (self[first : min(first + at_once, count)] for first in range(0, count, at_once))


def _packed(z: Array, base: Base) -> Array:
    return np.packbits(z, axis=-1) if len(base.arms) == 2 else z.astype(np.int8)


def independent_draws(
    source: Source, units: int, count: int, rng: np.random.Generator, first: int = 0
) -> Iterator[Array]:
    """As matrices. Mirror pairs tie with each other and not with the observed assignment, so they are not used.

    A shorter list is the start of a longer one, so those before the `first` can be skipped.
    """
    seeds = np.array(inputs.seeds(rng, count), dtype=np.uint64)
    at_once = max(_CELLS_AT_ONCE // units, 1)
    return (source.independent_draws(seeds[start : start + at_once]) for start in range(first, count, at_once))


@dataclass(frozen=True)
class Reference:
    """If `exact`, these with the observed assignment are all that the test can draw. Otherwise they are `draws`."""

    assignments: Callable[[], Iterable[Array]]  # matrices of them
    exact: bool
    draws: int = 0
    cost: float = 0.0  # of each

    @property
    def affordable(self) -> bool:
        return self.draws * self.cost <= _MOST_COST

    def more_draws(self, level: float, tests: int = 1) -> int | None:
        """How many to try next for a p-value that is in doubt at this level, if so many tests can afford more."""
        if self.exact:
            return None
        wanted = _GROWTH * (self.draws + 1) - 1
        if 2 / (self.draws + 1) > level:  # these draws could not reject at all
            return wanted if wanted * self.cost <= _MOST_COST else None
        most = min(wanted, _MOST_DRAWS_IN_DOUBT, int(_MOST_COST_OF_DOUBT / self.cost / tests))
        return most if most > 2 * self.draws else None


def reference_for(null: SharpNull, slopes: int, alpha: float, seed: int, least: int = 0) -> Reference:
    """For the test inside an interval, whose statistic fits so many `slopes`. Tests with one `least` share theirs."""
    randomization_set = null.source.randomization_set
    most_listed = max(_MOST_LISTED, _LISTED_IN_THE_TAIL / alpha, least)
    if null.source.is_uniform and randomization_set.listed is not None and len(randomization_set.listed) <= most_listed:
        return Reference(lambda: [randomization_set.all_but(null.z)], exact=True)
    per_unit = randomization_set.tries + _COST_OF_A_MEAN + slopes**2 / _SLOPE_PAIRS_PER_CANDIDATE
    cost = max(null.trial.base.units, _LEAST_UNITS) * per_unit
    count = next(draws for most, draws in _DRAWS_BY_COST if cost <= most)
    if 2 / (count + 1) > alpha:
        count = math.ceil(_DRAWN_IN_THE_TAIL / alpha)
    count = max(count, least)
    return Reference(lambda: _drawn(null, count, seed), exact=False, draws=count, cost=cost)


def _drawn(null: SharpNull, count: int, seed: int) -> Iterator[Array]:
    mechanism = null.trial.mechanism
    # Keyed by z, so that the luck of one set of draws does not hold for every experiment under a design.
    own_seed = stream_seed("reference", seed, _packed(null.z, mechanism.base).tobytes().hex())
    key = null.source, own_seed

    def draws_from(first: int) -> Iterator[Array]:
        return independent_draws(null.source, mechanism.base.units, count, np.random.default_rng(own_seed), first)

    kept = mechanism.remembered("draws", key, lambda: Assignments(draws_from(0), mechanism.base))
    if len(kept) < count:
        kept.extend(draws_from(len(kept)))
    return kept.matrices(count)
