"""From a design's parts to its design file."""

from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array
from rerand._version import __version__
from rerand.design.arms import Arms
from rerand.design.encoding import typed
from rerand.design.split_plot import SplitPlot
from rerand.experiment import inputs
from rerand.experiment.design.parts import Parts
from rerand.experiment.records.design_file import Covariate, DesignFile, Structure, as_digits
from rerand.tables.table import Table


def record_of(parts: Parts, z: Array | None, seed: int | None, ids: pd.Series | None, treatment: str) -> DesignFile:
    """`z` and `ids` are everyone's, earlier waves first."""
    rule = parts.rule
    mechanism = parts.mechanism
    earlier = None
    if parts.before:
        earlier_ids = None if ids is None else ids.iloc[: len(parts.before.z)]
        earlier = record_of(parts.before.parts, parts.before.z, None, earlier_ids, treatment)
    record = DesignFile(
        format=3,
        rerand=__version__,
        seed=seed,
        criterion=rule.criterion,
        acceptance=rule.acceptance,
        threshold_method=rule.threshold if isinstance(rule.threshold, str) else "given",
        thresholds=list(mechanism.thresholds),
        sampler=rule.sampler,
        options={name: _plain(name, value) for name, value in mechanism.options.items()},
        n_treated=parts.n_treated,
        id_column=None if ids is None else str(ids.name),
        treatment_column=treatment,
        decimal=None,
        covariates=[Covariate.of(typed(parts.frame[name])) for name in parts.frame],
        encoded_columns=list(mechanism.encoded.columns),
        ids=None if ids is None else ids.tolist(),
        assignment=None if z is None else as_digits(z),
        missing_indicators="auto" if mechanism.fills_gaps else "all",
        n=len(mechanism.base.people),
        structure=_structure(parts),
        earlier=earlier,
    )
    return record.in_lowest_format()


def _structure(parts: Parts) -> Structure | None:
    base = parts.layout.base
    structure = Structure(
        arms=list(base.arms.names),
        factors=list(base.arms.factors),
        whole_plot_factors=list(base.whole_factors) if isinstance(base, SplitPlot) else [],
        strata=parts.layout.strata,
        counts=base.counts.tolist(),
        stratum=base.people.from_units(base.stratum).tolist() if len(base.counts) > 1 else None,
        cluster=None if base.cluster is None else base.cluster.tolist(),
        columns={kind: names for kind, names in parts.group_columns.items() if names},
        matched_within=parts.layout.matched_within,
    )
    says_nothing = base.arms == Arms() and structure.stratum is None and structure.cluster is None
    return None if says_nothing and not structure.matched_within else structure


def _plain(name: str, value: Any) -> Any:
    if callable(value):
        raise RerandError(f"a design whose {name} is a function cannot be saved; give its value instead.")
    if isinstance(value, list | tuple | range):
        return [_plain(name, item) for item in value]
    return np.asarray(value).tolist()


def checked_ids(ids: Any, known: pd.Series | None, parts: Parts) -> pd.Series | None:
    """As text, by default those that the design has `known` all along."""
    if ids is None and known is None:
        return None
    ids = pd.Index(known) if ids is None else ids
    people = len(parts.mechanism.base.people)
    if np.ndim(ids) != 1 or len(ids) != people:
        raise RerandError(f"ids must have one value for each of the {people} units, in every wave.")
    inputs.check_same_order(parts.indexes | {"ids": inputs.index_of(ids)})
    texts = Table.of_frame("ids", pd.DataFrame({"id": list(ids)})).ids("id")
    return pd.Series(texts, name=getattr(ids, "name", None) or "id")
