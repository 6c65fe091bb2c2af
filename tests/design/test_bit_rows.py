"""Every fast path for a candidate uses the random stream exactly as the plain algorithm does."""

import numba
import numpy as np
import pytest

from rerand._compiled import random
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.bit_rows import _share
from rerand.design.rejection import Candidates
from rerand.design.rule import Rule
from rerand.design.split_plot import SplitPlot

STEP = 0x9E3779B97F4A7C15


class Stream:
    """SplitMix64, in Python's integers."""

    def __init__(self, seed):
        self.counter = seed

    def word(self):
        self.counter = value = (self.counter + STEP) % 2**64
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
        return value ^ value >> 31

    def below(self, bound):
        return int((self.word() >> 11) * 2.0**-53 * bound)


def deal(units, counts, stream):
    places = [column for column in [*range(1, len(counts)), 0] for _ in range(counts[column])]
    return [places.pop(stream.below(len(places))) for _ in units]


def choose(units, free, count, stream):
    share, digits = _share(count, len(free))
    chosen = set()
    for index in range(units[0] // 64, units[-1] // 64 + 1):
        word = 0
        for digit in range(digits):
            word = word | stream.word() if share >> digit & 1 else word & stream.word()
        chosen |= free & {64 * index + bit for bit in range(64) if word >> bit & 1}
    while len(chosen) != count:
        unit = {units[stream.below(len(units))]} & free
        chosen = chosen | unit if len(chosen) < count else chosen - unit
    return chosen


def fill(units, counts, stream):
    columns = dict.fromkeys(units, 0)
    for column in range(1, len(counts)):
        free = {unit for unit in units if columns[unit] == 0}
        columns |= dict.fromkeys(choose(units, free, counts[column], stream), column)
    return list(columns.values())


def plain_candidates(base, seed):
    """For units that are in order of stratum."""
    stream, levels = Stream(seed), base.levels.tolist()
    while True:
        for last in range(len(levels) - 1, 0, -1) if len(base.arm_of) > 1 else []:
            other = stream.below(last + 1)
            levels[last], levels[other] = levels[other], levels[last]
        z = []
        for counts, level in zip(base.counts.tolist(), levels, strict=True):
            units = range(len(z), len(z) + sum(counts))
            is_dealt = len(units) <= 16 and base.counts.size > 2
            z += base.arm_of[level, (deal if is_dealt else fill)(units, counts, stream)].tolist()
        yield np.array(z)


def assert_same_stream(base, seed, budget=19):
    """The best of a batch and a bit, under a score that hardly ever ties."""
    weights = np.random.default_rng(seed).normal(size=((len(base.arms) - 1) * base.units, 2))
    rule = Rule(base, weights, np.array([0.3, -0.2]), np.array([2]))
    stream = plain_candidates(base, seed)
    expected = np.array([next(stream) for _ in range(budget)])
    scores = rule.score(expected)
    search = Candidates(rule)
    np.testing.assert_array_equal(search.first_acceptable(seed, 1, np.inf)[0], expected[0])
    np.testing.assert_array_equal(search.best(seed, budget)[0], expected[scores.argmin()])
    ranked = [search.best(seed, budget, rank)[1] for rank in range(1, budget + 1)]
    np.testing.assert_allclose(ranked, np.sort(scores), rtol=1e-9)


def base_of(sizes, arms, rng):
    """Arm 0 has a unit in each stratum, and the others may have none."""
    counts = np.array([rng.multinomial(size - 1, rng.dirichlet(np.ones(arms))) for size in sizes])
    counts[:, 0] += 1
    return Base(Arms.numbered(arms), np.repeat(np.arange(len(sizes)), sizes), counts)


@pytest.mark.parametrize("arms", [2, 3, 4])
@pytest.mark.parametrize("before", [[], [1], [63], [64], [70]])
def test_a_stratum_of_any_size_may_start_anywhere_in_a_word(arms, before):
    rng = np.random.default_rng([arms, *before])
    for size in (2, 3, 16, 17, 33, 58, 59, 63, 64, 65, 127, 128, 129, 700):
        assert_same_stream(base_of([*before, size], arms, rng), size)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("largest", [16, 64, 150])
def test_many_strata_follow_each_other(arms, largest):
    rng = np.random.default_rng([arms, largest])
    for seed in range(5):
        assert_same_stream(base_of(rng.integers(1, largest + 1, 12), arms, rng), seed)


@pytest.mark.parametrize("size", [4, 40, 90])
def test_a_split_plot_shuffles_its_levels_first(size):
    plots = np.repeat(np.arange(6), size)
    counts = np.tile([size // 4, size - size // 4], (6, 1))
    arms = Arms(("control", "a only", "b only", "a + b"), ("a", "b"))
    assert_same_stream(SplitPlot(arms, ["a"], plots, np.array([2, 4]), counts), size)


@numba.njit
def draw_below(state, bound, count):
    return [random.below(state, bound) for _ in range(count)]


@pytest.mark.parametrize("bound", [1, 2, 50, 1000, 10**6, 2**29 + 1, 2**31 + 11, 2**40 + 7])
def test_an_integer_below_a_bound_is_the_one_that_floats_give(bound):
    """The larger the bound, the more often a word's high half leaves it open."""
    stream = Stream(bound)
    assert draw_below(random.start(bound), bound, 5000) == [stream.below(bound) for _ in range(5000)]
