"""Estimates and tests with several arms, strata, clusters, split plots and waves."""

import numpy as np
import pandas as pd
import pytest
from design_coverage import measure
from helpers import all_assignments, assert_share, linear_data
from trials import TRIALS

from rerand import Design, RerandError, estimate, randomization_test

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rerand.RerandWarning")]
X, Y = linear_data(120, 2)
UNIT = np.arange(120)


def test_columns_of_x_can_name_the_groups_and_the_covariates_to_adjust_for():
    frame = pd.DataFrame(
        {"age": X[:, 0], "income": X[:, 1], "site": UNIT // 60, "sex": UNIT // 2 % 2, "home": UNIT // 2}
    )
    design = Design(frame, strata=["site", "sex"], clusters="home")
    assert (design.columns, list(design.to_frame().index)) == (("age", "income"), ["0/0", "0/1", "1/0", "1/1"])
    z = design.draw(rng=0)
    assert estimate(Y, z, design, adjust=["age"]) == estimate(Y, z, design, adjust=frame[["age"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say which contrast"),
        ({"contrast": "arm3"}, "unknown contrast 'arm3'"),
        ({"contrast": {"arm1": 1, "control": -0.5}}, "add up to 0"),
        ({"contrast": "arm1", "stepwise": True, "method": "lin"}, "stepwise selection is for two arms"),
        ({"contrast": "arm1", "variance": "paper"}, "paper's variance is for two arms"),
        ({"contrast": "arm1", "strata": UNIT % 2}, "knows its own strata"),
    ],
)
def test_analyses_that_are_refused(options, message):
    design = Design(X, arms=3)
    with pytest.raises(RerandError, match=message):
        estimate(Y, design.draw(rng=0), design, **options)


def test_an_assignment_that_the_design_cannot_give_is_refused():
    design = Design(X, clusters=UNIT // 2, strata=UNIT // 60)
    z = design.draw(rng=0)
    for wrong, message in ((np.roll(z, 1), "cluster in two arms"), (UNIT // 60, "sizes in each stratum")):
        assert not design.accepts(wrong)
        with pytest.raises(RerandError, match=message):
            estimate(Y, wrong, design)


def test_an_experiment_that_we_did_not_design():
    design = Design(X, arms=["placebo", "low", "high"], strata=UNIT // 60, clusters=UNIT // 2, criterion="complete")
    z = design.draw(rng=0)
    names, groups = np.array(design.arms)[z], {"strata": UNIT // 60, "clusters": UNIT // 2}
    ours, theirs = estimate(Y, z, design, contrast="high"), estimate(Y, names, contrast="high", **groups)
    assert (theirs.estimate, theirs.std_error) == pytest.approx((ours.estimate, ours.std_error))
    assert theirs.contrast == "high - placebo"
    with pytest.raises(RerandError, match="cluster '0' is in two arms"):
        estimate(Y, UNIT % 2, clusters=UNIT // 2)
    with pytest.raises(RerandError, match="no stratum has a unit in each of the arms"):
        estimate(Y, UNIT >= 30, strata=UNIT // 30)
    with pytest.raises(RerandError, match="which of a, b is the control"):
        estimate(Y, np.where(UNIT % 2, "a", "b"))
    assert estimate(Y, np.where(UNIT % 2, "a", "b"), control="b").estimate == estimate(Y, UNIT % 2).estimate


@pytest.mark.parametrize("method", ["difference", "lin", "dr_linear"])
@pytest.mark.parametrize("layout", [{}, {"strata": UNIT // 4}, {"clusters": UNIT**2 // 200}], ids=str)
def test_contrasts_add_up(method, layout):
    design = Design(X, factors=["a", "b"], **layout)
    z = design.draw(rng=0)

    def of(contrast):
        return estimate(Y + z**2, z, design, contrast=contrast, method=method, interval="limit").estimate

    assert of("a") == pytest.approx((of("a only") + of("a + b - b only")) / 2)
    assert of("b:a") == pytest.approx(of({"a + b": 0.5, "a only": -0.5, "b only": -0.5, "control": 0.5}))


def test_reversing_two_arms_reverses_the_result():
    design = Design(X, 40)
    z = design.draw(rng=0)
    one, other = (
        estimate(np.exp(Y), z, design, contrast=contrast) for contrast in (None, {"control": 2, "treated": -2})
    )
    assert (other.ci_low, other.ci_high, other.p_value) == pytest.approx(
        (-2 * one.ci_high, -2 * one.ci_low, one.p_value)
    )


@pytest.mark.parametrize(
    ("layout", "contrast", "effects"),
    [
        ({"arms": [4, 4, 2]}, "arm1", [0, 1, 50]),
        ({"factors": ["a", "b"], "arms": [3, 3, 2, 2]}, "a", [0, 1, 50, 51]),
        ({"clusters": [0, 0, 1, 2, 3, 3, 4, 5, 6, 7]}, None, [0, 1]),
    ],
    ids=["a pair beside an active arm", "a factor beside an active one", "clusters"],
)
def test_over_all_assignments_the_randomization_interval_covers_a_constant_effect(layout, contrast, effects):
    x, y = linear_data(10, 1, noise=1)
    design = Design(x, **layout, acceptance=0.5, sampler="enumeration")
    draws, covered = np.unique(design.draw(400, rng=0), axis=0), []
    for z in draws:
        fit = estimate(
            np.exp(2 * y) + np.array(effects)[z], z, design, contrast=contrast, interval="randomization", alpha=0.2
        )
        covered.append(fit.ci_low <= 1 <= fit.ci_high)
    assert_share(covered, 0.8, or_more=True)
    assert np.mean(covered) < 0.95


@pytest.mark.parametrize(("contrast", "method"), [("a", "difference"), ("a only", "lin"), ("a:b", "lin")])
def test_the_fast_inversion_is_the_slow_tests(contrast, method):
    x, y = linear_data(12, 1, noise=1)
    design = Design(x, factors=["a", "b"], acceptance=0.005 if contrast == "a:b" else 0.9, sampler="enumeration")
    z = design.draw(rng=0)
    options = {"contrast": contrast, "method": method, "alpha": 0.3, "effect": 0.5}
    fast = estimate(y + z, z, design, interval="randomization", **options)
    slow = randomization_test(y + z, z, design, studentize=True, **options)
    assert (fast.draws, fast.p_value) == (slow.draws, pytest.approx(slow.p_value))


def test_tests_without_a_sharp_null_of_their_own():
    design = Design(X, factors=["a", "b"])
    z = design.draw(rng=0)
    with pytest.raises(RerandError, match="no exact test exists for 'a:b'"):
        randomization_test(Y, z, design, contrast="a:b")
    assert any("No exact test" in note for note in estimate(Y, z, design, contrast="a:b").notes)
    overall = randomization_test(Y + 3 * (z == 2), z, design, draws=99, rng=1)
    assert (overall.p_value, overall.null) == (0.01, "no arm changes any unit's outcome")


def test_the_default_interval_covers():
    """Six designs together, so that a coverage under 0.915 fails."""
    results = pd.concat([measure(TRIALS[number], {"lin": 12}, 4) for number in (0, 9, 11, 17, 19, 20)])
    assert_share(results["covers"], 0.95, or_more=True)


@pytest.mark.parametrize("method", ["difference", "lin_individual", "common_slopes"])
@pytest.mark.parametrize("strata", [1, 6], ids=["ten clusters", "six pairs of clusters"])
def test_over_all_assignments_the_test_is_exact_where_features_meet(strata, method):
    """With a skewed outcome, unequal clusters, blank cells and missing outcomes. There is no Monte Carlo error."""
    rng, count = np.random.default_rng(0), 10 if strata == 1 else 12
    cluster = np.repeat(np.arange(count), rng.integers(3, 15, count))
    x = rng.normal(size=(len(cluster), 2))
    y = np.exp(x[:, 0] + rng.normal(size=count)[cluster])
    x[[2, 30], 1], y[[5, 40]] = np.nan, np.nan
    stratum = np.arange(count) % strata
    assignments = all_assignments(count, count // 2)
    is_possible = [(np.bincount(stratum, z) == count // 2 // strata).all() for z in assignments]
    options = {"strata": stratum[cluster], "clusters": cluster, "adjust": x, "method": method, "alpha": 0.1}
    fits = [
        estimate(y + 2 * z[cluster], z[cluster], **options, interval="randomization") for z in assignments[is_possible]
    ]
    assert 0.9 <= np.mean([fit.ci_low <= 2 <= fit.ci_high for fit in fits]) <= 0.92


def test_waves_whose_slopes_change_sign_get_a_variance_above_that_without_balance():
    x = np.random.default_rng(0).normal(size=(400, 1))
    y = x[:, 0] * np.where(np.arange(400) < 200, 1.5, -0.5)
    first = Design(x[:200], criterion="complete")
    fits = []
    for z in first.draw(60, rng=0):
        later = Design(x[200:], after=(first, z))
        everyone = np.r_[z, later.draw(rng=len(fits))]
        fits.append(estimate(y, everyone, later, interval="limit"))
    # The second wave's imbalance is minus the first's, so the variance goes from 1.5² + 0.5² to (1.5 + 0.5)².
    shares = np.mean(x[:200] ** 2), np.mean(x[200:] ** 2)
    expected = 2**2 * shares[0] / (np.array([1.5**2, 0.5**2]) @ shares)
    assert np.mean([(fit.design_std_error / fit.std_error) ** 2 for fit in fits]) == pytest.approx(expected, rel=0.1)
    with pytest.raises(RerandError, match="the design has 400, earlier waves first"):
        estimate(y[200:], everyone[200:], later)


def test_arms_that_are_numbers():
    for arms in ({0.0: 40, 2.0: 40, 1.0: 40}, {True: 60, False: 60}):
        with pytest.raises(RerandError, match="in order"):
            Design(X, arms=arms)
    design = Design(X, arms={0.5: 40, 1.0: 40, 2.0: 40})
    z = design.draw(rng=0)
    by_code, by_dose = (estimate(Y, given, design, contrast={2: 1, 0.5: -1}) for given in (z, np.array([0.5, 1, 2])[z]))
    assert by_code == by_dose
    assert by_code.estimate == pytest.approx(Y[z == 2].mean() - Y[z == 0].mean())


def test_a_reversed_contrast_reverses_the_side():
    y, z = Y - 2 * (UNIT % 2), UNIT % 2
    one, other = estimate(y, z, alternative="less"), estimate(y, z, contrast="control - treated", alternative="greater")
    assert (other.ci_low, other.p_value) == pytest.approx((-one.ci_high, one.p_value))


def test_a_dominant_cluster_is_named_in_the_design_and_the_estimate():
    design = Design(X, clusters=np.maximum(UNIT - 59, 0), criterion="complete")
    for notes in (design.notes, estimate(Y, design.draw(rng=0), design, interval="limit").notes):
        assert "The largest cluster has 50% of the units, so the 61 count like 4" in notes[0]
