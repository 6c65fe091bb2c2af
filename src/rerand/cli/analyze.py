"""`rerand analyze`."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rerand._errors import RerandError
from rerand.cli import output
from rerand.cli.flags import Alpha, Categorical, Decimal, Encoding, Json, Sheet, TreatedLabel, names_in

if TYPE_CHECKING:
    from rerand.experiment.design import Design
    from rerand.experiment.estimation import Estimate
    from rerand.experiment.randomization import RandomizationTest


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
    from rerand.experiment.estimation import estimate
    from rerand.experiment.outcomes import OutcomesSource, read_outcomes
    from rerand.experiment.randomization import randomization_test
    from rerand.tables.reading import Reading

    if test_draws is None and (studentize or invert or importance):
        raise RerandError(
            "--studentize, --invert and --importance belong to the randomization test; add --test-draws 1000."
        )
    source = OutcomesSource(
        path=outcomes,
        reading=Reading(sheet, encoding, decimal),
        outcome=outcome,
        treatment=treatment,
        treated_label=treated_label,
        id_column=id_column,
        adjust=names_in(adjust),
        categorical=names_in(categorical),
        design_file=design,
        units=units,
    )

    with output.notes_instead_of_warnings():
        seen = read_outcomes(source)
        with output.progress_bar("Estimating"):
            fit = estimate(
                seen.y,
                seen.z,
                seen.design,
                method=method,
                adjust=seen.adjust,
                variance=variance,
                alpha=alpha,
                folds=folds,
                stepwise=stepwise,
                rng=seed,
            )
        tested = None
        if test_draws is not None:
            with output.progress_bar("Redrawing assignments", None if invert else test_draws + 1) as progress:
                tested = randomization_test(
                    seen.y,
                    seen.z,
                    seen.design,
                    draws=test_draws,
                    method=method,
                    adjust=seen.adjust,
                    studentize=studentize,
                    interval=invert,
                    alpha=alpha,
                    importance=importance,
                    folds=folds,
                    stepwise=stepwise,
                    rng=seed,
                    progress=progress,
                )

    notes = list(dict.fromkeys([*seen.notes, *fit.notes, *(tested.notes if tested else ())]))
    output.print_notes(notes)
    if as_json:
        more = {"randomization_test": dataclasses.asdict(tested)} if tested else {}
        output.print_json(dataclasses.asdict(fit) | {"notes": notes} | more)
    else:
        output.print_table(_summary(fit, tested, seen.design))


def _summary(fit: "Estimate", tested: "RandomizationTest | None", design: "Design | None") -> list[list[str]]:
    decimals = max(0, 3 - math.floor(math.log10(fit.design_std_error))) if fit.design_std_error else 4
    level = f"{100 * (1 - fit.alpha):g}%"

    def shown(value: float) -> str:
        return f"{value:z.{decimals}f}" if decimals <= 10 else f"{value:.5g}"

    drawn_by = f"{design.criterion}, {design.sampler} sampler" if design else "complete randomization"
    adjusted = f", adjusted for {', '.join(fit.adjusted_for)}" if fit.adjusted_for else ""
    gain = f" ({shown(fit.design_std_error)} with the design's gain)" if fit.r2 else ""
    rows = [
        ["Design", f"{drawn_by}; {fit.n_treated} of {fit.n} units treated"],
        ["Method", fit.method + adjusted],
        ["Estimate", shown(fit.estimate)],
        ["Standard error", shown(fit.std_error) + gain],
        [f"{level} interval", f"{shown(fit.ci_low)} to {shown(fit.ci_high)}"],
        ["p-value", f"{fit.p_value:.3g}"],
    ]
    if tested:
        count = f"all {tested.draws}" if tested.exact else tested.draws
        rows.append(["Randomization p-value", f"{tested.p_value:.3g} ({count} assignments)"])
        if tested.ci_low is not None and tested.ci_high is not None:
            rows.append([f"Randomization {level} interval", f"{shown(tested.ci_low)} to {shown(tested.ci_high)}"])
    return rows
