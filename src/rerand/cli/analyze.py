"""`rerand analyze`."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand.cli import output
from rerand.cli.assign import design_path
from rerand.cli.design_file import DesignFile
from rerand.experiment.analysis import Estimate, estimate
from rerand.experiment.testing import RandomizationTest, randomization_test
from rerand.tables.cells import name_key
from rerand.tables.reading import read_table


def analyze(
    outcomes: Path, *, outcome: str, treatment: str | None, treated_label: str | None, design_file: Path | None,
    units: Path | None, id_column: str | None, adjust: list[str], categorical: list[str], variance: str,
    model: dict[str, Any], test: dict[str, Any] | None, as_json: bool, reading: dict[str, str | None],
) -> None:  # fmt: skip
    record = DesignFile.read(design_file) if design_file else None
    if units and not record:
        raise RerandError("--units supplies a design's covariates, so it needs --design.")
    column = treatment or (record.treatment_column if record else "treatment")
    table = read_table(outcomes, [outcome, column], **reading)
    roles = [table.find(name) if table.matches(name) else name for name in (outcome, column, *adjust)]
    if len(set(roles)) < len(roles):
        raise RerandError(f"'{max(roles, key=roles.count)}' is named twice among outcome, treatment and --adjust.")
    order, design, covariate_table, verified = np.arange(len(table.rows)), None, table, pd.DataFrame()
    y = table.numbers(outcome)
    notes: list[str] = []
    if record:
        order, z = record.order(table, id_column), record.z
        if treatment or table.matches(column):
            record.check_assignment(table.treatment(column, treated_label)[order], outcomes)
        else:
            notes.append(f"{outcomes} has no column '{column}', so the design's assignment is used.")
        covariate_table = read_table(units, record.covariate_names, **reading | {"sheet": None}) if units else table
        verified = record.covariates_in(covariate_table, None if units else id_column)
        design = record.rebuild(verified)
        notes += design.notes
    else:
        z = table.treatment(column, treated_label)
        if id_column:
            table.ids(id_column)  # refuses duplicates
        if design_path(outcomes).exists():
            notes.append(f"{design_path(outcomes)} exists but was not used; give it with --design.")

    def covariate(name: str) -> pd.Series:
        """One of the design's own as it was verified; any other from the table that has it."""
        for own in verified:
            if name_key(own) == name_key(name) and name not in categorical:
                return verified[own]
        source = table if table.matches(name) else covariate_table
        rows = record.order(source) if record and source is not table else order
        as_labels = [name] if name_key(name) in map(name_key, categorical) else []
        return source.covariates([name], as_labels)[name].iloc[rows].reset_index(drop=True)

    covariates = pd.DataFrame({name: covariate(name) for name in adjust}) if adjust else None
    with output.progress_bar("Estimating"):
        fit = estimate(y[order], z, design, adjust=covariates, variance=variance, **model)
    tested = None
    if test:
        with output.progress_bar("Redrawing assignments", None if test["interval"] else test["draws"] + 1) as progress:
            tested = randomization_test(y[order], z, design, adjust=covariates, progress=progress, **model, **test)
    notes = [*table.notes, *covariate_table.notes, *notes, *fit.notes, *(tested.notes if tested else ())]
    output.print_notes(notes)
    if as_json:
        more = {"randomization_test": dataclasses.asdict(tested)} if tested else {}
        output.print_json(dataclasses.asdict(fit) | {"notes": list(dict.fromkeys(notes))} | more)
    else:
        output.print_table(
            _summary(
                fit,
                tested,
                f"{design.criterion}, {design.sampler} sampler" if design else "complete randomization",
            )
        )


def _summary(fit: Estimate, tested: RandomizationTest | None, design: str) -> list[list[str]]:
    decimals = max(0, 3 - math.floor(math.log10(fit.design_std_error))) if fit.design_std_error else 4
    level = f"{100 * (1 - fit.alpha):g}%"

    def shown(value: float) -> str:
        return f"{value:z.{decimals}f}" if decimals <= 10 else f"{value:.5g}"

    gain = f" ({shown(fit.design_std_error)} with the design's gain)" if fit.r2 else ""
    rows = [
        ["Design", f"{design}; {fit.n_treated} of {fit.n} units treated"],
        [
            "Method",
            fit.method + (f", adjusted for {', '.join(fit.adjusted_for)}" if fit.adjusted_for else ""),
        ],
        ["Estimate", shown(fit.estimate)],
        ["Standard error", shown(fit.std_error) + gain],
        [f"{level} interval", f"{shown(fit.ci_low)} to {shown(fit.ci_high)}"],
        ["p-value", f"{fit.p_value:.3g}"],
    ]
    if tested:
        rows.append(
            [
                "Randomization p-value",
                f"{tested.p_value:.3g} ({'all ' * tested.exact}{tested.draws} assignments)",
            ]
        )
        if tested.ci_low is not None and tested.ci_high is not None:
            rows.append([f"Randomization {level} interval", f"{shown(tested.ci_low)} to {shown(tested.ci_high)}"])
    return rows
