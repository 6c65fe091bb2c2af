"""The assignment mechanism: how it draws, each unit's probability of each arm, and the balance that it leaves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.encoding import Encoded, no_covariates
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment import inputs
from rerand.inference.asymptotics import Asymptotics, asymptotics_of
from rerand.inference.waves import asymptotics_of_waves

Value = TypeVar("Value")
_EXTREME = 0.2  # of an arm's share
_EXPECTED_HITS = 100  # in the smallest arm, when checking
_MOST_WORK = 2e9  # units × candidates, a few seconds
_FEW_ASSIGNMENTS = 1000
# A unit is checked long before its chance is extreme, since the normal limit is rough for it.
_HIGH_LEVERAGE = 0.4
_LOG_ODDS_MOVED = 0.25


@dataclass(frozen=True)
class Mechanism:
    """The people's encoded covariates and labels, and the scheme that assigns them, earlier waves included.

    `index` is that of the user's X, and `ids` are those of a design file. `strata` and `clusters` label the base's.
    """

    encoded: Encoded
    index: pd.Index | None
    scheme: Scheme | Waves
    fills_blanks: bool = False  # the scheme balances `differences.safe_to_balance`, not the encoded columns
    earlier: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int8))  # the assignment of earlier waves' units
    thresholds: tuple[float, ...] = ()  # of the newest wave
    options: dict[str, Any] = field(default_factory=dict)  # the criterion's and sampler's, by the encoded columns
    strata: Sequence[str] = ()
    clusters: Sequence[str] = ()
    group_columns: dict[str, list[str]] = field(default_factory=dict)  # the newest wave's, by argument of `Design`
    ids: pd.Index | None = None
    _memory: dict[str, tuple[tuple, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, scheme: Scheme) -> "Mechanism":
        """With no covariates to adjust for by default."""
        return cls(no_covariates(len(scheme.base.people)), None, scheme)

    @classmethod
    def complete(cls, base: Base) -> "Mechanism":
        return cls.of(Scheme(np.empty((len(base.people), 0)), base, criterion="complete"))

    @property
    def base(self) -> Base:
        return self.scheme.base

    @property
    def newest(self) -> Base:
        """That of the last wave, or of everyone."""
        return self.scheme.later[-1].base if isinstance(self.scheme, Waves) else self.base

    @cached_property
    def asymptotics(self) -> Asymptotics:
        return asymptotics_of_waves(self.scheme) if isinstance(self.scheme, Waves) else asymptotics_of(self.scheme)

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Assignments of the newest units. A sampler may draw them in pairs."""
        seeds = inputs.seeds(rng, count)
        if isinstance(self.scheme, Waves):
            wave = self.scheme.later[-1]
            bound = wave.bound(self.earlier)
            return (wave.find(self.earlier, seed, bound) for seed in seeds)
        return (self.scheme.draw(seeds.__getitem__, index)[0] for index in range(count))

    def drawn_by(self, seed: int) -> Array:
        """Everyone's assignment, with the newest wave's as `Design.draw` gives it for this seed."""
        z = next(self.draws(1, inputs.generator(seed)))
        return self.everyones_codes(self.newest.people.from_units(z).astype(int))

    @property
    def earlier_people(self) -> Array:
        """The arms of the people of earlier waves."""
        return self.earlier[self.base.people.unit[: len(self.base.people) - len(self.newest.people)]]

    @cached_property
    def indexes(self) -> dict[str, pd.Index | None]:
        """The labels by which a user's Series may know everyone, in the design's order."""
        index = self.index
        # X's order was checked by its fingerprints. So if its labels look like shuffled ids, they are something else.
        is_ambiguous = index is not None and self.ids is not None and inputs.are_in_other_orders(index, self.ids)
        return {"the design's X": index, "the design's ids": None if is_ambiguous else self.ids}

    @property
    def named_ids(self) -> pd.Series | None:
        """Those of the design file, or X's index if that has a name."""
        if self.ids is not None:
            return self.ids.to_series()
        index = self.index
        return index.to_series() if index is not None and index.name is not None and index.is_unique else None

    def everyones_codes(self, z: Any) -> Array:
        """A later wave's assignment may come with or without the earlier waves'."""
        codes = inputs.assignment(z, self.base.arms)
        earlier = self.earlier_people
        if len(earlier) and len(codes) == len(self.newest.people):
            newest = {name: own[len(earlier) :] for name, own in self.indexes.items() if own is not None}
            inputs.check_same_order(newest | {"z": inputs.index_of(z)})
            return np.concatenate([earlier, codes])
        if len(codes) != len(self.base.people):
            raise RerandError(f"z has {len(codes)} units, but the design has {len(self.newest.people)}.")
        inputs.check_same_order(self.indexes | {"z": inputs.index_of(z)})
        return codes

    def can_permute(self, z: Array) -> bool:
        """Whether the base randomization can give this assignment of the people."""
        return self.base.people.agree_within_units(z) and self.base.holds(self.base.people.to_units(z))

    def accepts(self, z: Array) -> bool:
        return self.can_permute(z) and self.scheme.accepts(self.base.people.to_units(z))

    def remembered(self, name: str, key: tuple, compute: Callable[[], Value]) -> Value:
        """The last of its name is kept, since each outcome and method asks for it again."""
        if name not in self._memory or self._memory[name][0] != key:
            self._memory[name] = key, compute()
        return self._memory[name][1]


