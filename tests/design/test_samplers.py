"""Criteria against their definitions, and samplers against enumeration and theory."""

import numpy as np
import pandas as pd
import pytest
from helpers import all_assignments, assert_mean, assert_share, form, gap_covariance, linear_data, mahalanobis, mean_gap
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rerand import Design, RerandError, RerandWarning, estimate
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.rejection import Candidates
from rerand.design.samplers import SAMPLERS
from rerand.design.scheme import Scheme
from rerand.experiment.design.design import mechanism_of

X = linear_data(14, 3)[0] * [1, 3, 0.5]
ALL = all_assignments(14, 6)
SIGMA = gap_covariance(X, 6)
TOP = np.linalg.eigh(SIGMA)[1][:, -2:]
MATRIX = np.array([[2, 1, 0], [1, 1, 0], [0, 0, 0.0]])


def accepted(design):
    return mechanism_of(design).scheme.rule.score(ALL) <= 1


@pytest.mark.parametrize(
    ("criterion", "options", "matrix"),
    [
        ("mahalanobis", {}, np.linalg.inv(SIGMA)),
        ("euclidean", {}, np.eye(3)),
        ("euclidean", {"standardize": True}, np.diag(1 / np.diag(SIGMA))),
        ("ridge", {"penalty": 0.3}, np.linalg.inv(SIGMA + 0.3 * np.eye(3))),
        ("ridge", {}, np.linalg.inv(SIGMA + np.trace(SIGMA) / 3 * np.eye(3))),
        ("pca", {"components": 2}, TOP @ np.linalg.inv(TOP.T @ SIGMA @ TOP) @ TOP.T),
        ("quadratic", {"matrix": MATRIX}, MATRIX),
        ("quadratic", {"matrix": lambda sigma: sigma}, SIGMA),
        ("bayesian", {"prior_mean": [1, 2, 3], "prior_covariance": MATRIX}, np.outer([1, 2, 3], [1, 2, 3]) + MATRIX),
    ],
)
def test_quadratic_criteria_match_their_definitions(criterion, options, matrix):
    design = Design(X, 6, criterion=criterion, acceptance=0.2, **options)
    np.testing.assert_array_equal(accepted(design), form(mean_gap(X, ALL), matrix) <= design.thresholds[0] * (1 + 1e-9))
    assert 0.1 < accepted(design).mean() < 0.3


def test_tiers_residualize_and_split_the_acceptance():
    design = Design(X, 6, criterion="tiers", tiers=[[1]], tier_acceptance=[0.3, 0.6])
    first = mahalanobis(X[:, [1]], ALL)
    expected = (first <= stats.chi2.ppf(0.3, 1)) & (mahalanobis(X, ALL) - first <= stats.chi2.ppf(0.6, 2))
    np.testing.assert_array_equal(accepted(design), expected)
    equal = Design(X, 6, criterion="tiers", tiers=[[1], [0, 2]], acceptance=0.25)
    assert equal.thresholds == pytest.approx(stats.chi2.ppf(0.5, [1, 2]))


def test_p_value_rules_match_scipys_tests():
    treated, control = (np.array([X[z == arm] for z in ALL]) for arm in (1, 0))
    each = stats.ttest_ind(treated, control, axis=1).pvalue.min(axis=1) >= 0.4
    np.testing.assert_array_equal(accepted(Design(X, 6, criterion="pvalue", level=0.4)), each)
    pooled = np.array([(5 * np.cov(t.T) + 7 * np.cov(c.T)) / 12 for t, c in zip(treated, control, strict=True)])
    hotelling = 48 / 14 * np.einsum("ij,ijk,ik->i", mean_gap(X, ALL), np.linalg.inv(pooled), mean_gap(X, ALL))
    joint = stats.f.sf(hotelling * 10 / 36, 3, 10) >= 0.4
    np.testing.assert_array_equal(accepted(Design(X, 6, criterion="pvalue", level=0.4, test="joint")), joint)


