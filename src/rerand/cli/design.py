"""`rerand design` and `rerand audit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rerand._checks as check
from rerand._errors import RerandError
from rerand._files import replacing
from rerand.cli import output
from rerand.cli.flags import Acceptance, Categorical, Decimal, Encoding, Missing, Sheet, TreatedLabel, names_in

if TYPE_CHECKING:
    from rerand.experiment.assignment import Assignment

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def design(
    units: Annotated[Path, Argument(help="One row per unit: CSV, TSV, xlsx, parquet or Stata.")],
    covariates: Annotated[list[str], Option(help="The columns to balance, separated by commas.")],
    out: Annotated[Path, Option(help="The table to write; its design file goes beside it.")],
    id_column: Annotated[str | None, Option("--id", help="The column that identifies units.")] = None,
    treated: Annotated[int | None, Option(help="How many units to treat; half by default.")] = None,
    seed: Annotated[int | None, Option(help="Without it, one is picked and recorded.")] = None,
    criterion: Annotated[
        str,
        Option(help="mahalanobis, euclidean, ridge, pca, tiers, quadratic, bayesian, pvalue or complete."),
    ] = "mahalanobis",
    acceptance: Acceptance = 0.01,
    threshold: Annotated[str, Option(help="auto, chi2, monte_carlo, or the bound itself.")] = "auto",
    sampler: Annotated[
        str, Option(help="rejection, mirror, best, pair_switching, local_search or enumeration.")
    ] = "rejection",
    option: Annotated[list[str] | None, Option(help="name=value for the criterion or sampler; may repeat.")] = None,
    categorical: Categorical = None,
    missing: Missing = None,
    missing_indicators: Annotated[
        str, Option(help="Balance all indicators of missing values, or with auto those that bar no unit from an arm.")
    ] = "auto",
    treatment: Annotated[str, Option(help="The name of the column to add.")] = "treatment",
    plot: Annotated[Path | None, Option(help="Draw the balance to this PNG, PDF or SVG file.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite an earlier assignment.")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Assign treatment so that the covariates balance."""
    import rerand._yaml as yaml
    from rerand.experiment.assignment import DesignOptions, UnitsSource, assign
    from rerand.experiment.design_file import design_path
    from rerand.tables.reading import Reading

    if not names_in(covariates):
        raise RerandError("--covariates needs at least one column.")
    _check_outputs(units, out, plot, force)
    if seed is not None:
        check.integer("--seed", seed, 0)
    source = UnitsSource(
        path=units,
        reading=Reading(sheet, encoding, decimal, tuple(names_in(missing))),
        id_column=id_column,
        covariates=names_in(covariates),
        categorical=names_in(categorical),
        treatment=treatment,
        replace_treatment=force,
    )
    wanted = DesignOptions(
        n_treated=treated,
        criterion=criterion,
        acceptance=acceptance,
        threshold=yaml.parse(threshold, "--threshold"),
        sampler=sampler,
        missing_indicators=missing_indicators,
        options=_parse_options(option or []),
    )

    with output.notes_instead_of_warnings():
        with output.progress_bar("Drawing the assignment"):
            assigned = assign(source, wanted, seed)
        _write(assigned, out, plot)

    output.print_notes([*assigned.table.notes, *assigned.design.notes])
    if not id_column:
        output.print_notes(["Without --id, units are known by their order, so keep the rows as they are."])
    _print_balance(assigned)
    print(f"\nWrote {out} and {design_path(out)}. Keep the second for `rerand analyze --design`.")


def audit(
    assigned: Annotated[Path, Argument(help="The table that `rerand design` wrote, or a later copy.")],
    design: Annotated[Path | None, Option(help="The design file; by default the one beside the table.")] = None,
    treated_label: TreatedLabel = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Check a table against its design file, and redraw the assignment."""
    from rerand.experiment import assignment
    from rerand.experiment.design_file import design_path
    from rerand.tables.reading import Reading

    reading = Reading(sheet, encoding, decimal)
    with output.notes_instead_of_warnings(), output.progress_bar("Redrawing the assignment"):
        audited = assignment.audit(assigned, design or design_path(assigned), treated_label, reading)

    output.print_notes([*audited.table.notes, *audited.design.notes])
    _print_balance(audited)
    has_treatment = audited.table.matches(audited.record.treatment_column)
    checked = "units, covariates and treatment" if has_treatment else "units and covariates"
    print(f"\nThe {checked} in {assigned} are the design's, and the seed redraws its assignment.")


def _write(assigned: "Assignment", out: Path, plot: Path | None) -> None:
    with ExitStack() as files:  # the plot takes its name last, so that a failure leaves no file
        if plot:
            from rerand.plots.balance import draw_balance

            design = assigned.design
            figure = draw_balance(design.balance(assigned.record.z), design.n, design.n_treated)
            figure.savefig(files.enter_context(replacing(plot)), dpi=170)
        assigned.write(out)


def _check_outputs(units: Path, out: Path, plot: Path | None, force: bool) -> None:
    from rerand.experiment.design_file import design_path
    from rerand.tables.writing import check_suffix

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
    import rerand._yaml as yaml

    parsed = {}
    for option in options:
        key, equals, value = option.partition("=")
        if not equals:
            raise RerandError(f"--option takes name=value, such as components=3, not '{option}'.")
        if key.strip() in parsed:
            raise RerandError(f"--option {key.strip()} is given twice.")
        parsed[key.strip()] = yaml.parse(value, f"--option {key}")
    return parsed


def _print_balance(assigned: "Assignment") -> None:
    design, z, seed = assigned.design, assigned.record.z, assigned.record.seed
    bounds = ", ".join(f"{value:.4g}" for value in design.thresholds[:5])
    rule = f"{design.criterion} ≤ {bounds}" if bounds and design.sampler != "best" else design.criterion
    print(f"{design.n_treated} of {design.n} units treated: {rule}, {design.sampler} sampler, seed {seed}\n")
    rows = [
        [name, f"{treated:.5g}", f"{control:.5g}", f"{gap:z.3f}"]
        for name, treated, control, gap in design.balance(z).itertuples()
    ]
    output.print_table([["Covariate", "Treated", "Control", "Std. diff."], *rows], ">")
