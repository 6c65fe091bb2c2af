"""How the default adjustment steps down, and what it is worth with few clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_share, linear_data, randomize
from usual_intervals import cr2

from rerand import Design, RerandError, estimate, randomization_test

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def clustered(count, rng):
    cluster = np.repeat(np.arange(count), rng.integers(10, 40, count))
    x = rng.normal(size=(len(cluster), 3))
    return cluster, x, x.sum(axis=1) + 0.3 * rng.normal(size=count)[cluster] + rng.normal(size=len(cluster))


@pytest.mark.parametrize(
    ("count", "of_clusters", "method"),
    [
        (100, 0, "lin"),
        (40, 0, "lin_individual"),
        (12, 0, "lin_individual"),
        (12, 3, "common_slopes"),
        (12, 6, "difference"),
    ],
)
def test_with_clusters_it_steps_down_whatever_the_outcome_and_says_so(count, of_clusters, method):
    rng = np.random.default_rng(0)
    cluster, x, y = clustered(count, rng)
    x = np.column_stack([x, rng.normal(size=(count, of_clusters))[cluster]])
    for outcome in (y, rng.lognormal(size=len(y))):
        fit = estimate(outcome, cluster % 2, clusters=cluster, adjust=x, interval="limit")
        assert fit.method == method
        assert ("the clusters are too few" in fit.method_reason) == (method != "lin")
        assert any(fit.method_reason in note for note in fit.notes if "adjusted" in note) == (method == "difference")


@pytest.mark.parametrize(("covariates", "method"), [(9, "lin"), (10, "common_slopes"), (20, "difference")])
def test_with_people_it_steps_down_too(covariates, method):
    x, y = linear_data(40, covariates)
    assert estimate(y, randomize(40, 20), adjust=x, interval="limit").method == method


def test_an_arm_does_not_get_its_own_slope_where_the_other_has_the_only_large_value():
    x, y = linear_data(100, 2)
    z = randomize(100, 50)
    x[0, 1] = 1000
    fit, named = (estimate(y, z, adjust=x, method=method) for method in (None, "lin"))
    assert (fit.method, named.method) == ("common_slopes", "lin")
    assert fit.std_error < named.std_error / 2
    assert "The default would be 'common_slopes'" in " ".join(named.notes)


@pytest.mark.parametrize("n_treated", [30, 15])
def test_common_slopes_are_least_squares_with_the_arms_weighted_equally(n_treated):
    x, y = linear_data(60, 3, noise=1)
    z = randomize(60, n_treated)
    theirs = sm.WLS(y, np.column_stack([z, np.ones(60), x]), weights=1 / np.bincount(z)[z]).fit(cov_type="HC2")
    fit = estimate(y, z, adjust=x, method="common_slopes", interval="limit")
    assert fit.estimate == pytest.approx(theirs.params[0])
    assert fit.std_error == pytest.approx(theirs.bse[0], rel=0.002)  # ours centres the weighted residuals in each arm


def test_with_twelve_clusters_good_covariates_shorten_the_interval_as_lm_lin_does():
    rng, ours, theirs, covers = np.random.default_rng(0), [], [], []
    for _ in range(150):
        cluster, x, y = clustered(12, rng)
        z = (rng.permutation(12) % 2)[cluster]
        fits = [estimate(y, z, clusters=cluster, adjust=adjust) for adjust in (x, None)]
        ours.append([fit.ci_high - fit.ci_low for fit in fits])
        theirs.append([2 * cr2(y, z, cluster, adjust).margin for adjust in (x, x[:, :0])])
        covers.append(fits[0].ci_low <= 0 <= fits[0].ci_high)
    (adjusted, plain), (usual, usual_plain) = np.mean(ours, axis=0), np.mean(theirs, axis=0)
    assert adjusted / plain == pytest.approx(usual / usual_plain, rel=0.05)
    assert adjusted < 1.1 * usual
    assert_share(covers, 0.95, or_more=True)


@pytest.mark.parametrize("acceptance", [0.1, 0.02])
def test_knowing_the_design_of_twelve_clusters_never_lengthens_the_interval(acceptance):
    cluster, x, y = clustered(12, np.random.default_rng(1))
    design = Design(x, clusters=cluster, acceptance=acceptance)
    for z in design.draw(10, rng=0):
        known, ignored = estimate(y, z, design), estimate(y, z, clusters=cluster)
        assert ignored.ci_low - 1e-9 <= known.ci_low < known.ci_high <= ignored.ci_high + 1e-9
        assert ("ignores the rerandomization" in " ".join(known.notes)) == (acceptance == 0.02)


def test_a_studentized_test_without_a_variance_is_refused():
    x, y = linear_data(8, 3)
    z = randomize(8, 4)
    with pytest.raises(RerandError, match="3 covariates fit an arm's outcomes exactly"):
        randomization_test(y + 10 * z, z, method="lin", adjust=x, studentize=True)
    assert randomization_test(y + 100 * z, z, adjust=x, studentize=True, rng=0).p_value < 0.06


@pytest.mark.parametrize("clusters", [None, np.arange(200) // 4], ids=["people", "clusters"])
def test_a_covariate_from_after_assignment_gets_the_first_note(clusters):
    x, y = linear_data(200, 2)
    z, rng = np.arange(200) // 4 % 2, np.random.default_rng(0)
    frame = pd.DataFrame({"age": np.where(np.arange(200) == 5, np.nan, x[:, 0]), "took": z * (rng.random(200) < 0.6)})
    first = estimate(y, z, clusters=clusters, adjust=frame).notes[0]
    assert first.startswith("The arms differ far more than randomization would give in: took.")
    fit = estimate(y, z, clusters=clusters, adjust=frame.assign(took=z))
    assert fit.notes[0].startswith("Not adjusted for, since the arm can be read from each: took.")
    assert fit.estimate == pytest.approx(estimate(y, z, clusters=clusters, adjust=frame["age"]).estimate)


def test_rare_and_skewed_covariates_from_before_assignment_seldom_get_that_note():
    rng, alarms = np.random.default_rng(0), []
    for seed in range(500):
        x = np.column_stack([rng.lognormal(0, 2, (100, 3)), rng.random((100, 3)) < 0.03])
        fit = estimate(rng.normal(size=100), randomize(100, 20, seed), adjust=x, interval="limit")
        alarms.append(any("differ far more" in note for note in fit.notes))
    assert_share(alarms, 0.002, or_less=True)
