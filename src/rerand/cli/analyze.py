"""`rerand analyze`."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand.cli import output
from rerand.cli.assign import design_path
from rerand.cli.design_file import DesignFile
from rerand.experiment.analysis import Estimate, estimate
from rerand.experiment.testing import RandomizationTest, randomization_test
from rerand.tables.reading import read_table


def analyze(
    outcomes: Path, *, outcome: str, treatment: str | None, treated_label: str | None, design_file: Path | None,
    units: Path | None, id_column: str | None, adjust: list[str], categorical: list[str], variance: str,
    model: dict[str, Any], test: dict[str, Any] | None, as_json: bool, reading: dict[str, str | None],
) -> None:  # fmt: skip
    record = DesignFile.read(design_file) if design_file else None
    if units and not record:
        raise RerandError("--units supplies a design's covariates, so it needs --design.")
    treatment = treatment or (record.treatment_column if record else "treatment")
    table = read_table(outcomes, [outcome, treatment], **reading)
    roles = [table.find(name) for name in (outcome, treatment, *(name for name in adjust if table.matches(name)))]
    if len(set(roles)) < len(roles):
        raise RerandError(
            f"'{max(roles, key=roles.count)}' is named twice among the outcome, the treatment and --adjust."
        )
    order, design, covariate_table = np.arange(len(table.rows)), None, table
    notes: list[str] = []
    y, z = table.numbers(outcome), table.treatment(treatment, treated_label)
    if record:
        order = record.order(table, id_column)
        record.check_assignment(z[order], outcomes)
        covariate_table = read_table(units, record.covariate_names, **reading | {"sheet": None}) if units else table
        design = record.rebuild(covariate_table, None if units else id_column)
        categorical = categorical + record.categorical
        notes += design.notes
    else:
        if id_column:
            table.ids(id_column)  # refuses duplicates
        if design_path(outcomes).exists():
            notes.append(f"{design_path(outcomes)} exists but was not used; give it with --design.")
    covariates = None
    if adjust:
        source = table if all(map(table.matches, adjust)) else covariate_table
        rows = record.order(source) if record and source is not table else order
        covariates = (
            source.covariates(adjust, [name for name in categorical if source.matches(name)])
            .iloc[rows]
            .reset_index(drop=True)
        )
    with output.progress_bar("Estimating"):
        fit = estimate(y[order], z[order], design, adjust=covariates, variance=variance, **model)
    tested = None
    if test:
        with output.progress_bar("Redrawing assignments", None if test["interval"] else test["draws"] + 1) as progress:
            tested = randomization_test(
                y[order], z[order], design, adjust=covariates, progress=progress, **model, **test
            )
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
