"""An estimate for each outcome, estimand, contrast and subgroup, with p-values adjusted for them all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._notes import grouped, worst_first
from rerand._types import Array, Progress, no_progress
from rerand.design.arms import Contrast
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import Answer
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.experiment.analysis.result import COLUMNS, Estimate, label_of, row_of
from rerand.experiment.analysis.subgroups import Subgroups, gap_between
from rerand.experiment.design.checked_assignment import Trial
from rerand.inference.stepdown import own_p_values, stepdown

_LEAST_SHARED_DRAWS = 1999
_DRAWS_IN_THE_TAIL = 10  # beyond the level that the least p-value must reach


@dataclass(frozen=True)
class _Row:
    """`p_values` has its own under each of the assignments that its contrast shares, if stepdown is wanted."""

    fit: Estimate
    p_values: Array | None = None
    has_every_assignment: bool = False


@dataclass(frozen=True)
class ManyEstimates:
    """Each outcome has a plan for each estimand."""

    trial: Trial
    plans: Sequence[tuple[pd.Series, AnalysisPlan]]
    contrasts: Sequence[Contrast]
    subgroups: Subgroups | None = None
    holm: bool = False
    stepdown: bool = False

    @property
    def steps(self) -> int:
        """Those of its progress."""
        return len(self.plans) * len(self.contrasts)

    def estimates(self, progress: Progress = no_progress) -> list[Estimate]:
        """By outcome, then contrast. A contrast's outcomes are done together, since they share their assignments."""
        self._check()
        by_contrast: list[list[list[_Row]]] = []
        for contrast in self.contrasts:
            by_contrast.append([])
            for y, plan in self.plans:
                try:
                    by_contrast[-1].append(list(self._rows(y, self._among_all(plan), contrast)))
                except RerandError as error:
                    raise self._of_outcome(y, error) from error
                progress(1)
        if self.stepdown:
            by_contrast = _stepped_down(by_contrast)
        return [row.fit for of_plan in zip(*by_contrast, strict=True) for rows in of_plan for row in rows]

    def _check(self) -> None:
        """What is wrong with the last row must not wait for all the others."""
        for _, plan in self.plans:
            if self.stepdown:
                plan.estimand.check_can_step_down(plan.hypothesis)
            if self.subgroups and plan.estimand.counts_the_lost and self.subgroups.is_blank.any():
                raise RerandError(f"bounds need everyone's '{self.subgroups.name}', but it has blanks.")
            for contrast in self.contrasts:
                if reason := plan.hypothesis.scale.why_undefined(self.trial.base.arms, contrast.weights):
                    raise RerandError(reason)

    def _of_outcome(self, y: pd.Series, error: RerandError) -> RerandError:
        has_others = len({own.name for own, _ in self.plans}) > 1
        return RerandError(f"outcome '{y.name}': {error}" if has_others else str(error))

    @property
    def _tests(self) -> int:
        return self.steps * (2 * len(self.subgroups.members) - 1 if self.subgroups else 1)

    def _among_all(self, plan: AnalysisPlan) -> AnalysisPlan:
        return replace(plan, hypothesis=replace(plan.hypothesis, tests=self._tests if self.holm else 1))

    def _rows(self, y: pd.Series, plan: AnalysisPlan, contrast: Contrast) -> Iterator[_Row]:
        notes = plan.notes_on_weights(self.trial)
        if self.subgroups is None:
            yield self._row(plan, plan.comparison(y, self.trial, contrast), str(y.name), notes)[0]
            return
        name = self.subgroups.name
        columns = [np.where(self.subgroups.is_blank, np.nan, own) for own in self.subgroups.members.values()]
        notes += [*self.subgroups.notes(), *plan.notes_if_changed_by_treatment(name, columns[1:], self.trial)]
        found = []
        for level, members in self.subgroups.members.items():
            try:
                row, answer = self._row(plan, plan.comparison(y, self.trial, contrast, members), str(y.name), notes)
            except RerandError as error:
                raise RerandError(f"where '{name}' is {level}, {error}") from error
            found.append((replace(row.fit, subgroup=level), answer))
            yield replace(row, fit=found[-1][0])
        if plan.estimand.has_gaps_between_subgroups:
            yield from (_Row(_gap(*own, *found[0])) for own in found[1:])

    def _row(self, plan: AnalysisPlan, data: Comparison, outcome: str, notes: list[str]) -> tuple[_Row, Answer]:
        answer = plan.estimand.answer(data, plan)
        fit = plan.result(answer, outcome, notes)
        if not self.stepdown:
            return _Row(fit), answer
        draws = max(_LEAST_SHARED_DRAWS, math.ceil(_DRAWS_IN_THE_TAIL * self._tests / plan.hypothesis.alpha))
        test = InvertedTest(plan.estimand.for_stepdown(data, answer, plan), plan.seed, share=draws)
        return _Row(fit, own_p_values(test.sizes()), test.reference.exact), answer


