"""Where a job's assignments come from: one of our designs, or the user's function."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.scheme import Scheme
from rerand.design.thresholds import chi2_quantile
from rerand.inference.design_law import DesignLaw, complete_law, law_of
from rerand.study.dgps.base import Population
from rerand.study.own_functions import DESIGN, OwnFunction, described, failure_of
from rerand.study.simulate.specs import Job


@dataclass(frozen=True)
class Assignment:
    """`z` has each person's arm, and `base` is the randomization that the analysis assumes."""

    z: Array
    base: Base
    candidates: int | None  # scored to find it, if that is known


class Assigner(Protocol):
    law: DesignLaw

    @property
    def scheme(self) -> Scheme | None:
        """None for the user's function."""

    def assign(self, draw: int) -> Assignment | str:
        """Or the reason why this draw has none."""

    def printed_bound(self) -> float:
        """The a of the paper's printed law, for a design that balances anything."""


def assigner_of(job: Job, population: Population, columns: list[int], key: int) -> Assigner:
    """`key` names the random streams of its draws."""
    kind = _ByFunction if job.design.function else _ByScheme
    return kind(job, population, columns, key)


class _ByScheme:
    def __init__(self, job: Job, population: Population, columns: list[int], key: int) -> None:
        self.job = job
        self.seed_of = partial(stream_seed, key, "assignment")
        self.scheme = job.scheme(population, columns)
        self.scheme.draw(stream_seed, 0)  # refuses a hopeless design, and loads the kernels untimed
        self.law = law_of(self.scheme)

    def assign(self, draw: int) -> Assignment:
        z, scored = self.scheme.draw(self.seed_of, draw)
        return Assignment(self.scheme.base.people.from_units(z), self.scheme.base, scored)

    def printed_bound(self) -> float:
        """The χ² quantile, or the design's threshold on the scale where its criterion averages d, as χ²_d does."""
        d = self.law.balanced.shape[1]
        if self.job.printed_bound == "chi2":
            return chi2_quantile(self.scheme.acceptance, d)
        return d * sum(self.scheme.thresholds) / sum(float(np.sum(b.lengths**2)) for b in self.scheme.blocks)


class _ByFunction:
    """The function is called once for each stratum. Where clusters are assigned, a row of x is a cluster's mean.

    We know no law for it, so intervals are those of plain randomization with the arms' realised sizes.
    """

    scheme = None

    def __init__(self, job: Job, population: Population, columns: list[int], key: int) -> None:
        assert job.design.function is not None
        self.function = OwnFunction(DESIGN, job.design.function, job.design.parameters)
        self.key = key
        self.base = job.base(population)
        self.law = complete_law(self.base.units, known=False)
        self.x = population.x[:, columns]
        if self.base.cluster is not None:
            self.x = self.base.people.totals(self.x) / self.base.sizes[:, None]
        self.strata = [np.flatnonzero(self.base.stratum == code) for code in range(len(self.base.counts))]

    def assign(self, draw: int) -> Assignment | str:
        z = np.empty(self.base.units, dtype=np.int8)
        try:
            for code, units in enumerate(self.strata):
                seed = stream_seed(self.key, "assignment", draw, code)
                returned = self.function(seed, x=self.x[units], n_treated=int(self.base.counts[code, 1]))
                z[units] = self._codes_in(returned, len(units))
        except Exception as error:
            return f"the design failed with {failure_of(error)}"
        base = self.base if self.base.holds(z) else Base.of(self.base.arms, self.base.stratum, z, self.base.cluster)
        if base.counts.min() < 1 or base.counts.sum(axis=0).min() < 2:
            return "the design left an arm with fewer than two units, or a stratum without an arm"
        return Assignment(base.people.from_units(z), base, None)

    def _codes_in(self, returned: Any, units: int) -> Array:
        try:
            z = np.asarray(returned, dtype=float)
        except (TypeError, ValueError):
            raise self.function.wrong_return(f"{described(returned)} that does not hold numbers") from None
        if returned is not None and z.shape in ((), (units,)) and np.isnan(z).any():
            raise FloatingPointError("it returned NaN")
        if z.shape != (units,):
            what = described(z if z.ndim else returned)
            raise self.function.wrong_return(f"{what} for {units} rows")
        if len(strays := z[(z != 0) & (z != 1)]):
            raise self.function.wrong_return(f"the value {strays[0]:g}")
        return z

    def printed_bound(self) -> float:
        return np.inf
