"""`rerand.randomization_test`: its size, its interval, and enumeration."""

import numpy as np
import pytest
from helpers import all_assignments, linear_data, mahalanobis, mean_gap, randomize
from scipy import stats

from rerand import Design, RerandWarning, randomization_test

X, Y0 = linear_data(81, 3, noise=0.5)
Z = randomize(81, 40)
quiet = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def test_randomization_test_matches_enumeration_with_ties():
    x, everything = X[:14], all_assignments(14, 7)
    y = np.array([1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 0, 0, 0, 1])
    acceptable = everything[mahalanobis(x, everything) <= stats.chi2.ppf(0.3, 3)]
    scores = np.abs(2 * acceptable @ y - y.sum())
    z = acceptable[np.flatnonzero(scores == 3)[0]]
    exact = np.mean(scores >= 3)
    listed = randomization_test(0.1 * y + 0.7, z, Design(x, acceptance=0.3, sampler="enumeration"))
    assert (listed.p_value, listed.exact, listed.draws) == (pytest.approx(exact), True, len(acceptable))
    for importance in (False, True):
        test = randomization_test(0.1 * y + 0.7, z, Design(x, acceptance=0.3), draws=6000, importance=importance, rng=0)
        assert test.p_value == pytest.approx(exact, abs=4 * (exact * (1 - exact) / test.draws) ** 0.5)
        assert (test.draws < 3000) == importance
    assert listed.statistic == pytest.approx(mean_gap(0.1 * y, z)[0])


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(
    ("sampler", "arguments"),
    [
        ("rejection", {}),
        ("mirror", {"method": "lin", "studentize": True}),
        ("best", {"method": "dr_forest"}),
        ("pair_switching", {"studentize": True}),
        ("local_search", {"method": "dr_linear", "stepwise": True}),
    ],
)
def test_randomization_tests_have_exact_size(sampler, arguments):
    design, y = Design(X[:40], acceptance=0.1, sampler=sampler), np.exp(Y0[:40] / 2)
    p_values = [
        randomization_test(y + 2 * z, z, design, effect=2, draws=4, rng=seed, **arguments).p_value
        for seed, z in enumerate(design.draw(800, rng=12345)[::2])
    ]
    assert stats.chisquare(np.bincount(np.round(np.array(p_values) * 5).astype(int), minlength=6)[1:]).pvalue > 1e-4


@pytest.mark.parametrize("arguments", [{}, {"method": "lin", "studentize": True}, {"method": "dr_linear"}])
def test_interval_ends_are_where_the_test_starts_to_reject(arguments):
    design = Design(X)
    z = design.draw(rng=0)

    def test(**more):
        return randomization_test(Y0 + z, z, design, draws=99, rng=1, **arguments, **more)

    result = test(interval=True)
    nudge = (result.ci_high - result.ci_low) / 200
    for end, outward in ((result.ci_low, -nudge), (result.ci_high, nudge)):
        assert test(effect=end + outward).p_value <= 0.05 < test(effect=end - outward).p_value


@quiet
def test_an_exact_test_counts_the_observed_assignment_whatever_the_folds():
    design = Design(X[:12, 0], acceptance=0.03, sampler="enumeration")
    for seed, z in enumerate(design.draw(60, rng=0)):
        test = randomization_test(Y0[:12], z, design, method="dr_linear", rng=seed)
        assert test.p_value >= 1 / test.draws


def test_too_few_draws_give_an_unbounded_interval_and_a_warning():
    with pytest.warns(RerandWarning, match="never reject"):
        result = randomization_test(Y0, Z, draws=9, interval=True, rng=0)
    assert (result.ci_low, result.ci_high) == (-np.inf, np.inf)
