"""What must hold of every estimate, whichever features meet. `make battery` tries many more cases."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from awkward_experiments import LINEAR, METHODS, cases, experiment_of
from helpers import first_draws_only
from hypothesis import assume, given

from rerand import RerandError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")]

# A forest picks columns at random, by their place, and its ties turn on the last bit of their values.
BUT_THE_FOREST = tuple(method for method in METHODS if method != "dr_forest")
# Cross-fitting takes its random folds in the order of the arms' codes, and leaves a slope that is open in a fold at 0.
LEAST_SQUARES = ("default", "difference", *LINEAR)


def fitted(experiment, **options):
    """A method that is named may be refused as too rich. The default only if no stratum can compare the arms."""
    try:
        return experiment.estimate(**options)
    except RerandError as error:
        assume("no stratum has outcomes enough" not in str(error))
        is_too_rich = any(words in str(error) for words in ("leaves nothing to estimate", "folds leave", "' needs 4"))
        assume(not is_too_rich or options.get("method", experiment.case.method) == "default")
        raise


def assert_same(fit, other, shift=0.0, factor=1.0):
    """To a thousandth of a standard error: the ends come from a search, and the test settles open slopes by a ridge."""
    expected = factor * np.array([fit.estimate, fit.ci_low, fit.ci_high]) + shift
    close = {"rel": 1e-6, "abs": 1e-3 * factor * fit.std_error}
    assert [other.estimate, other.ci_low, other.ci_high] == pytest.approx(expected, **close)
    assert other.std_error == pytest.approx(factor * fit.std_error, rel=1e-5)
    assert other.method == fit.method
    if not shift:
        assert other.p_value == pytest.approx(fit.p_value, rel=1e-3, abs=1e-9)


@given(cases())
def test_the_outcomes_origin_moves_nothing_and_its_unit_rescales(case):
    experiment = experiment_of(case)
    fit = fitted(experiment)
    assert_same(fit, replace(experiment, y=experiment.y + 1000).estimate())
    assert_same(fit, replace(experiment, y=experiment.y / 4096).estimate(), factor=1 / 4096)


@first_draws_only
@given(cases())
def test_an_added_effect_moves_the_estimate_and_both_ends_by_as_much(case):
    experiment = experiment_of(case)
    dose = (experiment.weights > 0) / experiment.weights.clip(0).sum()
    moved = replace(experiment, y=experiment.y + 25 * dose[experiment.z])
    assert_same(fitted(experiment), moved.estimate(), shift=25)


@given(cases(method=BUT_THE_FOREST))
def test_how_the_covariates_are_written_changes_nothing(case):
    experiment = experiment_of(case)
    x = experiment.x
    rewritten = x.assign(age=1e6 + 1000 * x["age"], income=-x["income"] / 1000, again=x["age"], constant=7.0)
    assert_same(fitted(experiment), replace(experiment, x=rewritten.iloc[:, ::-1]).estimate())


@given(cases(method=BUT_THE_FOREST))
def test_the_names_of_a_factors_levels_change_nothing(case):
    """With gaps they may, a little: the chance of being observed is shrunk towards that of the first level."""
    experiment = experiment_of(replace(case, degenerate=tuple({"rare level": 0, **dict.fromkeys(case.degenerate)})))
    renamed = replace(experiment, x=experiment.x.replace({"north": "z", "atoll": "zz", "wetland": "a"}))
    fit, other = fitted(experiment), renamed.estimate()
    if case.missing_outcomes:
        assert other.estimate == pytest.approx(fit.estimate, abs=0.1 * fit.std_error)
    else:
        assert_same(fit, other)


@given(cases(method=LEAST_SQUARES, design=["unknown"], assigned=["people", "equal clusters", "unequal clusters"]))
def test_the_names_of_arms_strata_and_clusters_change_nothing(case):
    experiment = experiment_of(case)
    groups = {kind: [f"no. {-label}" for label in labels] for kind, labels in experiment.groups.items()}
    renamed = replace(experiment, groups=groups, names=("usual care", "a", "b", "c")[: len(experiment.names)])
    assert_same(fitted(experiment), renamed.estimate())


@given(cases(method=("default", *LINEAR)))
def test_a_linear_outcome_with_a_constant_effect_gives_that_effect(case):
    experiment = experiment_of(case)
    effects = np.array([0.0, 3.0, -1.0, 7.0])[: len(experiment.names)]
    fit = fitted(replace(experiment, y=100 + experiment.linear + effects[experiment.z]), interval="limit")
    assume(fit.method != "difference")
    assert fit.estimate == pytest.approx(experiment.weights @ effects, abs=1e-6)


@given(cases(arms=["three", "factorial"], design=["unknown", "rerandomized"]))
def test_an_arm_outside_the_contrast_changes_nothing(case):
    """Waves have no test that holds an arm fixed, and so theirs uses the outcomes of every arm."""
    experiment = experiment_of(case)
    experiment = replace(experiment, weights=np.array([-1.0, 0, 1, 0])[: len(experiment.names)])
    rng, is_outside = np.random.default_rng(case.seed), experiment.weights[experiment.z] == 0
    changed = np.where(rng.random(len(is_outside)) < 0.3, np.nan, 50 + 9 * rng.normal(size=len(is_outside)))
    other = replace(experiment, y=np.where(is_outside, changed, experiment.y))
    assert_same(fitted(experiment), other.estimate())


@first_draws_only
@given(cases())
def test_the_interval_holds_the_estimate_and_agrees_with_the_p_value(case):
    experiment = experiment_of(case)
    fit = fitted(experiment)
    assert fit.ci_low <= fit.estimate <= fit.ci_high
    assert (fit.p_value <= 0.05) == (not fit.ci_low <= 0 <= fit.ci_high)
    step = 0.01 * fit.std_error
    for end, outwards in ((fit.ci_low, -step), (fit.ci_high, step)):
        if np.isfinite(end):
            assert experiment.estimate(effect=end + outwards).p_value <= 0.05
            assert experiment.estimate(effect=end - outwards).p_value > 0.05


@given(cases())
def test_the_interval_is_finite_or_says_why_not(case):
    experiment = experiment_of(case)
    fit = fitted(experiment)
    if not np.isfinite(fit.ci_high - fit.ci_low):
        assert any("too small for a finite" in note for note in fit.notes)


@given(cases(method=["default"], interval=["auto"]))
def test_the_default_adjustment_never_ruins_an_interval(case):
    """The covariates predict the outcome, so four times the unadjusted length is far beyond bad luck."""
    experiment = experiment_of(case)
    adjusted, plain = fitted(experiment), fitted(experiment, method="difference")
    says_why_it_is_infinite = any("too small for a finite 95% interval with" in note for note in adjusted.notes)
    assert says_why_it_is_infinite or adjusted.ci_high - adjusted.ci_low <= 4 * (plain.ci_high - plain.ci_low)


@given(cases(design=["rerandomized"], assigned=["equal clusters", "unequal clusters"], interval=["auto"]))
def test_knowing_a_design_of_clusters_never_lengthens_the_interval(case):
    experiment = experiment_of(case)
    assume(case.arms != "three")  # without the design, three arms get other codes and so other reference assignments
    known, ignored = fitted(experiment), replace(experiment, design=None).estimate()
    assert known.estimate == pytest.approx(ignored.estimate)
    assert known.ci_high - known.ci_low <= (ignored.ci_high - ignored.ci_low) * (1 + 1e-6)


@given(cases(strata=["matched"], design=["unknown"], assigned=["people"], method=["difference"]))
def test_absent_rows_are_blank_outcomes(case):
    """With covariates they cannot be, since a blank row still shows its own."""
    experiment = experiment_of(replace(case, missing_outcomes=True))
    stays = ~np.isnan(experiment.y)
    groups = {kind: labels[stays] for kind, labels in experiment.groups.items()}
    left = replace(experiment, y=experiment.y[stays], z=experiment.z[stays], groups=groups)
    # With more arms, the reference assignments depend on where in the table the absent rows were.
    options = {} if len(experiment.names) == 2 else {"interval": "limit"}
    assert_same(fitted(experiment, **options), left.estimate(**options))


@given(cases(method=["difference"], interval=["limit"]))
def test_the_printed_means_are_those_behind_the_estimate(case):
    fit = fitted(experiment_of(case))
    assert fit.treated_mean - fit.control_mean == pytest.approx(fit.estimate)
    assert pd.notna([fit.treated_mean, fit.control_mean]).all()