def test_monte_carlo_threshold_accepts_the_share_asked_for():
    design = Design(X, 6, criterion="euclidean", acceptance=0.1)
    assert accepted(design).mean() == pytest.approx(0.1, abs=4 * (0.09 / 20_000) ** 0.5)


@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize(
    ("sampler", "n_treated"), [("rejection", 5), ("rejection", 3), ("rejection", 8), ("enumeration", 4), ("mirror", 5)]
)
def test_exact_samplers_are_uniform_on_the_acceptable_set(sampler, n_treated):
    x, everything = X[:10], all_assignments(10, n_treated)
    acceptable = everything[mahalanobis(x, everything) <= stats.chi2.ppf(0.4, 3)]
    drawn = Design(x, n_treated, acceptance=0.4, sampler=sampler).draw(16_000, rng=1)
    if sampler == "mirror":
        np.testing.assert_array_equal(drawn[1::2], 1 - drawn[::2])
        drawn = drawn[::2]
    seen, counts = np.unique(drawn, axis=0, return_counts=True)
    np.testing.assert_array_equal(seen, np.unique(acceptable, axis=0))
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(("n", "n_treated"), [(64, 32), (129, 43), (200, 3), (200, 197)])
def test_candidates_treat_units_and_pairs_alike(n, n_treated):
    z = Design(np.arange(n), n_treated, criterion="complete").draw(20_000, rng=0).astype(float)
    share = n_treated / n
    assert (z.sum(axis=1) == n_treated).all()
    statistic = ((z.mean(axis=0) - share) ** 2).sum() * len(z) / (share * (1 - share)) * (n - 1) / n
    assert 1e-4 < stats.chi2.sf(statistic, n - 1) < 1 - 1e-4
    assert_mean((z[:, 1:] * z[:, :-1]).mean(axis=1), share * (n_treated - 1) / (n - 1))


