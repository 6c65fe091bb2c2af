"""The one way into an analysis. `run` gives a row for each outcome, estimand, contrast and subgroup."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array
from rerand._words import bearing_on_a_result
from rerand.design.arms import Contrast
from rerand.experiment import inputs
from rerand.experiment.analysis import notes
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands import estimands_of
from rerand.experiment.analysis.estimands.base import Answer, AverageEffect, Estimand
from rerand.experiment.analysis.multiplicity import Stepdown, adjust_by_holm
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.population import AnalysisPopulation, known_weights
from rerand.experiment.analysis.presenter import Observed, Results
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.experiment.analysis.result import Estimate, Row
from rerand.experiment.analysis.subgroups import Subgroups, difference_between, p_value_of_interaction
from rerand.experiment.analysis.trial import Trial
from rerand.experiment.inputs import CellError, Column

_STRAY = 3  # rows; a subgroup with so few may be a slip of the pen
_FIELDS = {own.name for own in fields(Estimate)}
_Subgroup = tuple[Subgroups, str]  # a column, and one of its levels


@dataclass(frozen=True, kw_only=True)
class TrialData:
    """What was observed. Every column has a value for each row of the user's data."""

    trial: Trial
    outcomes: Sequence[Column]
    estimand: Mapping[str, Any] = field(default_factory=dict)  # the arguments that may ask for one
    weights: Column | None = None
    subgroups: Sequence[Subgroups] = ()
    revised: pd.DataFrame | None = None  # the design's covariates, if the user has changed any since
    other_columns: Mapping[str, Any] = field(default_factory=dict)  # of which one may name clusters
    notes: Sequence[str] = ()  # from reading it
    arm_labels: Mapping[str, str] = field(default_factory=dict)  # the user's words for treated and control
    spellings: Mapping[str, str] = field(default_factory=dict)  # of levels, which a file's reader puts in lower case
    strata_columns: Sequence[str] = ()
    cluster_columns: Sequence[str] = ()
    place_of: Callable[[int, str | None], str] | None = None  # the file and row of a position and a column

    def options_for(self, outcome: Column, options: Options) -> Options:
        """Naming covariates makes Lin's estimator the default, so revised ones go only where the design's would."""
        uses_the_designs = np.isnan(outcome.values).any() if options.method is None else options.method != "difference"
        return replace(options, adjust=self.revised) if options.adjust is None and uses_the_designs else options


def run(data: TrialData, options: Options, progress: Callable[[float], object] | None = None) -> Results:
    """A row that cannot be estimated is marked with its reason. If no row can, the first reason is raised.

    `progress` is called with the share of the work that has just been done.
    """
    trial = data.trial
    estimands = estimands_of(data.estimand)
    for estimand in estimands:
        estimand.check(options)
    arms = trial.base.arms
    contrasts = [arms.contrast(contrast) for contrast in options.contrasts] or arms.usual_contrasts()
    stepdown = _stepdown(data, len(estimands), len(contrasts), options) if options.stepdown else None
    errors: list[RerandError] = []
    questions = [_Question(data, y, own, options, stepdown, errors) for y in data.outcomes for own in estimands]

    by_contrast: list[list[list[Row]]] = []
    for contrast in contrasts:  # whose outcomes are done together, since they share their reference assignments
        by_contrast.append([])
        for question in questions:
            by_contrast[-1].append(list(question.rows(contrast)))
            if progress:
                progress(1 / len(contrasts) / len(questions))
    families = [list(chain.from_iterable(own)) for own in by_contrast]
    if all(row.fit.failure for row in chain.from_iterable(families)):
        raise errors[0]
    if options.holm:
        adjust_by_holm(list(chain.from_iterable(families)))
    if stepdown:
        stepdown.adjust(families)

    rows = [row for of_question in zip(*by_contrast, strict=True) for own in of_question for row in own]
    general = [*notes.cautions_on_repeats(data.other_columns, trial), *data.notes]
    return Results(rows, data, options, general, by_max_t=bool(stepdown and stepdown.by_max_t))


def _stepdown(data: TrialData, estimands: int, contrasts: int, options: Options) -> Stepdown:
    blocks = len(data.outcomes) * estimands * contrasts
    comparisons = blocks * sum(len(own.members) - 1 for own in data.subgroups)
    return Stepdown(blocks * max(len(data.subgroups), 1) + 2 * comparisons, contrasts, comparisons, options.alpha)


