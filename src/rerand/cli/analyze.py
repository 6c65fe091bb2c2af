"""`rerand analyze`."""

from argparse import ArgumentParser
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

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
    OneValueEach,
    Sheet,
    Strata,
    TreatedLabel,
)

if TYPE_CHECKING:
    from rerand.experiment.analysis.presenter import Results
    from rerand.experiment.analysis.randomization_test import RandomizationPlan


class AnalyzeCommand(OneValueEach):
    """An estimand that has no flag below gets one by its argument. That loads them all, so it waits for the need."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = {"--", *(flag for param in self.get_params(ctx) for flag in param.opts)}
        others = {text.partition("=")[0] for text in args if text.startswith("--")} - known
        if others:
            from rerand.experiment.analysis.estimands import ESTIMANDS

            parser = ArgumentParser(prog="rerand analyze", add_help=False, allow_abbrev=False)
            for name in ESTIMANDS:
                if (flag := f"--{name.replace('_', '-')}") in others:
                    parser.add_argument(flag, type=float if "number" in ESTIMANDS[name].takes else str)
            found, args = parser.parse_known_args(args)
            ctx.meta["estimand"] = vars(found)
        return super().parse_args(ctx, args)


def analyze(
    ctx: Context,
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
    belongs_to: Annotated[
        str | None, Option(help="For rows gathered after the design: the column that names each one's unit in it.")
    ] = None,
    received: Annotated[
        str | None, Option(help="The column of who took the treatment, for the compliers' effect.")
    ] = None,
    per: Annotated[
        str | None, Option(help="A denominator's column, for a ratio metric such as revenue per visit.")
    ] = None,
    quantile: Annotated[list[str] | None, Option(help="Compare these quantiles, such as 0.25,0.5.")] = None,
    bounds: Annotated[
        str | None, Option(help="lee, to bound the effect where treatment may change who is lost.")
    ] = None,
    weights: Annotated[str | None, Option(help="The column of weights, fixed before assignment.")] = None,
    event: Annotated[
        list[str] | None,
        Option(help="For an outcome with two levels: the one that counts. Several outcomes may differ."),
    ] = None,
    by: Annotated[
        list[str] | None, Option(help="Columns of subgroups, for each one's effect and a test of interaction.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write the whole analysis to this HTML page.")] = None,
    baseline: Annotated[
        list[str] | None, Option(help="The baseline table's columns; by default the design's and those adjusted for.")
    ] = None,
    baseline_table: Annotated[Path | None, Option(help="Write that table to this CSV, xlsx or LaTeX file.")] = None,
    planned_shares: Annotated[
        str | None, Option(help="For the report to check the arms' sizes against, as in control=2,cash=1.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the results to this CSV, TSV, xlsx or LaTeX (.tex) file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the effects to this PNG, PDF or SVG file.")] = None,
    force: Annotated[bool, Option("--force", help="Let an output replace a file that holds other things.")] = False,
    holm: Annotated[bool, Option("--holm", help="Add p-values adjusted for all the tests, by Holm's method.")] = False,
    stepdown: Annotated[
        bool, Option("--stepdown", help="The same by Westfall and Young's, which gains from correlated outcomes.")
    ] = False,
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
    calibrate: Annotated[
        str | None,
        Option(
            help="predictions, for Lin's regression on a dr_ method's out-of-fold predictions; or covariates, for the "
            "same on those and the covariates."
        ),
    ] = None,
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
    from rerand.cli.results import Outputs, print_results
    from rerand.experiment.analysis.options import Options
    from rerand.experiment.analysis.run import run
    from rerand.experiment.design.table_matching import tables_beside
    from rerand.experiment.from_tables.outcomes import read_outcomes
    from rerand.experiment.from_tables.source import OutcomesSource
    from rerand.experiment.inputs import naming_rows
    from rerand.experiment.writeup.flow import SampleRatio
    from rerand.tables.reading import Reading

    estimand = {"received": received, "per": per, "quantile": _parse_levels(quantile), "bounds": bounds}
    estimand = {name: value for name, value in estimand.items() if value is not None} | ctx.meta.get("estimand", {})
    test_plan = _test_plan(test_draws, studentize, invert, importance, scale, seed)
    others = estimand | {"weights": weights, "by": by or None, "belongs-to": belongs_to}
    if test_plan and (given := [flag for flag, value in others.items() if value is not None]):
        raise RerandError(f"--test-draws tests the plain average effect, and does not go with --{given[0]}.")
    options = Options.of(
        contrasts=[_parse_weights("--contrast", text) if "=" in text else text for text in contrast or []],
        method=method, calibrate=calibrate, folds=folds, repeats=repeats, stepwise=stepwise, variance=variance,
        interval=interval, scale=scale, effect=null, alternative=alternative, alpha=alpha, holm=holm,
        stepdown=stepdown, rng=seed,
    )  # fmt: skip
    shares = _parse_weights("--planned-shares", planned_shares) if planned_shares else None
    if baseline and not (report or baseline_table):
        raise RerandError("--baseline names the columns of a table, so it needs --report or --baseline-table.")
    if shares and not report:
        raise RerandError("--planned-shares is for the check of the sample ratio, so it needs --report.")
    if shares and design:
        raise RerandError("the design file has the planned shares; give --planned-shares only without it.")
    outputs = Outputs(out, plot, report, baseline_table)
    outputs.check([outcomes, units, *(tables_beside(design) if design else [])], force)
    source = OutcomesSource(
        path=outcomes,
        reading=Reading(sheet, encoding, decimal, tuple(names_in(missing))),
        outcomes=outcome,
        treatment=treatment,
        factors=names_in(factors),
        treated_label=treated_label,
        control_label=control_label,
        names_contrasts=bool(contrast),
        strata=names_in(strata),
        clusters=[clusters] if clusters else [],
        id_column=id_column,
        adjust=names_in(adjust),
        categorical=names_in(categorical),
        design_file=design,
        units=units,
        adjust_from=adjust_from and check.choice("--adjust-from", adjust_from, ("design", "outcomes")),
        drop_unknown_ids=drop_unknown_ids,
        belongs_to=belongs_to,
        estimand=estimand,
        weights=weights,
        by=by or [],
        events=names_in(event),
        baseline=names_in(baseline),
    )

    with output.notes_instead_of_warnings():
        seen = read_outcomes(source)
    if design and seen.record:
        earlier_waves = [design.parent / name for name in seen.record.earlier_tables]
        for path in filter(None, (out, baseline_table)):
            output.check_writable(path, earlier_waves, may_replace=True)

    with output.notes_instead_of_warnings(), naming_rows(seen.place_of):
        data = seen.trial_data(options.contrasts)
        sample_ratio = SampleRatio.of(data, shares) if shares else None
        if sample_ratio and sample_ratio.is_suspect:
            data = replace(data, notes=[*data.notes, sample_ratio.in_words()])
        is_one_step = len(data.outcomes) == 1 and len(data.trial.base.arms) == 2
        with output.progress_bar("Estimating", None if is_one_step else 1) as progress:
            results = run(data, replace(options, adjust=seen.adjust), progress)
        if test_plan:
            _add_tests(results, test_plan)
        outputs.write(results, seen, sample_ratio, design, seed)

    if as_json:
        output.print_json(results.as_json())
    else:
        print_results(results, seen.design)
    output.print_notes(results.notes)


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


def _add_tests(results: "Results", plan: "RandomizationPlan") -> None:
    data = results.data
    outcomes = {outcome.name: outcome for outcome in data.outcomes}
    total = None if plan.interval else len(results.estimated) * (plan.draws + 1)
    with output.progress_bar("Redrawing", total) as progress:
        for row in results.estimated:
            outcome = outcomes[row.fit.outcome]
            options = data.options_for(outcome, results.options)
            row.test = plan.test(outcome.values, data.trial, row.contrast, options, progress)


def _parse_weights(flag: str, text: str) -> dict[str, float]:
    try:
        pairs = [item.rsplit("=", 1) for item in names_in([text])]
        weights = {arm.strip(): float(Fraction(weight)) for arm, weight in pairs}
    except (ValueError, ZeroDivisionError):
        example = "cash=1,control=-1" if flag == "--contrast" else "control=2,cash=1"
        raise RerandError(f"{flag} takes arm=weight for each arm, as in {example}, not '{text}'.") from None
    if len(weights) < len(pairs):
        raise RerandError(f"{flag} names an arm twice in '{text}'.")
    return weights


def _parse_levels(lists: list[str] | None) -> list[float] | None:
    try:
        return [float(level) for level in names_in(lists)] if lists else None
    except ValueError:
        raise RerandError(f"--quantile takes numbers such as 0.25,0.5, not '{','.join(lists or [])}'.") from None
