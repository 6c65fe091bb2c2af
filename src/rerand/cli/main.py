"""The commands and their flags. Each imports its work when it runs, so that --help answers at once."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import rerand
from rerand._errors import RerandError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Sheet = Annotated[str | None, Option(help="The workbook's sheet, if several fit.")]
Encoding = Annotated[str | None, Option(help="The text's encoding, such as cp1251, if it has no mark.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, . or , where the file leaves it unclear.")]
Categorical = Annotated[str, Option(help="Columns to treat as categories although they hold numbers.")]
TreatedLabel = Annotated[str | None, Option(help="The treated arm's label, if not 1, true or yes.")]
Acceptance = Annotated[float, Option(help="The share of assignments to accept.")]
Alpha = Annotated[float, Option(help="The two-sided significance level.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def _names(listed: str) -> list[str]:
    import csv

    return [name.strip() for name in next(csv.reader([listed], skipinitialspace=True), []) if name.strip()]


def _print_version(asked: bool) -> None:
    if asked:
        print(rerand.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design, analyse and simulate rerandomized experiments."""


@app.command()
def design(
    units: Annotated[Path, Argument(help="One row per unit: CSV, TSV, xlsx, parquet or Stata.")],
    covariates: Annotated[str, Option(help="The columns to balance, separated by commas.")],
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
    categorical: Categorical = "",
    treatment: Annotated[str, Option(help="The name of the column to add.")] = "treatment",
    plot: Annotated[Path | None, Option(help="Draw the balance to this PNG, PDF or SVG file.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite an earlier assignment.")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Assign treatment so that the covariates balance."""
    from rerand.cli import assign, output

    if not _names(covariates):
        raise RerandError("--covariates needs at least one column.")
    with output.notes_instead_of_warnings():
        assign.assign(
            units, out, id_column=id_column, covariates=_names(covariates), categorical=_names(categorical),
            treated=treated, seed=seed, criterion=criterion, acceptance=acceptance, threshold=threshold,
            sampler=sampler, options=option or [], treatment=treatment, plot=plot, force=force,
            reading={"sheet": sheet, "encoding": encoding, "decimal": decimal},
        )  # fmt: skip


@app.command()
def audit(
    assigned: Annotated[Path, Argument(help="The table that `rerand design` wrote, or a later copy.")],
    design: Annotated[Path | None, Option(help="The design file; by default the one beside the table.")] = None,
    treated_label: TreatedLabel = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Check a table against its design file, and redraw the assignment."""
    from rerand.cli import assign, output

    with output.notes_instead_of_warnings():
        assign.audit(assigned, design, treated_label, {"sheet": sheet, "encoding": encoding, "decimal": decimal})


@app.command()
def analyze(
    outcomes: Annotated[Path, Argument(help="One row per unit: CSV, TSV, xlsx, parquet or Stata.")],
    outcome: Annotated[str, Option(help="The outcome's column; blank cells are missing.")],
    treatment: Annotated[
        str | None, Option(help="The treatment's column; by default the design's, or 'treatment'.")
    ] = None,
    design: Annotated[Path | None, Option(help="The design file. Without it, complete randomization.")] = None,
    method: Annotated[
        str | None,
        Option(help="difference, lin, dr_linear, dr_forest or dr_neural. Default: lin with --adjust, else difference."),
    ] = None,
    adjust: Annotated[str, Option(help="The columns to adjust for; by default the design's.")] = "",
    stepwise: Annotated[bool, Option("--stepwise", help="Choose among them by forward selection.")] = False,
    variance: Annotated[str, Option(help="corrected or paper.")] = "corrected",
    alpha: Alpha = 0.05,
    folds: Annotated[int, Option(help="For cross-fitting.")] = 2,
    seed: Annotated[int, Option(min=0, help="For folds, learners and the randomization test.")] = 0,
    test_draws: Annotated[int | None, Option(help="Add a randomization test with this many draws.")] = None,
    studentize: Annotated[bool, Option("--studentize", help="Divide its statistic by the standard error.")] = False,
    invert: Annotated[bool, Option("--invert", help="Invert it for an interval.")] = False,
    importance: Annotated[
        bool, Option("--importance", help="Weight complete randomizations instead of sampling the design.")
    ] = False,
    treated_label: TreatedLabel = None,
    id_column: Annotated[str | None, Option("--id", help="The id column, if renamed since the design.")] = None,
    units: Annotated[
        Path | None, Option(help="A table with the design's covariates, if the outcomes lack them.")
    ] = None,
    categorical: Categorical = "",
    as_json: Json = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Estimate the treatment effect, with an interval from the design."""
    from rerand.cli import output
    from rerand.cli.analyze import analyze

    test: dict[str, Any] = {"studentize": studentize, "interval": invert, "importance": importance}
    if test_draws is None and any(test.values()):
        raise RerandError(
            "--studentize, --invert and --importance belong to the randomization test; add --test-draws 1000."
        )
    with output.notes_instead_of_warnings():
        analyze(
            outcomes, outcome=outcome, treatment=treatment, treated_label=treated_label, design_file=design,
            units=units, id_column=id_column, adjust=_names(adjust), categorical=_names(categorical), variance=variance,
            model={"method": method, "stepwise": stepwise, "alpha": alpha, "folds": folds, "rng": seed},
            test=None if test_draws is None else test | {"draws": test_draws}, as_json=as_json,
            reading={"sheet": sheet, "encoding": encoding, "decimal": decimal},
        )  # fmt: skip


@app.command()
def power(
    effect: Annotated[float, Option(help="The average effect to detect.")],
    sd: Annotated[float, Option(help="The outcome's standard deviation under control.")],
    n: Annotated[int | None, Option(help="The number of units, to get the power.")] = None,
    power: Annotated[
        float | None, Option(help="The power, to get the number of units; 0.8 if neither is given.")
    ] = None,
    n_covariates: Annotated[int | None, Option(help="How many covariates rerandomization would balance.")] = None,
    r2: Annotated[float, Option(help="The share of the outcome's variance that they explain.")] = 0.0,
    acceptance: Acceptance = 0.01,
    sd_treated: Annotated[float | None, Option(help="The standard deviation under treatment, if different.")] = None,
    sd_effect: Annotated[float | None, Option(help="The standard deviation of the unit effects.")] = None,
    treated_share: Annotated[float, Option(help="The share of units treated.")] = 0.5,
    alpha: Alpha = 0.05,
    as_json: Json = False,
) -> None:
    """Power or sample size, with and without rerandomization."""
    from rerand.cli import output

    if n is not None and power is not None:
        raise RerandError("give --n to get the power, or --power to get the number of units, not both.")
    shared: dict[str, Any] = {
        "effect": effect,
        "sd": sd,
        "sd_treated": sd_treated,
        "sd_effect": sd_effect,
        "treated_share": treated_share,
        "alpha": alpha,
    }
    designs = {"complete": shared}
    if n_covariates is not None or r2:
        designs["mahalanobis"] = shared | {"r2": r2, "n_covariates": n_covariates, "acceptance": acceptance}
    with output.notes_instead_of_warnings() as caught:
        results = {
            name: dataclasses.asdict(rerand.sample_size(0.8 if power is None else power, **given))
            if n is None
            else {"power": rerand.power(n, **given)}
            for name, given in designs.items()
        }
    output.print_notes(str(warning.message) for warning in caught)
    if as_json:
        output.print_json(results)
    else:
        rows = [
            [name, *(f"{value:.5g}" if isinstance(value, float) else str(value) for value in result.values())]
            for name, result in results.items()
        ]
        output.print_table([["design", *results["complete"]], *rows], ">")


@app.command(context_settings={"ignore_unknown_options": True})
def study(
    arguments: Annotated[
        list[str] | None, Argument(metavar="[STUDY] [SNAKEMAKE ARGUMENTS]...", show_default=False)
    ] = None,
    cores: Annotated[str, Option(help="How many cores to use.")] = "all",
) -> None:
    """Run a simulation study into results/ and figures/ here.

    STUDY is a YAML file, or a shipped one: quick, nsw, p-hacking, lin-small-samples, criteria or samplers.
    Without it, the paper runs at full size. Targets and other options go to Snakemake.
    """
    from rerand.cli.study import run_study

    raise typer.Exit(run_study(arguments or [], cores))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot show every name or symbol
    try:
        app()
    except RerandError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