class _Question:
    """One outcome and one estimand. A fault in the input is raised here, and not left to mark a row."""

    def __init__(
        self,
        data: TrialData,
        outcome: Column,
        estimand: Estimand,
        options: Options,
        stepdown: Stepdown | None,
        errors: list[RerandError],
    ) -> None:
        self.data = data
        self.trial = trial = data.trial
        self.outcome = outcome
        self.estimand = estimand
        self.options = data.options_for(outcome, options)
        self.stepdown = stepdown
        self.errors = errors

        columns = [outcome, *estimand.columns, *filter(None, [data.weights])]
        for column in columns:
            column.check_size(trial.size_as_given, "belongs_to" if trial.came_later else "z")
        indexes = {column.argument: column.index for column in columns}
        inputs.check_same_order(indexes | {"adjust": inputs.index_of(self.options.adjust)} | trial.indexes)
        self.weights = known_weights(data.weights, outcome.values, estimand.counts_the_lost) if data.weights else None
        is_usual = isinstance(estimand, AverageEffect) and not (data.weights or data.subgroups or trial.came_later)
        if options.variance == "paper" and not is_usual:
            raise RerandError("the paper's variance is for the plain average effect alone; use corrected.")
        for subgroups in data.subgroups if estimand.counts_the_lost else []:
            if (is_blank := subgroups.is_blank).any():
                problem = f"is blank, but bounds need everyone's '{subgroups.name}'."
                raise subgroups.fault(int(is_blank.argmax()), problem)

    def rows(self, contrast: Contrast) -> Iterator[Row]:
        if not self.data.subgroups:
            yield self._attempt(contrast, None)[0]
        for subgroups in self.data.subgroups:
            attempts = [self._attempt(contrast, (subgroups, level)) for level in subgroups.members]
            found = [(row, answer) for row, answer in attempts if answer]
            comparisons = []
            if len(found) > 1 and self.estimand.compares_subgroups:
                comparisons = [_comparison_of(*own, *found[0]) for own in found[1:]]
                p_value = p_value_of_interaction([answer for _, answer in found], not self.options.scale.is_shift)
                for row, _ in found:
                    row.fit = replace(row.fit, p_interaction=p_value)
            yield from (row for row, _ in attempts)
            yield from comparisons

    def _attempt(self, contrast: Contrast, subgroup: _Subgroup | None) -> tuple[Row, Answer | None]:
        def again(tests: int) -> Row:
            data = self._comparison(contrast, subgroup)
            return self._row(data, self.estimand.answer(data, replace(self.options, tests=tests)), contrast, subgroup)

        try:
            data = self._comparison(contrast, subgroup)
            answer = self.estimand.answer(data, self.options)
            row = replace(self._row(data, answer, contrast, subgroup), again=again)
            if self.stepdown:
                solution = self.estimand.for_stepdown(data, answer, self.options)
                self.stepdown.compare(row, InvertedTest(solution, share=self.stepdown.draws))
        except RerandError as error:
            return self._failed_row(error, contrast, subgroup), None
        return row, answer

    def _comparison(self, contrast: Contrast, subgroup: _Subgroup | None) -> Comparison:
        trial = self.trial
        if reason := self.options.scale.why_undefined(trial.base.arms, contrast.weights):
            raise RerandError(reason)
        population = AnalysisPopulation(self.weights, subgroup[0].members[subgroup[1]] if subgroup else None)
        data = Comparison.checked(self.outcome.values, trial, contrast, None, population)
        knows_everyone = trial.is_designed and not trial.came_later
        has_missing = data.has_missing or np.isnan(self.outcome.values).any()
        if self.estimand.counts_the_lost and not (knows_everyone or has_missing):
            raise RerandError(
                "no outcome is missing. Bounds need a row, with a blank outcome, for each one who was lost."
            )
        return data

    def _row(self, data: Comparison, answer: Answer, contrast: Contrast, subgroup: _Subgroup | None) -> Row:
        solution = answer.solution
        interval = answer.interval
        analysis = solution.analysis
        fitted = solution.point.fit
        adjusted_for = fitted.used if self.options.stepwise else analysis.covariates
        seen = data
        for column in self.estimand.columns:
            seen = seen.with_complete(column)[0]
        observed = Observed.by_side(seen.y, seen.weights[seen.z], self._is_binary)
        own_notes = [
            *self._notes_on_columns[subgroup[0].name if subgroup else None],
            *notes.cautions_on_codes(data, not self.options.scale.is_shift),
            *notes.notes_on_contrast(self.trial.base.arms, contrast),
            *notes.notes_on_estimate(answer),
        ]
        fit = Estimate(
            estimate=solution.value,
            std_error=solution.std_error,
            design_std_error=solution.design_std_error,
            r2=float(solution.variance_estimate.r2),
            ci_low=interval.low,
            ci_high=interval.high,
            p_value=interval.p_value,
            p_value_is_bound=interval.p_value_is_bound,
            interval=interval.kind,
            interval_parts=interval.parts,
            draws=interval.draws,
            method=analysis.method,
            method_reason=analysis.reason,
            variance=solution.point.variance_type,
            n=analysis.data.n,
            adjusted_for=tuple(adjusted_for.columns),
            covariates=tuple(adjusted_for.sources),
            notes=tuple(bearing_on_a_result(own_notes)),
            **self._names(contrast, subgroup, observed),
            **analysis.data.arms_compared() | {name: answer.fields[name] for name in answer.fields if name in _FIELDS},
        )
        is_lin = analysis.method == "lin" or self.options.calibrate
        return Row(
            fit,
            self.estimand,
            contrast,
            _in_words(subgroup),
            observed,
            is_analysed=self._who_is_analysed(seen),
            df=solution.variance_estimate.df,
            regression="lin_individual" if is_lin and analysis.fits_people(fitted.sample) else analysis.method,
            covariate_coding=adjusted_for.coding(analysis.data.base),
            more={name: value for name, value in answer.fields.items() if name not in _FIELDS},
            drawn=interval.drawn,
        )

    def _failed_row(self, error: RerandError, contrast: Contrast, subgroup: _Subgroup | None) -> Row:
        """It has the arms' counts, which need no estimate."""
        reason, to_raise = self._explained(error, subgroup)
        self.errors.append(to_raise)
        y = self.outcome.values
        sides = contrast.weights[self.trial.z[: len(y)]]
        if subgroup:
            sides = sides * subgroup[0].members[subgroup[1]]
        observed = Observed.by_side(y, sides, self._is_binary)
        counts = {"n": int(np.count_nonzero(sides))}
        for name, is_in in (("treated", sides > 0), ("control", sides < 0)):
            counts |= {f"n_{name}": int(is_in.sum()), f"{name}_missing": int(np.isnan(y[is_in]).sum())}
        numbers = ("estimate", "std_error", "design_std_error", "r2", "ci_low", "ci_high", "p_value")
        blank: dict[str, Any] = {"method": "", "interval": "", "adjusted_for": (), "notes": ()}
        given: dict[str, Any] = (
            blank | dict.fromkeys(numbers, math.nan) | counts | self._names(contrast, subgroup, observed)
        )
        fit = Estimate(variance=self.options.variance, failure=reason, **given)
        return Row(fit, self.estimand, contrast, _in_words(subgroup), observed)

    def _explained(self, error: RerandError, subgroup: _Subgroup | None) -> tuple[str, RerandError]:
        """The reason to stand beside its row, and the error to raise if it has no row to stand beside."""
        to_raise = error
        if subgroup and not isinstance(error, CellError):
            subgroups, level = subgroup
            members = subgroups.members[level]
            to_raise = RerandError(f"where '{subgroups.name}' is {level}, {error}")
            if members.sum() <= _STRAY:
                problem = f"is {level}, in only {members.sum()} row(s); so {error}"
                error = to_raise = subgroups.fault(int(members.argmax()), problem)
        if isinstance(error, CellError) and self.data.place_of:
            return f"{self.data.place_of(error.position, error.column)}: {error.problem}", to_raise
        if len(self.data.outcomes) > 1 and not isinstance(to_raise, CellError):
            to_raise = RerandError(f"outcome '{self.outcome.name}': {to_raise}")
        return str(error), to_raise

    def _names(
        self, contrast: Contrast, subgroup: _Subgroup | None, observed: tuple[Observed, Observed]
    ) -> dict[str, Any]:
        """The fields that say what a row is about."""
        options = self.options
        return self.estimand.names() | {
            "outcome": self.outcome.name,
            "event": self.outcome.event,
            "treated_events": observed[0].events,
            "control_events": observed[1].events,
            "contrast": contrast.name,
            "is_interaction": self.trial.base.arms.is_interaction(contrast.weights),
            "estimand": self.estimand.name,
            "weights": self.data.weights and self.data.weights.label,
            "by": subgroup and subgroup[0].name,
            "subgroup": subgroup and subgroup[1],
            "scale": options.scale.name,
            "effect": options.effect,
            "alternative": options.alternative,
            "alpha": options.alpha,
            "calibrate": options.calibrate,
        }

    def _who_is_analysed(self, seen: Comparison) -> Array:
        enters = ~np.isnan(seen.y)
        if seen.has_missing and not self.estimand.counts_the_lost:
            enters &= ~seen.strata_set_aside(seen.z)[seen.base.stratum_of_people]
        is_analysed = np.zeros(self.trial.size_as_given, dtype=bool)
        is_analysed[seen.trial.rows[enters]] = True
        return is_analysed

    @cached_property
    def _is_binary(self) -> bool:
        y = self.outcome.values
        return self.estimand.arm_summary == "mean" and bool(np.all((y == 0) | (y == 1) | np.isnan(y)))

    @cached_property
    def _notes_on_columns(self) -> dict[str | None, list[str]]:
        """By the column of subgroups, if there is one."""
        data = self.data
        on_weights = notes.notes_on_weights(data.weights, self.trial, self.options) if data.weights else []
        found: dict[str | None, list[str]] = {None: on_weights}
        for own in data.subgroups:
            columns = [np.where(own.is_blank, np.nan, members) for members in own.members.values()]
            cautions = notes.cautions_if_changed_by_treatment(own.name, columns[1:], self.trial, self.options)
            found[own.name] = [*on_weights, *own.notes(), *cautions]
        return found


