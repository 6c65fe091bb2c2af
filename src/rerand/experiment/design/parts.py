"""What a design was made from, which is what its file records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment import inputs, labels
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.groups import Layout
from rerand.experiment.design.rerandomization import RuleOptions


class PreviousWave(NamedTuple):
    """`z` is everyone's assignment so far."""

    parts: "Parts"
    z: Array


@dataclass(frozen=True)
class Parts:
    """`frame` and `layout` are the newest wave's. `group_columns` names the columns of its strata and clusters.

    `ids` are everyone's, if the design was loaded from a file that has them.
    """

    frame: pd.DataFrame
    layout: Layout
    group_columns: dict[str, list[str]]
    rule: RuleOptions
    before: PreviousWave | None
    mechanism: Mechanism
    ids: pd.Index | None = None

    @cached_property
    def indexes(self) -> dict[str, pd.Index | None]:
        """The labels by which a user's Series may know everyone, in the design's order."""
        index = self.mechanism.index
        # X's order was checked by its fingerprints. So if its labels look like shuffled ids, they are something else.
        is_ambiguous = index is not None and self.ids is not None and inputs.are_in_other_orders(index, self.ids)
        return {"the design's X": index, "the design's ids": None if is_ambiguous else self.ids}

    @property
    def n_treated(self) -> int:
        base = self.layout.base
        return round(base.units - base.p[:, 0].sum())

    @property
    def clusters_so_far(self) -> list[str]:
        return [*(self.before.parts.clusters_so_far if self.before else []), *self.layout.clusters]

    @property
    def sets_so_far(self) -> int:
        """How many matched sets there are, earlier waves included."""
        return (self.before.parts.sets_so_far if self.before else 0) + len(self.layout.matched_within or [])

    def drawn_by(self, seed: int) -> Array:
        """Everyone's assignment, with the newest wave's as `Design.draw` gives it for this seed."""
        z = next(self.mechanism.draws(1, inputs.generator(seed)))
        return self.everyones_codes(self.layout.base.people.from_units(z).astype(int))

    def everyones_codes(self, z: Any) -> Array:
        """A later wave's assignment may come with or without the earlier waves'."""
        base = self.mechanism.base
        codes = labels.assignment(z, base.arms)
        if self.before and len(codes) == len(self.frame):
            newest = {name: own[len(self.before.z) :] for name, own in self.indexes.items() if own is not None}
            inputs.check_same_order(newest | {"z": inputs.index_of(z)})
            return np.concatenate([self.before.z, codes])
        if len(codes) != len(base.people):
            raise RerandError(f"z has {len(codes)} units, but the design has {len(self.frame)}.")
        inputs.check_same_order(self.indexes | {"z": inputs.index_of(z)})
        return codes
