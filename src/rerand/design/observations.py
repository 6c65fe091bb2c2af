"""The rows of the data. A design assigns units, and an analysis averages over rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows, which are usually people, in so many assignment `units`. Every unit has a row.

    `cluster` has each row's unit, or is None if the rows are the units.
    `weight` says how much each row counts in an average, or is None if all count alike.
    """

    units: int
    cluster: Array | None = None
    weight: Array | None = None

    @classmethod
    def in_clusters(cls, rows: int, cluster: Array | None) -> "Observations":
        return cls(rows if cluster is None else int(cluster.max()) + 1, cluster)

    def __len__(self) -> int:
        return self.units if self.cluster is None else len(self.cluster)

    @property
    def unit(self) -> Array:
        """Each row's."""
        return self.from_units(np.arange(self.units))

    @property
    def unit_noun(self) -> str:
        return "unit" if self.cluster is None else "cluster"

    def from_units(self, values: Array) -> Array:
        """Each row gets its unit's value. The units run along the last axis."""
        return values if self.cluster is None else values[..., self.cluster]

    def to_units(self, values: Array) -> Array:
        """Each unit gets the value of its first row."""
        return values if self.cluster is None else values[..., self._first_rows]

    def agree_within_units(self, values: Array) -> bool:
        return np.array_equal(self.from_units(self.to_units(values)), values)

    @cached_property
    def _first_rows(self) -> Array:
        return np.unique(self.unit, return_index=True)[1]

    @property
    def is_weighted(self) -> bool:
        return self.weight is not None

    @cached_property
    def total_weight(self) -> float:
        return len(self) if self.weight is None else float(self.weight.sum())

    def weighted(self, values: Array) -> Array:
        """Each row's value, or values, times its weight."""
        return values if self.weight is None else (values.T * self.weight).T

    def mean(self, values: Array) -> Array:
        return np.average(values, axis=0, weights=self.weight)

    def about_the_mean(self, centred: Array) -> Array:
        """Columns whose plain mean is 0, moved so that their weighted mean is."""
        return centred if self.weight is None else centred - self.mean(centred)

    def totals(self, values: Array) -> Array:
        """Each unit's part in the mean of these values."""
        values = self.weighted(values)
        sums = values if self.cluster is None else sums_by(self.cluster, values, self.units)
        return sums / self.total_weight

    def any_by_unit(self, is_true: Array) -> Array:
        return self.totals(is_true) > 0

    def in_units(self, kept: Array) -> "Observations":
        """The rows of the units that are kept, which are numbered anew."""
        rows = self.from_units(kept)
        cluster = None if self.cluster is None else (np.cumsum(kept) - 1)[self.cluster[rows]]
        weight = None if self.weight is None else self.weight[rows]
        return Observations(int(kept.sum()), cluster, weight)
