"""The inverted test and the padded interval, against the plain test and the textbook formula."""

from functools import partial

import numpy as np
import pytest
from helpers import all_assignments, linear_data, two_arm_model
from scipy import stats

import rerand
from rerand.estimators.sample import VarianceEstimate
from rerand.estimators.two_arms.batch import CompiledBatch
from rerand.inference.inversion import Statistic, invert_studentized
from rerand.inference.padding import PseudoObservations, padded, third_moments


def inverted(y, z, x, reference, **options):
    return invert_studentized(
        y, z, Statistic(partial(CompiledBatch, two_arm_model(x, z)), z, 1 - z), reference, **options
    )


@pytest.mark.parametrize(("alternative", "side"), [("two-sided", 0), ("greater", 1), ("less", -1)])
@pytest.mark.parametrize("method", ["difference", "lin"])
def test_the_interval_is_that_of_refitting_each_assignment(method, alternative, side):
    x, y0 = linear_data(60, 3, noise=0.5)
    design = rerand.Design(x, 25)
    z = design.draw(rng=0)
    y = y0 + 0.5 * z
    slow = rerand.randomization_test(
        y,
        z,
        design,
        method=method,
        effect=0.4,
        alternative=alternative,
        studentize=True,
        interval=True,
        draws=199,
        rng=1,
    )
    fast = inverted(y, z, x if method == "lin" else x[:, :0], [design.draw(199, rng=1)], effect=0.4, side=side)
    assert fast.interval(0.05) == pytest.approx((slow.ci_low, slow.ci_high), abs=1e-4)
    assert fast.p_value(0.4) == slow.p_value


@pytest.mark.parametrize("y0", [np.exp(3 * linear_data(10, 1)[1]), np.arange(10) % 4 == 0], ids=["skewed", "tied"])
def test_over_all_assignments_a_constant_effect_is_covered(y0):
    everything, x = all_assignments(10, 4), linear_data(10, 1, seed=1)[0]
    covered = []
    for index, z in enumerate(everything):
        low, high = inverted(y0 + 0.7 * z, z, x, [np.delete(everything, index, axis=0)]).interval(0.1)
        covered.append(low <= 0.7 <= high)
    assert 0.9 <= np.mean(covered) < 1


def test_padding_a_binary_outcome_is_agresti_and_caffo():
    events, size = np.array([1, 6]), 20
    shares, plus_four = events / size, (events + 1) / (size + 2)
    estimated = VarianceEstimate(2 * size * np.sum(shares * (1 - shares) / size))
    value, estimated = padded(
        shares[1] - shares[0],
        estimated,
        2 * size,
        [PseudoObservations(size, (-p, 1 - p), 2 * arm - 1) for arm, p in enumerate(shares)],
    )
    assert value == pytest.approx(plus_four[1] - plus_four[0])
    assert estimated.variance / (2 * size) == pytest.approx(np.sum(plus_four * (1 - plus_four) / (size + 2)))


def test_third_moments():
    e = np.array([-4.0, 0, 1, 1, 2])
    assert third_moments(1e90 * e) == pytest.approx((-stats.skew(e), np.mean(abs(e) ** 3) / e.std() ** 3))
