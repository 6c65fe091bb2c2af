"""All that decides an estimate but the data and the contrast, and the steps from those to the `Estimate`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand._notes import Caution, worst_first
from rerand._types import Array
from rerand.estimators.sample import MODES
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import Answer, Estimand
from rerand.experiment.analysis.estimator_options import UNADJUSTED, EstimatorOptions, analysis_of
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.notes import (
    FALSE_ALARMS,
    cautions_on_codes,
    cautions_on_limit,
    cautions_on_repeats,
    notes_on_estimate,
)
from rerand.experiment.analysis.point_estimate import point_estimate
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.scales import Scale
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.design.counted import Counted

_MOST_REPEATS = 10_000


@dataclass(frozen=True)
class AnalysisPlan:
    """It is the `Analyst` that an estimand calls on."""

    options: EstimatorOptions
    hypothesis: Hypothesis
    mode: str
    repeats: int
    seed: int
    estimand: Estimand = field(default_factory=Estimand)
    weights: inputs.Column | None = None

    @classmethod
    def checked(
        cls, options: EstimatorOptions, hypothesis: Hypothesis, mode: str, repeats: int, rng: inputs.Seed
    ) -> "AnalysisPlan":
        mode = check.choice("variance", mode, MODES)
        repeats = check.integer("repeats", repeats, 1, _MOST_REPEATS)
        if mode == "paper" and options.method is None and options.learner is None and options.adjust is not None:
            options = replace(options, method="lin")  # the paper has no recipe for what the default might step down to
        return cls(options, hypothesis, mode, repeats, inputs.seeds(inputs.generator(rng), 1)[0])

    def of(self, estimand: Estimand, weights: Any = None) -> "AnalysisPlan":
        estimand.check(self.hypothesis)
        column = None if weights is None else inputs.Column("weights", weights)
        if column is not None:
            column.check_not_negative()
        return replace(self, estimand=estimand, weights=column)

    # What an estimand asks of it

    def solve(self, data: Comparison, scale: Scale | None = None) -> Solution:
        hypothesis = self.hypothesis if scale is None else replace(self.hypothesis, scale=scale)
        analysis = analysis_of(data, self.options)
        if self.repeats > 1 and not analysis.outcome_model:
            raise RerandError(f"repeats is for cross-fitting, which '{analysis.method}' does not use.")
        keep_fits = not hypothesis.scale.is_shift
        return solve(point_estimate(analysis, self.mode, self.repeats, self.seed, keep_fits), hypothesis)

    def interval(self, solution: Solution) -> Interval:
        interval = interval_of(solution, self.seed)
        if self.hypothesis.interval != "limit":
            return interval
        return replace(interval, notes=(*interval.notes, *cautions_on_limit(solution.data)))

    def for_a_check(self, interval: str, *, adjusts: bool) -> "AnalysisPlan":
        hypothesis = Hypothesis.checked(interval, self.hypothesis.alpha, "two-sided", "difference", None)
        if adjusts:
            return replace(self, hypothesis=hypothesis)
        return replace(self, hypothesis=hypothesis, options=UNADJUSTED, repeats=1)

    # From the data to the result

    def estimate(self, y: Any, trial: Trial, contrast: Any) -> Estimate:
        data = self.comparison(y, trial, contrast)
        notes = [*cautions_on_repeats(inputs.named_levels(y), trial), *self.notes_on_weights(trial)]
        return self.result(self.answer(data), inputs.name_of(y), notes)

    def answer(self, data: Comparison) -> Answer:
        answer = self.estimand.answer(data, self)
        is_a_ratio = not self.hypothesis.scale.is_shift
        return replace(answer, notes=(*answer.notes, *cautions_on_codes(data, is_a_ratio)))

    def comparison(self, y: Any, trial: Trial, contrast: Any, members: Array | None = None) -> Comparison:
        """Whatever can be refused without a fit is refused here."""
        columns = [*self.estimand.columns, *filter(None, [self.weights])]
        for column in columns:
            column.check_size(trial.size_as_given)
        indexes = {"y": inputs.index_of(y), "adjust": inputs.index_of(self.options.adjust)}
        inputs.check_same_order(indexes | {column.argument: column.index for column in columns} | trial.indexes)
        counted = Counted(self._known_weights(y), members)
        data = Comparison.checked(y, trial, contrast, self.options.adjust, counted)
        if reason := self.hypothesis.scale.why_undefined(data.base.arms, data.weights):
            raise RerandError(reason)
        knows_everyone = trial.is_designed and not trial.came_later
        has_a_gap = data.has_gaps or np.isnan(inputs.vector("y", y)).any()
        if self.estimand.counts_the_lost and not (knows_everyone or has_a_gap):
            raise RerandError(
                "no outcome is missing. Bounds need a row, with a blank outcome, for each one who was lost."
            )
        is_usual = type(self.estimand) is Estimand and self.weights is None and members is None
        if self.mode == "paper" and (trial.came_later or not is_usual):
            raise RerandError("the paper's variance is for the plain average effect alone; use corrected.")
        return data

    def _known_weights(self, y: Any) -> Array | None:
        """One who was lost may have no weight, and then gets the mean one, so as to count as missing."""
        if self.weights is None:
            return None
        is_blank = np.isnan(self.weights.values)
        outcomes = inputs.vector("y", y)
        is_needed = self.estimand.counts_the_lost or len(outcomes) != len(is_blank) or ~np.isnan(outcomes)
        if (lacking := is_blank & is_needed).any():
            who = "every row" if self.estimand.counts_the_lost else "every row with an outcome"
            raise self.weights.fault(int(lacking.argmax()), f"is blank, but {who} needs a weight.")
        if self.estimand.counts_the_lost and len(outcomes) == len(is_blank):
            _check_the_lost_have_weights(self.weights, np.isnan(outcomes))
        known = self.weights.values[~is_blank]
        return np.where(is_blank, known.sum() / max(np.count_nonzero(known), 1), self.weights.values)

    def notes_on_weights(self, trial: Trial) -> list[str]:
        if self.weights is None:
            return []
        values = self.weights.values
        notes = []
        if left_out := np.sum(values == 0):
            notes.append(f"{left_out} row(s) have a weight of 0, and are left out.")
        if unknown := np.isnan(values).sum():
            notes.append(f"{unknown} row(s) have no outcome and no weight. They count as missing, at the mean weight.")
        ranks = pd.Series(values).rank().to_numpy()
        return notes + self.notes_if_changed_by_treatment(self.weights.label, [ranks], trial)

    def notes_if_changed_by_treatment(self, name: str, columns: list[Array], trial: Trial) -> list[str]:
        """For what must have been fixed before assignment. Each column has a value for every row of the data."""
        checker = self.for_a_check("limit", adjusts=False)
        contrasts = trial.base.arms.usual_contrasts()
        for column in columns:
            for contrast in contrasts:
                try:
                    data = Comparison.checked(column, trial.without_rerandomization, contrast, None)
                    p_value = checker.interval(checker.solve(data)).p_value
                except RerandError:  # too few to tell
                    continue
                if p_value < FALSE_ALARMS / len(columns) / len(contrasts):
                    finding = f"The arms differ far more than randomization would give in '{name}'."
                    return [Caution(f"{finding} If it was measured after assignment, these estimates are biased.")]
        return []

    def result(self, answer: Answer, outcome: str | None, notes: list[str]) -> Estimate:
        solution = answer.solution
        interval = answer.interval
        analysis = solution.analysis
        adjusted_for = solution.point.fit.used if analysis.selects else analysis.covariates
        return Estimate(
            estimate=solution.value,
            std_error=solution.std_error,
            ci_low=interval.low,
            ci_high=interval.high,
            p_value=interval.p_value,
            design_std_error=solution.design_std_error,
            r2=float(solution.spread.r2),
            method=analysis.method,
            calibrate=analysis.calibrate,
            method_reason=analysis.reason,
            variance=solution.point.mode,
            alpha=self.hypothesis.alpha,
            n=analysis.data.n,
            adjusted_for=tuple(adjusted_for.columns),
            notes=tuple(worst_first([*notes, *notes_on_estimate(answer, self.mode)])),
            interval=interval.kind,
            draws=interval.draws,
            interval_parts=interval.parts,
            p_value_is_bound=interval.p_value_is_bound,
            outcome=outcome,
            contrast=analysis.data.contrast.name,
            scale=self.hypothesis.scale.name,
            effect=self.hypothesis.effect,
            alternative=self.hypothesis.alternative,
            estimand=self.estimand.name,
            weights=self.weights.label if self.weights else None,
            **analysis.data.arms_compared() | answer.fields,
        )


def _check_the_lost_have_weights(weights: inputs.Column, is_lost: Array) -> None:
    """A panel's weights are 0 for those who were lost, which would hide them from the bounds."""
    is_zero = weights.values == 0
    hidden = is_zero & is_lost
    if not hidden.any():
        return
    from scipy.stats import hypergeom  # slow to import

    by_chance = hypergeom.sf(hidden.sum() - 1, len(is_lost), is_lost.sum(), is_zero.sum())
    if hidden.sum() == is_lost.sum() or by_chance < FALSE_ALARMS:
        raise weights.fault(
            int(hidden.argmax()),
            f"is 0, as it is for {hidden.sum()} of the {is_lost.sum()} without an outcome. Bounds must count those "
            "who were lost, so give the base weights, from before any adjustment for nonresponse.",
        )
