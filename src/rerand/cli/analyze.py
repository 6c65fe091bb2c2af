"""`rerand analyze`."""

from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import rerand._checks as check
from rerand._errors import RerandError
from rerand._files import replacing
from rerand._notes import worst_first
from rerand._words import names_in
from rerand.cli import files, output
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
    import pandas as pd

    from rerand.experiment.analysis.randomization_test import RandomizationTest
    from rerand.experiment.analysis.result import Estimate

_TEST_COLUMNS = ("p_value", "ci_low", "ci_high")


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
    from rerand.experiment.analysis.analyze import contrasts_of, estimate_all, notes_of, table_of
    from rerand.experiment.analysis.estimate import Analysis
    from rerand.experiment.analysis.fitting import ModelOptions
    from rerand.experiment.analysis.hypothesis import Question
    from rerand.experiment.analysis.randomization_test import randomization_test
    from rerand.experiment.design.checked_assignment import trial_of
    from rerand.experiment.from_tables.outcomes import OutcomesSource, read_outcomes
    from rerand.experiment.records.table_matching import tables_beside
    from rerand.tables.reading import Reading

    if test_draws is None and (studentize or invert or importance):
        raise RerandError(
            "--studentize, --invert and --importance belong to the randomization test; add --test-draws 1000."
        )
    if test_draws is not None and scale != "difference":
        raise RerandError(f"--test-draws tests a difference; for the {scale}, use --interval randomization.")
    question = Question.checked(interval, alpha, alternative, scale, null)
    wanted = list(map(_parse_contrast, contrast or []))
    _check_outputs(out, plot, [outcomes, units, *(tables_beside(design) if design else [])], force)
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
        trial = trial_of(seen.z, seen.design, contrasts=wanted, **seen.groups)
        contrasts, analyses = contrasts_of(trial, wanted), []
        for _, y in seen.outcomes.items():
            options = ModelOptions(method, seen.covariates_for(y, method), None, folds, stepwise)
            analyses.append((y, Analysis.checked(options, question, variance, repeats, seed)))
        count = len(analyses) * len(contrasts)
        with output.progress_bar("Estimating", count if count > 1 else None) as progress:
            fits = estimate_all(analyses, trial, contrasts, holm, progress)
        tests: list[RandomizationTest] = []
        if test_draws is not None:
            with output.progress_bar("Redrawing", None if invert else count * (test_draws + 1)) as progress:
                tests = [
                    randomization_test(
                        y,
                        seen.z,
                        seen.design,
                        contrast=each,
                        **seen.groups,
                        draws=test_draws,
                        method=method,
                        adjust=analysis.options.adjust,
                        studentize=studentize,
                        effect=question.effect,
                        alternative=alternative,
                        interval=invert,
                        alpha=alpha,
                        importance=importance,
                        folds=folds,
                        stepwise=stepwise,
                        rng=seed,
                        progress=progress,
                    )
                    for y, analysis in analyses
                    for each in contrasts
                ]
        table = _with_tests(table_of(fits, holm), tests)
        _write(table, out, plot)

    notes = worst_first([*seen.notes, *notes_of(fits), *_test_notes(fits, tests)])
    if as_json:
        output.print_json(results.as_json(fits, tests, table, notes))
    elif len(fits) == 1:
        results.print_one(fits[0], tests, seen.design, bool(strata or clusters))
    else:
        results.print_several(fits, table)
    output.print_notes(notes)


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


def _check_outputs(out: Path | None, plot: Path | None, inputs: list[Path | None], force: bool) -> None:
    files.check_plot_type(plot)
    if plot:
        files.check_writable(plot, inputs, may_replace=True)
    if out:
        from rerand.experiment.analysis.result import COLUMNS
        from rerand.tables import results

        check.choice("file type", out.suffix.lower(), results.SUFFIXES)
        ours = [*COLUMNS, "p_holm", *(f"randomization_{name}" for name in _TEST_COLUMNS)]
        files.check_writable(out, inputs, force or (out.is_file() and results.holds_only(out, ours)))


def _write(table: "pd.DataFrame", out: Path | None, plot: Path | None) -> None:
    with ExitStack() as written:
        if plot:
            from rerand.plots.experiment import plot_effects

            files.add_plot(written, plot_effects(table), plot)
        if out:
            from rerand.cli.results import main_columns
            from rerand.tables.results import write_results

            write_results(table, main_columns(table), written.enter_context(replacing(out)))


def _test_notes(fits: list["Estimate"], tests: list["RandomizationTest"]) -> list[str]:
    return [note for fit, test in zip(fits, tests, strict=False) for note in test.notes if note not in fit.notes]


def _with_tests(table: "pd.DataFrame", tests: list["RandomizationTest"]) -> "pd.DataFrame":
    columns = {f"randomization_{name}": [getattr(test, name) for test in tests] for name in _TEST_COLUMNS}
    return table.assign(**{name: values for name, values in columns.items() if values and values[0] is not None})
