"""An estimate for each outcome, estimand, contrast and subgroup, with p-values adjusted for them all."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._notes import grouped, worst_first
from rerand._types import Array, Progress, no_progress
from rerand.design.arms import Contrast
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.estimands.base import Answer
from rerand.experiment.analysis.randomization_interval import InvertedTest, could_cross, still_in_doubt
from rerand.experiment.analysis.result import COLUMNS, Estimate, label_of, row_of
from rerand.experiment.analysis.subgroups import Subgroups, gap_between
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.inputs import CellError
from rerand.inference.randomization import is_in_doubt
from rerand.inference.stepdown import for_max_t, own_p_values, stepdown

_LEAST_SHARED_DRAWS = 1999
_DRAWS_IN_THE_TAIL = 10  # beyond the level that the least p-value must reach
_STRAY = 3  # rows; a subgroup with so few may be a slip of the pen
_MOST_FOR_MIN_P = 20  # rows of one contrast


@dataclass
class _Row:
    """`again` estimates it anew, for a p-value that is to be compared with α over so many tests.

    For stepdown, `under_each` says how extreme it is under each of the assignments that its contrast shares.
    """

    fit: Estimate
    drawn: int = 0  # as its interval has it
    again: Callable[[int], "_Row"] | None = None
    test: InvertedTest | None = None
    under_each: Array | None = None
    has_every_assignment: bool = False

    def add_note(self, note: str) -> None:
        self.fit = replace(self.fit, notes=tuple(worst_first([*self.fit.notes, note])))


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
                    by_contrast[-1].append(list(self._rows(y, plan, contrast)))
                except CellError:
                    raise
                except RerandError as error:
                    raise self._of_outcome(y, error) from error
                progress(1)
        families = [list(chain.from_iterable(of_contrast)) for of_contrast in by_contrast]
        if self.holm:
            _settle_holm(list(chain.from_iterable(families)))
        if self.stepdown:
            self._stepdown.adjust(families)
        return [row.fit for of_plan in zip(*by_contrast, strict=True) for rows in of_plan for row in rows]

    def _check(self) -> None:
        """What is wrong with the last row must not wait for all the others."""
        for _, plan in self.plans:
            if self.stepdown:
                plan.estimand.check_can_step_down(plan.hypothesis)
            if self.subgroups and plan.estimand.counts_the_lost and self.subgroups.is_blank.any():
                position = int(self.subgroups.is_blank.argmax())
                raise self.subgroups.fault(position, f"is blank, but bounds need everyone's '{self.subgroups.name}'.")
            for contrast in self.contrasts:
                if reason := plan.hypothesis.scale.why_undefined(self.trial.base.arms, contrast.weights):
                    raise RerandError(reason)

    def _of_outcome(self, y: pd.Series, error: RerandError) -> RerandError:
        has_others = len({own.name for own, _ in self.plans}) > 1
        return RerandError(f"outcome '{y.name}': {error}" if has_others else str(error))

    @cached_property
    def _stepdown(self) -> "_Stepdown":
        gaps = self.steps * (len(self.subgroups.members) - 1 if self.subgroups else 0)
        return _Stepdown(self.steps + 2 * gaps, len(self.contrasts), gaps, self.plans[0][1].hypothesis.alpha)

    @property
    def steps_down_by_max_t(self) -> bool:
        return self._stepdown.by_max_t

    def _rows(self, y: pd.Series, plan: AnalysisPlan, contrast: Contrast) -> Iterator[_Row]:
        notes = plan.notes_on_weights(self.trial)
        if self.subgroups is None:
            yield self._row(y, plan, contrast, None, notes)[0]
            return
        name = self.subgroups.name
        columns = [np.where(self.subgroups.is_blank, np.nan, own) for own in self.subgroups.members.values()]
        notes += [*self.subgroups.notes(), *plan.notes_if_changed_by_treatment(name, columns[1:], self.trial)]
        found = []
        for level, members in self.subgroups.members.items():
            try:
                row, answer = self._row(y, plan, contrast, level, notes)
            except CellError:
                raise
            except RerandError as error:
                if members.sum() <= _STRAY:
                    problem = f"is {level}, in only {members.sum()} row(s); where '{name}' is {level}, {error}"
                    raise self.subgroups.fault(int(members.argmax()), problem) from error
                raise RerandError(f"where '{name}' is {level}, {error}") from error
            found.append((row.fit, answer))
            yield row
        if plan.estimand.has_gaps_between_subgroups:
            yield from (_Row(_gap(*own, *found[0])) for own in found[1:])

    def _row(
        self, y: pd.Series, plan: AnalysisPlan, contrast: Contrast, level: str | None, notes: list[str]
    ) -> tuple[_Row, Answer]:
        """`level` is that of a subgroup."""
        members = self.subgroups.members[level] if self.subgroups and level is not None else None

        def row_for(answer: Answer) -> _Row:
            return _Row(replace(plan.result(answer, str(y.name), notes), subgroup=level), answer.interval.drawn)

        def again(tests: int) -> _Row:
            among_others = replace(plan, hypothesis=replace(plan.hypothesis, tests=tests))
            return row_for(among_others.answer(plan.comparison(y, self.trial, contrast, members)))

        data = plan.comparison(y, self.trial, contrast, members)
        answer = plan.answer(data)
        row = replace(row_for(answer), again=again)
        if self.stepdown:
            solution = plan.estimand.for_stepdown(data, answer, plan)
            self._stepdown.compare(row, InvertedTest(solution, plan.seed, share=self._stepdown.draws))
        return row, answer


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
        **{name: getattr(fit, name) for name in (*kept, "calibrate")},
    )


def _settle_holm(rows: Sequence[_Row]) -> None:
    """Only rows whose verdict is in doubt draw more. For all to do so would cost the square of their number."""
    while doubted := next(((row, tests) for row, tests in _in_doubt_under_holm(rows) if row.again), None):
        row, tests = doubted
        assert row.again is not None
        anew = row.again(tests)
        row.fit = anew.fit
        row.drawn = anew.drawn
        row.again = None
    for row, _ in list(_in_doubt_under_holm(rows)):
        row.add_note(still_in_doubt("Holm p-value", row.fit.alpha))


def _in_doubt_under_holm(rows: Sequence[_Row]) -> Iterator[tuple[_Row, int]]:
    """Each such row, with the number of tests by which its α is divided."""
    tests = len(rows)
    for row in sorted(rows, key=lambda row: row.fit.p_value):
        fit = row.fit
        level = fit.alpha / tests
        is_a_share_of_draws = math.isclose(fit.p_value * row.drawn, round(fit.p_value * row.drawn))
        draws_decide = row.drawn and (is_a_share_of_draws or fit.p_value <= level)
        if draws_decide and could_cross(fit.p_value, fit.p_value_is_bound, row.drawn, level):
            yield row, tests
        tests -= fit.p_value <= level


class _Stepdown:
    """A contrast's rows are one family. A gap between subgroups has no exact test, and so is a family of its own.

    Min-P needs draws in proportion to a family's size, and so work in proportion to its square. A large one gets max-T.
    """

    def __init__(self, tests: int, contrasts: int, gaps: int, alpha: float) -> None:
        self.tests = tests
        self.alpha = alpha
        self.by_max_t = tests > _MOST_FOR_MIN_P * contrasts
        in_the_tail = max(_DRAWS_IN_THE_TAIL * contrasts, 2 * gaps) if self.by_max_t else _DRAWS_IN_THE_TAIL * tests
        self.draws = max(_LEAST_SHARED_DRAWS, math.ceil(in_the_tail / alpha))

    def compare(self, row: _Row, test: InvertedTest) -> None:
        """The test is kept only if the table can afford more draws of it, since it holds copies of the data."""
        sizes = test.sizes()
        rescale = test.solution.data.trial.is_rerandomized
        row.under_each = for_max_t(sizes, rescale) if self.by_max_t else own_p_values(sizes)
        row.has_every_assignment = test.reference.exact
        row.test = test if test.reference.more_draws(self.alpha, self.tests) else None

    def adjust(self, by_contrast: list[list[_Row]]) -> None:
        families = [[row for row in rows if row.under_each is not None] for rows in by_contrast]
        families += [[row] for rows in by_contrast for row in rows if row.under_each is None]
        rows = list(chain.from_iterable(families))
        while True:
            tables = [
                np.array([[row.fit.p_value] if row.under_each is None else row.under_each for row in own])
                for own in families
            ]
            adjusted = np.concatenate(stepdown(tables)).tolist()
            in_doubt = [self._is_in_doubt(row, p, len(families)) for row, p in zip(rows, adjusted, strict=True)]
            if not (any(in_doubt) and self._draw_more(families)):
                break
        for row, p_value, is_doubted in zip(rows, adjusted, in_doubt, strict=True):
            # The row's own p-value may be the more cautious, and only an exact one is allowed to undercut it.
            least = 0.0 if row.has_every_assignment else row.fit.p_value
            row.fit = replace(row.fit, p_stepdown=max(p_value, least))
            if is_doubted:
                row.add_note(still_in_doubt("stepdown p-value", self.alpha))

    def _is_in_doubt(self, row: _Row, adjusted: float, families: int) -> bool:
        """An adjusted p-value is a multiple of some share of the draws, and has that share's relative error."""
        if row.under_each is None or row.has_every_assignment or row.fit.p_value > self.alpha:
            return False
        count = len(row.under_each)
        share = adjusted / families if self.by_max_t else row.under_each[0]
        return is_in_doubt(share, count, self.alpha * share / adjusted)

    def _draw_more(self, families: list[list[_Row]]) -> bool:
        """For each family in which every test can afford them. Returns whether there was one."""
        has_drawn = False
        for rows in families:
            tests = [row.test for row in rows if row.test]
            if len(tests) == len(rows):
                draws = min(test.reference.more_draws(self.alpha, self.tests) or 0 for test in tests)
                for row, test in zip(rows, tests, strict=True):
                    test.draw(draws)
                    self.compare(row, test)
                has_drawn = True
        return has_drawn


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
