"""p-values that allow for all the rows of a table: Holm's, and Westfall and Young's stepdown."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rerand._types import Array
from rerand.experiment.analysis.randomization_interval import InvertedTest, could_cross, still_in_doubt
from rerand.experiment.analysis.result import Row
from rerand.inference.randomization import for_max_t, is_in_doubt, own_p_values, stepdown

_LEAST_SHARED_DRAWS = 1999
_DRAWS_IN_THE_TAIL = 10  # beyond the level that the least p-value must reach
_MOST_FOR_MIN_P = 20  # rows of one contrast


def adjust_by_holm(rows: Sequence[Row]) -> None:
    """A row that has no estimate counts with a p-value of 1.

    Only rows whose verdict is in doubt draw more. For all to do so would cost the square of their number.
    """
    while doubted := next(((row, tests) for row, tests in _in_doubt_under_holm(rows) if row.again), None):
        row, tests = doubted
        assert row.again is not None
        anew = row.again(tests)
        row.fit = replace(anew.fit, p_interaction=row.fit.p_interaction)
        row.drawn = anew.drawn
        row.again = None
    for row, _ in list(_in_doubt_under_holm(rows)):
        row.add_note(still_in_doubt("Holm p-value", row.fit.alpha))
    p_values = np.array([row.fit.p_value for row in rows])
    order = np.argsort(p_values, kind="stable")  # which puts NaN last
    adjusted = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    for place, p_value in zip(order.tolist(), adjusted.tolist(), strict=True):
        rows[place].p_holm = p_value


def _in_doubt_under_holm(rows: Sequence[Row]) -> Iterator[tuple[Row, int]]:
    """Each such row, with the number of tests by which its α is divided."""
    tests = len(rows)
    for row in sorted((row for row in rows if not row.fit.failure), key=lambda row: row.fit.p_value):
        fit = row.fit
        level = fit.alpha / tests
        is_a_share_of_draws = math.isclose(fit.p_value * row.drawn, round(fit.p_value * row.drawn))
        draws_decide = row.drawn and (is_a_share_of_draws or fit.p_value <= level)
        if draws_decide and could_cross(fit.p_value, fit.p_value_is_bound, row.drawn, level):
            yield row, tests
        tests -= fit.p_value <= level


@dataclass
class _Tested:
    """`under_each` says how extreme a row is under each of the assignments that its contrast shares.

    The `test` is kept only if the table can afford more draws of it, since it holds copies of the data.
    """

    under_each: Array
    has_every_assignment: bool
    test: InvertedTest | None


class Stepdown:
    """A contrast's rows are one family. A comparison of subgroups has no exact test, and so is a family of its own.

    Min-P needs draws in proportion to a family's size, and so work in proportion to its square. A large one gets max-T.
    """

    def __init__(self, tests: int, contrasts: int, comparisons: int, alpha: float) -> None:
        self.tests = tests
        self.alpha = alpha
        self.by_max_t = tests > _MOST_FOR_MIN_P * contrasts
        in_the_tail = _DRAWS_IN_THE_TAIL * tests
        if self.by_max_t:
            in_the_tail = max(_DRAWS_IN_THE_TAIL * contrasts, 2 * comparisons)
        self.draws = max(_LEAST_SHARED_DRAWS, math.ceil(in_the_tail / alpha))
        self._tested: dict[Row, _Tested] = {}

    def compare(self, row: Row, test: InvertedTest) -> None:
        sizes = test.sizes()
        rescale = test.solution.data.trial.is_rerandomized
        under_each = for_max_t(sizes, rescale) if self.by_max_t else own_p_values(sizes)
        kept = test if test.reference.more_draws(self.alpha, self.tests) else None
        self._tested[row] = _Tested(under_each, test.reference.exact, kept)

    def adjust(self, by_contrast: list[list[Row]]) -> None:
        """Rows that have no estimate are in no family."""
        families = [own for rows in by_contrast if (own := [row for row in rows if row in self._tested])]
        families += [[row] for rows in by_contrast for row in rows if row.fit.reference_subgroup is not None]
        rows = list(chain.from_iterable(families))
        while True:
            adjusted = np.concatenate(stepdown([np.array([*map(self._under_each, own)]) for own in families])).tolist()
            in_doubt = [self._is_in_doubt(row, p, len(families)) for row, p in zip(rows, adjusted, strict=True)]
            if not (any(in_doubt) and self._draw_more(families)):
                break
        for row, p_value, is_doubted in zip(rows, adjusted, in_doubt, strict=True):
            # The row's own p-value may be the more cautious, and only an exact one is allowed to undercut it.
            is_exact = row in self._tested and self._tested[row].has_every_assignment
            row.fit = replace(row.fit, p_stepdown=max(p_value, 0.0 if is_exact else row.fit.p_value))
            if is_doubted:
                row.add_note(still_in_doubt("stepdown p-value", self.alpha))

    def _under_each(self, row: Row) -> Array:
        return self._tested[row].under_each if row in self._tested else np.array([row.fit.p_value])

    def _is_in_doubt(self, row: Row, adjusted: float, families: int) -> bool:
        """An adjusted p-value is a multiple of some share of the draws, and has that share's relative error."""
        tested = self._tested.get(row)
        if tested is None or tested.has_every_assignment or row.fit.p_value > self.alpha:
            return False
        share = adjusted / families if self.by_max_t else tested.under_each[0]
        return is_in_doubt(share, len(tested.under_each), self.alpha * share / adjusted)

    def _draw_more(self, families: list[list[Row]]) -> bool:
        """For each family in which every test can afford them. Returns whether there was one."""
        has_drawn = False
        for rows in families:
            tests = [test for row in rows if row in self._tested and (test := self._tested[row].test)]
            if len(tests) == len(rows):
                draws = min(test.reference.more_draws(self.alpha, self.tests) or 0 for test in tests)
                for row, test in zip(rows, tests, strict=True):
                    test.draw(draws)
                    self.compare(row, test)
                has_drawn = True
        return has_drawn