def _gap(fit: Estimate, answer: Answer, first_fit: Estimate, first: Answer) -> Estimate:
    gap = gap_between(answer, first)
    counts = ("n", "n_treated", "n_control", "treated_missing", "control_missing")
    kept = ("alpha", "variance", "outcome", "contrast", "alternative", "estimand", "quantile", "per", "weights")
    return Estimate(
        estimate=gap.value,
        std_error=gap.std_error,
        design_std_error=gap.std_error,
        ci_low=gap.interval.low,
        ci_high=gap.interval.high,
        p_value=gap.interval.p_value,
        r2=0.0,
        method=" and ".join(dict.fromkeys((fit.method, first_fit.method))),
        method_reason=fit.method_reason if fit.method_reason == first_fit.method_reason else "",
        adjusted_for=tuple(dict.fromkeys((*fit.adjusted_for, *first_fit.adjusted_for))),
        notes=tuple(worst_first([*gap.interval.notes, *(note for note in fit.notes if note in first_fit.notes)])),
        subgroup=f"{fit.subgroup} - {first_fit.subgroup}",
        **{name: getattr(fit, name) + getattr(first_fit, name) for name in counts},
        **{name: getattr(fit, name) for name in kept},
    )


def _stepped_down(by_contrast: list[list[list[_Row]]]) -> list[list[list[_Row]]]:
    """A contrast's rows are one family. A gap between subgroups has no exact test, and so is a family of its own."""
    everything = [list(chain.from_iterable(of_contrast)) for of_contrast in by_contrast]
    families = [[row for row in rows if row.p_values is not None] for rows in everything]
    families += [[row] for rows in everything for row in rows if row.p_values is None]
    tables = [
        np.array([[row.fit.p_value] if row.p_values is None else row.p_values for row in own]) for own in families
    ]
    adjusted = dict(zip(map(id, chain.from_iterable(families)), np.concatenate(stepdown(tables)), strict=True))

    def with_its_own(row: _Row) -> _Row:
        # The row's own p-value may be the more cautious, and only an exact one is allowed to undercut it.
        least = 0.0 if row.has_every_assignment else row.fit.p_value
        return _Row(replace(row.fit, p_stepdown=max(float(adjusted[id(row)]), least)))

    return [[list(map(with_its_own, rows)) for rows in of_contrast] for of_contrast in by_contrast]


def table_of(results: Sequence[Estimate], holm: bool) -> pd.DataFrame:
    table = pd.DataFrame([row_of(result) for result in results])
    table = table[[name for name in COLUMNS if name in table]]
    if holm:
        table.insert(table.columns.get_loc("p_value") + 1, "p_holm", holm_adjusted(table["p_value"].to_numpy()))
    table.attrs["notes"] = notes_of(results)
    return table


def holm_adjusted(p_values: Array) -> Array:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def notes_of(results: Sequence[Estimate]) -> list[str]:
    """Each once, the worst first. One that does not hold for every row names those for which it does."""
    holders: dict[str, list[Estimate]] = {}
    for result in results:
        for note in result.notes:
            holders.setdefault(note, []).append(result)
    return grouped((label_of(own, results), note) for note, own in holders.items())
