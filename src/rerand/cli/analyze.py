"""`rerand analyze`."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import rerand._checks as check
from rerand._errors import RerandError
from rerand.cli import output
from rerand.cli.flags import Alpha, Categorical, Decimal, Encoding, Json, Missing, Sheet, TreatedLabel, names_in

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
        Option(
            help="difference, lin, dr_linear, dr_forest or dr_neural. Default: lin with --adjust, or with a design "
            "and missing outcomes; else difference."
        ),
    ] = None,
    adjust: Annotated[list[str] | None, Option(help="The columns to adjust for; by default the design's.")] = None,
    interval: Annotated[str, Option(help="auto, limit or randomization.")] = "auto",
    missing: Missing = None,
    stepwise: Annotated[bool, Option("--stepwise", help="Choose among them by forward selection.")] = False,
    variance: Annotated[str, Option(help="corrected or paper.")] = "corrected",
    alpha: Alpha = 0.05,
    folds: Annotated[int, Option(help="For cross-fitting.")] = 2,
    repeats: Annotated[int, Option(help="Average a cross-fitted estimate over this many splits.")] = 1,
    seed: Annotated[int, Option(min=0, help="For folds, learners and reference assignments.")] = 0,
    test_draws: Annotated[int | None, Option(help="Add a randomization test with this many draws.")] = None,
    studentize: Annotated[bool, Option("--studentize", help="Divide its statistic by the standard error.")] = False,
    invert: Annotated[bool, Option("--invert", help="Invert it for an interval.")] = False,
    importance: Annotated[
        bool, Option("--importance", help="Weight complete randomizations instead of sampling the design.")
    ] = False,
    treated_label: TreatedLabel = None,
    id_column: Annotated[str | None, Option("--id", help="The id column, if the design has another or none.")] = None,
    units: Annotated[Path | None, Option(help="The assigned table, if it is not beside the design file.")] = None,
    adjust_from: Annotated[
        str | None, Option(help="design or outcomes: whose values to use, if a covariate changed since the design.")
    ] = None,
    drop_unknown_ids: Annotated[
        bool, Option("--drop-unknown-ids", help="Leave out rows whose ids are not the design's.")
    ] = False,
    categorical: Categorical = None,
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
        reading=Reading(sheet, encoding, decimal, tuple(names_in(missing))),
        outcome=outcome,
        treatment=treatment,
        treated_label=treated_label,
        id_column=id_column,
        adjust=names_in(adjust),
        categorical=names_in(categorical),
        design_file=design,
        units=units,
        adjust_from=adjust_from and check.choice("--adjust-from", adjust_from, ("design", "outcomes")),
        drop_unknown_ids=drop_unknown_ids,
    )

    with output.notes_instead_of_warnings():
        seen = read_outcomes(source)
        with output.progress_bar("Estimating"):
            fit = estimate(
                seen.y,
                seen.z,
                seen.design,
                method=method,
                adjust=seen.covariates_for(method),
                interval=interval,
                repeats=repeats,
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
                    adjust=seen.covariates_for(method),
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
    arms = {
        "Treated": (fit.n_treated, fit.treated_missing, fit.treated_mean),
        "Control": (fit.n - fit.n_treated, fit.control_missing, fit.control_mean),
    }
    basis = fit.interval + (f", {fit.draws} assignments" if fit.draws else "")
    rows = [
        ["Outcome", str(fit.outcome)],
        ["Design", drawn_by],
        *([arm, f"{count} units, {gaps} missing, mean {shown(mean)}"] for arm, (count, gaps, mean) in arms.items()),
        ["Method", fit.method + adjusted],
        ["Estimate", shown(fit.estimate)],
        ["Standard error", shown(fit.std_error) + gain],
        [f"{level} interval", f"{shown(fit.ci_low)} to {shown(fit.ci_high)} ({basis})"],
        ["p-value", _p_value(fit)],
    ]
    if tested:
        count = f"all {tested.draws}" if tested.exact else tested.draws
        rows.append(["Randomization p-value", f"{_p_value(tested)} ({count} assignments)"])
        rows.append(["Its null", tested.null])
        if tested.ci_low is not None and tested.ci_high is not None:
            rows.append([f"Randomization {level} interval", f"{shown(tested.ci_low)} to {shown(tested.ci_high)}"])
    return rows


def _p_value(result: "Estimate | RandomizationTest") -> str:
    return f"≤ {result.p_value:.2g}" if result.p_value_is_bound else f"{result.p_value:.3g}"
