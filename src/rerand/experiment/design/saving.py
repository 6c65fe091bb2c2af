"""From a `Design` to its design file, and back."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._files import write_text
from rerand._types import Array
from rerand._version import __version__
from rerand.design.arms import Arms
from rerand.design.encoding import as_frame, typed
from rerand.design.split_plot import SplitPlot
from rerand.experiment import inputs
from rerand.experiment.design.design import Design, everyones_codes, ids_of, mechanism_of, parts_of, remember_file
from rerand.experiment.records import table_matching
from rerand.experiment.records.design_file import Covariate, DesignFile, Structure, as_digits
from rerand.tables.table import Table


def record_of(design: Design, z: Array | None, seed: int | None, ids: pd.Series | None, treatment: str) -> DesignFile:
    """`z` and `ids` are everyone's, earlier waves first."""
    parts, earlier = parts_of(design), None
    rule, id_column = parts.rule, None if ids is None else str(ids.name)
    if parts.before:
        before, earlier_z = parts.before
        earlier = record_of(before, earlier_z, None, None if ids is None else ids.iloc[: len(earlier_z)], treatment)
    record = DesignFile(
        format=3,
        rerand=__version__,
        seed=seed,
        criterion=rule.criterion,
        acceptance=rule.acceptance,
        threshold_method=rule.threshold if isinstance(rule.threshold, str) else "given",
        thresholds=list(design.thresholds),
        sampler=rule.sampler,
        options={name: _plain(name, value) for name, value in parts.assembled.options.items()},
        n_treated=design.n_treated,
        id_column=id_column,
        treatment_column=treatment,
        decimal=None,
        covariates=[Covariate.of(typed(parts.frame[name])) for name in parts.frame],
        encoded_columns=list(design.columns),
        ids=None if ids is None else ids.tolist(),
        assignment=None if z is None else as_digits(z),
        missing_indicators="auto" if mechanism_of(design).fills_gaps else "all",
        n=mechanism_of(design).base.people,
        structure=_structure(design),
        earlier=earlier,
    )
    return record.in_lowest_format()


def _structure(design: Design) -> Structure | None:
    parts = parts_of(design)
    base = parts.layout.base
    if base.is_simple and base.arms == Arms():
        return None
    return Structure(
        arms=list(base.arms.names),
        factors=list(base.arms.factors),
        whole_plot_factors=list(base.whole_factors) if isinstance(base, SplitPlot) else [],
        strata=parts.layout.strata,
        counts=base.counts.tolist(),
        stratum=base.of_people(base.stratum).tolist() if len(base.counts) > 1 else None,
        cluster=None if base.cluster is None else base.cluster.tolist(),
        columns={kind: names for kind, names in parts.group_columns.items() if names},
    )


def _plain(name: str, value: Any) -> Any:
    if callable(value):
        raise RerandError(f"a design whose {name} is a function cannot be saved; give its value instead.")
    if isinstance(value, list | tuple | range):
        return [_plain(name, item) for item in value]
    return np.asarray(value).tolist()


def rebuild(record: DesignFile, frame: pd.DataFrame) -> Design:
    """`frame` has everyone's covariates, earlier waves first."""
    first, structure = record.first, record.structure
    arguments: dict[str, Any] = {"n_treated": record.n_treated, "threshold": record.thresholds}
    if structure:
        arguments = structure.arguments(first) | {"threshold": record.thresholds}
    if record.earlier:
        arguments |= {"after": rebuild(record.earlier, frame.iloc[:first]), "threshold": "auto"}
    design = Design(
        frame.iloc[first:],
        criterion=record.criterion,
        acceptance=record.acceptance,
        sampler=record.sampler,
        missing_indicators=record.missing_indicators,
        **arguments,
        **record.options,
    )
    if structure and parts_of(design).layout.base.counts.tolist() != structure.counts:
        raise RerandError("the design file is damaged: its counts do not fit its strata.")
    z = None if record.assignment is None else record.z[first:]
    remember_file(design, z, record.labels.to_series() if record.ids else None, structure.columns if structure else {})
    return design


def save(
    design: Design, path: str | os.PathLike[str], z: Any, seed: int | None, ids: Any, treatment: str, overwrite: bool
) -> None:
    path, mechanism = Path(path), mechanism_of(design)
    if path.exists() and not overwrite:
        raise RerandError(f"{path} already exists. Choose another name, or give overwrite=True.")
    codes = None
    if seed is not None:
        seed = check.integer("seed", seed, 0)
        codes = everyones_codes(design, design.draw(rng=seed))
        if z is not None and (everyones_codes(design, z) != codes).any():
            raise RerandError(f"seed {seed} does not give z; leave one of them out.")
    elif z is not None or design.assignment is not None:
        codes = everyones_codes(design, design.assignment if z is None else z)
        if not mechanism.accepts(codes):
            raise RerandError("z cannot have come from this design, so it was not saved.")
    if ids is None and (known := ids_of(design)) is not None:
        ids = pd.Index(known)
    if ids is not None:
        name = getattr(ids, "name", None) or "id"
        if np.ndim(ids) != 1 or len(ids) != mechanism.base.people:
            raise RerandError(f"ids must have one value for each of the {mechanism.base.people} units, in every wave.")
        inputs.check_same_order({"the design's X": mechanism.index, "ids": inputs.index_of(ids)})
        ids = pd.Series(Table.of_frame("ids", pd.DataFrame({"id": list(ids)})).ids("id"), name=name)
    write_text(path, record_of(design, codes, seed, ids, treatment).as_json())


def load(path: str | os.PathLike[str], X: Any) -> Design:
    record, frame = DesignFile.read(Path(path)), as_frame(X)
    if len(frame) != record.size:
        raise RerandError(f"X has {len(frame)} rows, but the design has {record.size} units.")
    named = frame.reset_index() if frame.index.name is not None and frame.index.name not in frame else frame
    table = Table.of_frame("X", named.rename(columns=str))
    if absent := [name for name in record.covariate_names if not table.matches(name)]:
        raise RerandError(f"X lacks the design's covariates {listing(absent)}.")
    if record.ids:
        table_matching.check_order(record.labels.to_series(), table)
    covariates = _as_given(record, frame)
    if covariates is None:
        covariates = table_matching.covariates_as_read(record, table)
    return rebuild(record, covariates.set_axis(frame.index) if inputs.index_of(X) is not None else covariates)


def _as_given(record: DesignFile, frame: pd.DataFrame) -> pd.DataFrame | None:
    """The covariates, if they match without being read as a file's cells would be."""
    try:
        given = frame[record.covariate_names].astype(dict.fromkeys(record.categorical, "category"))
        for wave in record.waves():
            if not all(
                item.describes(typed(given[item.name].iloc[wave.first : wave.size])) for item in wave.covariates
            ):
                return None
    except (KeyError, RerandError):
        return None
    return given
