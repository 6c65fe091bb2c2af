"""`rerand design` and `rerand audit`."""

import secrets
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rerand import __version__, _yaml
from rerand import _checks as check
from rerand._errors import RerandError
from rerand._files import replacing
from rerand._types import Array
from rerand.cli import output
from rerand.cli.design_file import Covariate, DesignFile
from rerand.design.scheme import split_options
from rerand.experiment.design import Design
from rerand.tables.reading import read_table
from rerand.tables.writing import check_suffix, write_table

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def design_path(table: Path) -> Path:
    return table.with_suffix(".design.json")


def assign(
    units: Path, out: Path, *, id_column: str | None, covariates: list[str], categorical: list[str],
    treated: int | None, seed: int | None, criterion: str, acceptance: float, threshold: str, sampler: str,
    options: list[str], treatment: str, plot: Path | None, force: bool, reading: dict[str, str | None],
) -> None:  # fmt: skip
    _check_outputs(units, out, plot, force)
    seed = secrets.randbelow(2**53) if seed is None else check.integer("--seed", seed, 0)
    parsed = _parse_options(options)
    split_options(criterion, sampler, parsed)
    table = read_table(units, [*covariates, id_column] if id_column else covariates, **reading)
    used = {table.find(name) for name in covariates}
    if id_column and table.find(id_column) in used:
        raise RerandError(f"'{id_column}' is the id, so it cannot be a covariate too.")
    if table.matches(treatment) and (not force or table.find(treatment) in used | set(table.matches(id_column or ""))):
        raise RerandError(
            f"{units} already has a column '{treatment}'. Name another with --treatment, or replace it with --force."
        )
    ids = table.ids(id_column) if id_column else None
    frame = table.covariates(covariates, categorical)
    with output.progress_bar("Drawing the assignment"):
        bound = _yaml.parse(threshold, "--threshold")
        design = Design(
            frame,
            treated,
            criterion=criterion,
            acceptance=acceptance,
            threshold=bound,
            sampler=sampler,
            **parsed,
        )
        z = design.draw(rng=seed)
    record = DesignFile(
        rerand=__version__, seed=seed, criterion=criterion, acceptance=acceptance,
        threshold_method=bound if isinstance(bound, str) else "given",
        thresholds=list(design.thresholds), sampler=sampler,
        options=parsed, n_treated=design.n_treated, id_column=id_column, treatment_column=treatment,
        covariates=[Covariate.of(frame[name]) for name in covariates], encoded_columns=list(design.columns), ids=ids,
        assignment="".join(map(str, z)), decimal=table.decimal or table.borrowed_mark,
    )  # fmt: skip
    with ExitStack() as files:  # all of them are written before any takes its name
        write_table(table, treatment, z.tolist(), files.enter_context(replacing(out)), id_column)
        files.enter_context(replacing(design_path(out))).write_text(record.model_dump_json(indent=1) + "\n", "utf-8")
        if plot:
            from rerand.plots.balance import draw_balance

            draw_balance(design.balance(z), design.n, design.n_treated).savefig(
                files.enter_context(replacing(plot)), dpi=170
            )
    no_ids = "Without --id, units are known by their order, so keep the rows as they are."
    output.print_notes([*table.notes, *design.notes, *[no_ids] * (ids is None)])
    _print_balance(design, z, seed)
    print(f"\nWrote {out} and {design_path(out)}. Keep the second for `rerand analyze --design`.")


def audit(assigned: Path, design_file: Path | None, treated_label: str | None, reading: dict[str, str | None]) -> None:
    record = DesignFile.read(design_file or design_path(assigned))
    table = read_table(assigned, record.covariate_names, **reading)
    with output.progress_bar("Redrawing the assignment"):
        design = record.rebuild(record.covariates_in(table))
        redrawn = design.draw(rng=record.seed)
    if (redrawn != record.z).any():
        raise RerandError(f"seed {record.seed} does not give the assignment that the design file records.")
    if table.matches(record.treatment_column):
        record.check_assignment(table.treatment(record.treatment_column, treated_label)[record.order(table)], assigned)
    _print_balance(design, redrawn, record.seed)
    checked = (
        f"units, covariates and treatment in {assigned}"
        if table.matches(record.treatment_column)
        else f"units and covariates in {assigned}"
    )
    print(f"\nThe {checked} are the design's, and the seed redraws its assignment.")


def _check_outputs(units: Path, out: Path, plot: Path | None, force: bool) -> None:
    check_suffix(out)
    if plot:
        check.choice("plot type", plot.suffix.lower(), _PLOT_SUFFIXES)
    for path in filter(None, (out, design_path(out), plot)):
        if path.is_dir():
            raise RerandError(f"{path} is a folder; name a file.")
        if path.exists() and units.exists() and path.samefile(units):
            raise RerandError(f"{path} is the input table; write to another file.")
        if path.exists() and not force:
            raise RerandError(f"{path} already exists. Choose another name, or overwrite it with --force.")


def _parse_options(options: list[str]) -> dict[str, Any]:
    parsed = {}
    for option in options:
        key, equals, value = option.partition("=")
        if not equals:
            raise RerandError(f"--option takes name=value, such as components=3, not '{option}'.")
        parsed[key.strip()] = _yaml.parse(value, f"--option {key}")
    return parsed


def _print_balance(design: Design, z: Array, seed: int) -> None:
    bounds = ", ".join(f"{value:.4g}" for value in design.thresholds[:5])
    rule = f"{design.criterion} ≤ {bounds}" if bounds and design.sampler != "best" else design.criterion
    print(f"{design.n_treated} of {design.n} units treated: {rule}, {design.sampler} sampler, seed {seed}\n")
    rows = [
        [name, f"{treated:.5g}", f"{control:.5g}", f"{gap:z.3f}"]
        for name, treated, control, gap in design.balance(z).itertuples()
    ]
    output.print_table([["Covariate", "Treated", "Control", "Std. diff."], *rows], ">")