def arm_means(base: Base, z: Array, values: Array) -> Array:
    """Arm × column. People are weighted by the inverse of their chance of their arm, and NaN rows are left out."""
    weights = 1 / base.probability_of(z)
    seen = ~np.isnan(values).any(axis=1)
    members = [seen & (z == arm) for arm in range(len(base.arms))]
    return np.array([weights[own] @ values[own] / weights[own].sum() for own in members])


def balance_table(mechanism: Mechanism, z: Array) -> pd.DataFrame:
    names = mechanism.base.arms.names
    x = mechanism.encoded.matrix
    if empty := [name for code, name in enumerate(names) if not (z == code).any()]:
        raise RerandError("z puts every unit in one arm." if len(names) == 2 else f"z has no unit in '{empty[0]}'.")
    means = arm_means(mechanism.base, z, x)
    shown = [1, 0] if len(names) == 2 else range(len(names))
    table = pd.DataFrame(
        {f"mean_{names[arm]}": means[arm] for arm in shown}, index=pd.Index(mechanism.encoded.columns, name="covariate")
    )
    difference = means[1] - means[0] if len(names) == 2 else np.ptp(means, axis=0)
    return table.assign(standardized_difference=difference / x.std(axis=0, ddof=1))


def standardized_differences(mechanism: Mechanism, z: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate × usual contrast, in standard deviations: under `z`, and its SD under the base randomization."""
    base = mechanism.base
    x = mechanism.encoded.matrix
    scale = x.std(axis=0, ddof=1)
    means = arm_means(base, z, x)
    totals = base.covariates(x)[:, :-1]
    differences = {}
    sds = {}
    for contrast in base.arms.usual_contrasts():
        differences[contrast.name] = contrast.weights @ means / scale
        sds[contrast.name] = base.sd_of_differences(contrast.weights, totals) / scale
    return pd.DataFrame(differences, mechanism.encoded.columns), pd.DataFrame(sds, mechanism.encoded.columns)


def exact_probabilities(mechanism: Mechanism) -> Array | None:
    scheme = mechanism.scheme
    base = mechanism.newest
    if isinstance(scheme, Waves):
        return None if scheme.later[-1].balances else base.p
    if not scheme.blocks or (base.has_equal_arms and scheme.treats_arms_alike):
        return base.p
    if scheme.is_uniform and scheme.randomization_set.listed is not None:
        return np.column_stack(
            [np.mean(scheme.randomization_set.listed == arm, axis=0) for arm in range(len(base.arms))]
        )
    return None


def simulated_probabilities(mechanism: Mechanism, draws: int, rng: np.random.Generator) -> Array:
    hits = np.zeros(mechanism.newest.p.shape)
    units = np.arange(len(hits))
    for z in mechanism.draws(draws, rng):
        hits[units, z] += 1
    return hits / draws


def probability_notes(mechanism: Mechanism) -> Iterator[str]:
    """Balance ties an unusual unit to the larger arm, where it moves the mean less."""
    scheme = mechanism.scheme
    base = mechanism.base
    assert isinstance(scheme, Scheme)
    chances = exact_probabilities(mechanism)
    draws = 0
    if chances is None:
        suspects = _suspects(scheme)
        if not suspects.any():
            return
        draws = math.ceil(_EXPECTED_HITS / base.p.min())
        if draws * scheme.randomization_set.tries * scheme.n > _MOST_WORK:
            yield (
                f"The covariates of {_named(mechanism, suspects)} are unusual enough that the design may keep them "
                "out of the smaller arm. Design.probabilities() gives their chances; equal arms make all the same."
            )
            return
        chances = simulated_probabilities(mechanism, draws, np.random.default_rng(0))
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
    if scheme.randomization_set.count < _FEW_ASSIGNMENTS:
        return np.ones(scheme.n, dtype=bool)
    leverage = scheme.imbalance.leverage()
    odds = base.p.max(axis=1) / base.p.min(axis=1)
    return (leverage > _HIGH_LEVERAGE) | (leverage * (odds - 1 / odds) / 2 > _LOG_ODDS_MOVED * (1 - leverage))


def _named(mechanism: Mechanism, units: Array) -> str:
    chosen = mechanism.base.people.from_units(units)
    if mechanism.index is None:
        return f"position(s) {listing(np.flatnonzero(chosen), 10)}"
    return f"{mechanism.index.name or 'row(s)'} {listing(mechanism.index[chosen], 10)}"
