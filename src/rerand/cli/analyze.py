"""`rerand analyze`."""

from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import rerand._checks as check
from rerand._errors import RerandError
from rerand._words import names_in
from rerand.cli import output
from rerand.cli.flags import (
    Alpha,
    Alternative,
    Categorical,
    Clusters,
    Decimal,
    Encoding,
    Json,
    Missing,
    Sheet,
    Strata,
    TreatedLabel,
)

if TYPE_CHECKING:
    from rerand.experiment.analysis.randomization_test import RandomizationPlan
    from rerand.experiment.analysis.result import RandomizationTest
    from rerand.experiment.from_tables.analysis import TableAnalysis


def analyze(
    outcomes: Annotated[Path, Argument(help="One row per unit: CSV, TSV, xlsx, parquet, Stata, SPSS or SAS.")],
    outcome: Annotated[list[str], Option(help="The outcomes' columns, separated by commas; blank cells are missing.")],
    treatment: Annotated[
        str | None, Option(help="The treatment's column; by default the design's, or 'treatment'.")
    ] = None,
    design: Annotated[Path | None, Option(help="The design file. Without it, a plain randomization.")] = None,
    contrast: Annotated[
        list[str] | None,
        Option(
            help="An arm, 'one - other', a factorial effect, or arm=weight,…; may repeat. Default: each arm against "
            "the control, or every factorial effect."
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="Write the results to this CSV, TSV, xlsx or LaTeX (.tex) file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the effects to this PNG, PDF or SVG file.")] = None,
    force: Annotated[bool, Option("--force", help="Let --out replace a file that holds other things.")] = False,
    holm: Annotated[bool, Option("--holm", help="Add p-values adjusted for all the tests, by Holm's method.")] = False,
    scale: Annotated[
        str, Option(help="difference, ratio (to the control mean), or lift (the ratio less 1).")
    ] = "difference",
    null: Annotated[float | None, Option(help="The effect to test against, on that scale; by default none.")] = None,
    alternative: Alternative = "two-sided",
    method: Annotated[
        str | None,
        Option(
            help="difference, lin, lin_individual, common_slopes, dr_linear, dr_forest or dr_neural. With --adjust, "
            "or with a design and missing outcomes, the default is the richest of the three linear ones that fits."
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
    control_label: Annotated[str | None, Option(help="Without a design: the control arm's label.")] = None,
    factors: Annotated[list[str] | None, Option(help="Without a design: the 0/1 columns of a factorial.")] = None,
    strata: Strata = None,
    clusters: Clusters = None,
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
    """Estimate the treatment effects, with intervals from the design."""
    from rerand.cli import results
    from rerand.experiment.analysis.estimator_options import EstimatorOptions
    from rerand.experiment.analysis.hypothesis import Hypothesis
    from rerand.experiment.from_tables.analysis import TableAnalysis
    from rerand.experiment.from_tables.outcomes import OutcomesSource, read_outcomes
    from rerand.experiment.records.table_matching import tables_beside
    from rerand.tables.reading import Reading

    test_plan = _test_plan(test_draws, studentize, invert, importance, scale, seed)
    hypothesis = Hypothesis.checked(interval, alpha, alternative, scale, null)
    wanted = list(map(_parse_contrast, contrast or []))
    results.check_files(out, plot, [outcomes, units, *(tables_beside(design) if design else [])], force)
    options = EstimatorOptions(method, adjust=None, learner=None, folds=folds, stepwise=stepwise)
    source = OutcomesSource(
        path=outcomes,
        reading=Reading(sheet, encoding, decimal, tuple(names_in(missing))),
        outcomes=outcome,
        treatment=treatment,
        factors=names_in(factors),
        treated_label=treated_label,
        control_label=control_label,
        names_contrasts=bool(wanted),
        strata=names_in(strata),
        clusters=[clusters] if clusters else [],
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
        analysis = TableAnalysis.of(seen, wanted, options, hypothesis, variance, repeats, seed)
        with output.progress_bar("Estimating", analysis.rows if analysis.rows > 1 else None) as progress:
            fits = analysis.estimates(holm, progress)
        found = results.Results(fits, _tests(analysis, test_plan), holm, seen.notes)
        found.write(out, plot)

    if as_json:
        output.print_json(found.as_json())
    else:
        found.print(seen.design, has_groups=bool(strata or clusters))
    output.print_notes(found.notes)


def _test_plan(
    draws: int | None, studentize: bool, invert: bool, importance: bool, scale: str, seed: int
) -> "RandomizationPlan | None":
    from rerand.experiment.analysis.randomization_test import RandomizationPlan

    if draws is None:
        if studentize or invert or importance:
            raise RerandError(
                "--studentize, --invert and --importance belong to the randomization test; add --test-draws 1000."
            )
        return None
    if scale != "difference":
        raise RerandError(f"--test-draws tests a difference; for the {scale}, use --interval randomization.")
    return RandomizationPlan(draws, studentize, invert, importance, seed)


def _tests(analysis: "TableAnalysis", plan: "RandomizationPlan | None") -> list["RandomizationTest"]:
    if plan is None:
        return []
    total = None if plan.interval else analysis.rows * (plan.draws + 1)
    with output.progress_bar("Redrawing", total) as progress:
        return analysis.tests(plan, progress)


def _parse_contrast(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text
    try:
        pairs = [item.rsplit("=", 1) for item in names_in([text])]
        weights = {arm.strip(): float(Fraction(weight)) for arm, weight in pairs}
    except (ValueError, ZeroDivisionError):
        raise RerandError(f"--contrast takes arm=weight for each arm, as in cash=1,control=-1, not '{text}'.") from None
    if len(weights) < len(pairs):
        raise RerandError(f"--contrast names an arm twice in '{text}'.")
    return weights