@pytest.mark.parametrize(
    ("n", "d", "options"),
    [(100, 10, {}), (333, 37, {}), (5000, 3, {}), (90, 7, {"criterion": "tiers", "options": {"tiers": [[0, 1, 2]]}})],
)
def test_screen_agrees_with_a_float64_reference(n, d, options):
    """With an infinite error bound the screen rules nothing out, so float64 scores every candidate."""
    rule = Scheme(linear_data(n, d)[0], Base.two_arms(n, n // 3), **options).rule
    fast, slow = Candidates(rule), Candidates(rule)
    slow._screen = slow._screen._replace(error=np.inf)
    for seed in range(100):
        (z, tried), (expected, expected_tries) = (c.first_acceptable(seed, 10**6) for c in (fast, slow))
        assert (tried, z.tolist()) == (expected_tries, expected.tolist())
        assert rule.score(z) <= 1
    assert fast.best(0, 5000, rank=50)[1] == slow.best(0, 5000, rank=50)[1]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_many_draws_at_once_are_those_of_one_seed_at_a_time(sampler):
    scheme = Scheme(X[:12], Base.of(Arms(), np.arange(12) % 2, np.arange(12) < 6), acceptance=0.1, sampler=sampler)
    seeds = np.random.default_rng(0).integers(2**64, size=50, dtype=np.uint64)
    one_by_one = [scheme.sampler.find(seed, 10**6)[0] for seed in seeds.tolist()]
    np.testing.assert_array_equal(scheme.independent_draws(seeds), one_by_one)


@pytest.mark.parametrize("sampler", ["rejection", "pair_switching"])
def test_many_draws_at_once_are_refused_if_one_runs_out_of_candidates(sampler):
    scheme = Scheme(X, Base.two_arms(14, 6), acceptance=0.1, sampler=sampler)
    scheme._budget = 20
    first_failure = next(seed for seed in range(1000) if scheme.sampler.find(seed, 20)[0] is None)
    seeds = np.arange(1000, dtype=np.uint64)
    assert len(scheme.sampler.find_each(seeds, 20)) == first_failure > 0
    with pytest.raises(RerandError, match="none of 20 assignments tried was acceptable"):
        scheme.independent_draws(seeds)


def test_a_candidate_a_hair_from_the_threshold_is_judged_in_float64():
    x = linear_data(500, 10)[0]
    z, _ = Candidates(Scheme(x, Base.two_arms(500, 250)).rule).first_acceptable(3, 10**6)
    for nudge, same in ((1e-8, True), (-1e-8, False)):
        rule = Scheme(x, Base.two_arms(500, 250), threshold=mahalanobis(x, z)[0] * (1 + nudge)).rule
        assert np.array_equal(Candidates(rule).first_acceptable(3, 10**6)[0], z) == same


@given(
    st.integers(0, 10**6),
    st.integers(30, 140),
    st.floats(0.2, 0.8),
    st.sampled_from(["rejection", "pair_switching", "local_search"]),
)
def test_draws_have_the_arm_size_and_meet_the_threshold(seed, n, share, sampler):
    x = linear_data(n, 4, seed)[0] * [1e-9, 1, 1e9, 1] + [0, 1e6, 0, 0]
    z = Design(x, int(n * share), sampler=sampler).draw(5, rng=seed)
    assert (z.sum(axis=1) == int(n * share)).all()
    assert (mahalanobis((x - x.mean(axis=0)) / x.std(axis=0), z) <= stats.chi2.ppf(0.01, 4) + 1e-6).all()


def test_best_of_t_has_variance_factor_one_over_t_in_two_dimensions():
    x = linear_data(1000, 2)[0]
    assert_mean(mahalanobis(x, Design(x, sampler="best", candidates=7).draw(4000, rng=0)) / 2, 1 / 7)


def slow_walk(x, threshold, rng, sampler):
    """The two swapping samplers as their papers state them."""
    z = rng.permutation(len(x)) < len(x) // 2
    inverse = np.linalg.inv(gap_covariance(x, len(x) // 2))

    def distance(z):
        gap = x[z].mean(axis=0) - x[~z].mean(axis=0)
        return gap @ inverse @ gap

    def pairs():
        return zip(rng.permutation(np.flatnonzero(z)), rng.permutation(np.flatnonzero(~z)), strict=True)

    def swapped(pair):
        return z ^ np.isin(np.arange(len(x)), pair)

    while (before := distance(z)) > threshold:
        if sampler == "pair_switching":
            proposal = swapped(next(pairs()))
            z = proposal if rng.random() < (before / distance(proposal)) ** 10 else z
            continue
        for pair in pairs():
            z = min(z, swapped(pair), key=distance)
            if distance(z) <= threshold:
                break
        if distance(z) == before:
            z = swapped(next(pairs()))
    return distance(z)


@pytest.mark.parametrize("sampler", ["pair_switching", "local_search"])
def test_swapping_samplers_match_slow_references(sampler):
    x, rng = linear_data(120, 5)[0], np.random.default_rng(0)
    design = Design(x, sampler=sampler)
    z = design.draw(4000, rng=0)
    slow = [slow_walk(x, design.thresholds[0], rng, sampler) for _ in range(250)]
    assert stats.ks_2samp(mahalanobis(x, z), slow).pvalue > 1e-4
    assert_share(z[:, 0], 0.5)


def test_discrete_covariates_keep_mirror_images_together():
    x = np.arange(12)[:, None] % [2, 3] * 0.1
    design, everything = Design(x, threshold="monte_carlo", acceptance=0.1), all_assignments(12, 6)
    scores = mechanism_of(design).scheme.rule.score
    np.testing.assert_array_equal(scores(everything) <= 1, scores(1 - everything) <= 1)
    assert (scores(everything) <= 1).mean() >= 0.1


def test_one_hundred_thousand_units():
    x = linear_data(100_000, 3)[0]
    for sampler in ("rejection", "pair_switching"):
        z = Design(x, 70_001, sampler=sampler).draw(rng=0)
        assert z.sum() == 70_001
        assert mahalanobis(x, z) <= stats.chi2.ppf(0.01, 3)
        assert_share(z[66_000:], 0.7)


@pytest.mark.parametrize(
    ("x", "arguments", "reason"),
    [
        (linear_data(100, 100)[0], {}, "M = n − 1 = 99"),
        (linear_data(104, 100)[0], {"threshold": "chi2"}, "nearly nothing"),
        (linear_data(60, 3)[0], {"acceptance": 1e-12}, "below the limit"),
        (np.arange(9) == 0, {"threshold": "chi2"}, "none of the 126"),
        *(
            (np.arange(100) == 0, {"sampler": name, "threshold": "chi2"}, "nearly nothing")
            for name in ("rejection", "pair_switching", "local_search")
        ),
        (np.ones((20, 2)), {}, "no covariate varies"),
        (X, {"criterion": "euclidean", "threshold": "chi2"}, "no χ² distribution"),
        (X, {"criterion": "mahalanobi"}, "Did you mean 'mahalanobis'"),
        (X, {"components": 2}, "unknown option 'components'"),
        (X, {"criterion": "tiers"}, "needs the option 'tiers'"),
        (X, {"criterion": "quadratic", "matrix": -np.eye(3)}, "positive semi-definite"),
        (X, {"criterion": "quadratic", "matrix": np.eye(2)}, "3 × 3"),
        (X, {"n_treated": 5, "sampler": "mirror"}, "equal size"),
        (linear_data(60, 3)[0], {"sampler": "enumeration"}, "too many to enumerate"),
        (X, {"acceptance": float("nan")}, "acceptance"),
        (X, {"n_treated": 14}, "n_treated"),
    ],
)
def test_hopeless_or_malformed_designs_are_refused_with_the_reason(x, arguments, reason):
    with pytest.raises(RerandError, match=reason):
        Design(x, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["one missing value", "odd count of ones"])
def test_discrete_covariates_that_defeat_chi2_get_a_monte_carlo_threshold(kind):
    x, y = linear_data(500, 3, noise=1)
    if kind == "one missing value":
        x[0, 0] = np.nan
    else:
        x = 1.0 * (np.arange(500) < 251)
    with pytest.warns(RerandWarning) as caught:
        design = Design(x)
    assert "Monte Carlo threshold is used" in str(caught[-1].message)
    assert design.thresholds == Design(mechanism_of(design).encoded.matrix, threshold="monte_carlo").thresholds
    fits = [estimate(y, z, design) for z in design.draw(300, rng=0)]
    assert_share([fit.ci_low < 0 < fit.ci_high for fit in fits], 0.95, or_more=True)


def test_labelled_priors_and_matrices_are_matched_by_name():
    frame = pd.DataFrame(X, columns=list("abc"))
    matrix = pd.DataFrame(MATRIX, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    for criterion, name, labelled, plain in (
        ("quadratic", "matrix", matrix, MATRIX),
        ("bayesian", "prior_mean", pd.Series({"c": 3, "a": 1, "b": 2}), [1, 2, 3]),
    ):
        first, second = (
            Design(frame, 6, criterion=criterion, acceptance=0.2, **{name: value}) for value in (labelled, plain)
        )
        assert first.thresholds == second.thresholds


def test_too_few_acceptable_assignments_warn():
    with pytest.warns(RerandWarning, match="could never reject"):
        Design(X[:10], acceptance=0.1, threshold="monte_carlo")


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seed_gives_the_same_first_draws_however_many_follow(sampler):
    design = Design(X, acceptance=0.2, sampler=sampler)
    np.testing.assert_array_equal(design.draw(9, rng=4)[:3], design.draw(3, rng=4))
    np.testing.assert_array_equal(design.draw(rng=4), design.draw(3, rng=4)[0])