def _in_words(subgroup: _Subgroup | None) -> str:
    return subgroup[0].words.get(subgroup[1], subgroup[1]) if subgroup else ""


def _comparison_of(row: Row, answer: Answer, first_row: Row, first: Answer) -> Row:
    """Of one subgroup's effect with the first's."""
    fit = row.fit
    reference = first_row.fit
    difference = difference_between(answer, first)
    shown = difference
    ratios: dict[str, Any] = {}
    if fit.scale != "difference":
        shown = difference_between(answer, first, in_logs=True)
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp([shown.value, shown.interval.low, shown.interval.high]).tolist()
        ratios = {"ratio_of_ratios": ratio, "ratio_ci_low": low, "ratio_ci_high": high}
        ratios["ratio_p_value"] = shown.interval.p_value
    counts = ("n", "n_treated", "n_control", "treated_missing", "control_missing")
    kept = (
        "alpha",
        "variance",
        "outcome",
        "event",
        "contrast",
        "alternative",
        "estimand",
        "weights",
        "calibrate",
        "by",
    )
    compared = Estimate(
        estimate=difference.value,
        std_error=difference.std_error,
        design_std_error=difference.std_error,
        ci_low=difference.interval.low,
        ci_high=difference.interval.high,
        p_value=difference.interval.p_value,
        r2=0.0,
        method=" and ".join(dict.fromkeys((fit.method, reference.method))),
        method_reason=fit.method_reason if fit.method_reason == reference.method_reason else "",
        adjusted_for=tuple(dict.fromkeys((*fit.adjusted_for, *reference.adjusted_for))),
        covariates=tuple(dict.fromkeys((*fit.covariates, *reference.covariates))),
        notes=tuple(
            bearing_on_a_result([*shown.interval.notes, *(own for own in fit.notes if own in reference.notes)])
        ),
        subgroup=f"{fit.subgroup} - {reference.subgroup}",
        reference_subgroup=reference.subgroup,
        **{name: getattr(fit, name) + getattr(reference, name) for name in counts},
        **{name: getattr(fit, name) for name in kept},
        **row.estimand.names(),
        **ratios,
    )
    in_words = f"{row.subgroup} {'/' if ratios else '-'} {first_row.subgroup}"
    return Row(compared, row.estimand, row.contrast, in_words)
