"""The estimators for any design, against R, against enumeration, and against the two-arm fast paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, linear_data
from trials import TRIALS, Population

import rerand
from rerand.design.arms import Arms
from rerand.design.base import Base, Observations
from rerand.design.scheme import Scheme
from rerand.estimators import paths
from rerand.estimators.batch import CompiledBatch
from rerand.estimators.cross_fitting import Folds
from rerand.estimators.difference import difference
from rerand.estimators.paths import Estimator, random_folds
from rerand.estimators.registry import METHODS
from rerand.estimators.response import response_weights
from rerand.estimators.sample import LinearModel, Sample
from rerand.experiment.design.design import mechanism_of
from rerand.inference.asymptotics import asymptotics_of
from rerand.learners.linear import fit_predict

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

DATA = pd.read_csv(Path(__file__).parent / "r/data.csv")
FROM_R = pd.read_csv(Path(__file__).parent / "r/values.csv", index_col="name")
X = DATA[["x1", "x2"]]
AS_IN_R = {
    "blocks": ("z_block", {"strata": DATA["block"]}),
    "pairs": ("z_pair", {"strata": DATA["pair"]}),
    "three arms": ("z_three", {"contrast": "2"}),
    "three arms, Lin": ("z_three", {"contrast": "2", "adjust": X}),
    "clusters, Lin": ("z_village", {"clusters": DATA["village"], "adjust": X, "method": "lin"}),
    "pairs, Lin": ("z_pair", {"strata": DATA["pair"], "adjust": X}),
    "equal clusters": ("z_equal", {"clusters": DATA["equal_village"]}),
}


@pytest.mark.parametrize("name", AS_IN_R)
def test_estimates_and_errors_are_estimatrs_and_clubsandwichs(name):
    from scipy import stats

    (treatment, options), expected = AS_IN_R[name], FROM_R.loc[name]
    fit = rerand.estimate(DATA["y"], DATA[treatment], interval="limit", **options)
    assert (fit.estimate, fit.std_error) == pytest.approx((expected["estimate"], expected["std_error"]), rel=1e-9)
    if expected["df"] > 0:
        assert fit.ci_high - fit.estimate == pytest.approx(stats.t.ppf(0.975, expected["df"]) * fit.std_error)


def test_unequal_clusters_have_estimatrs_estimate_and_nearly_its_error():
    """CR2 gives a large cluster more leverage, where HC2 on totals gives all the same."""
    fit = rerand.estimate(DATA["y"], DATA["z_village"], clusters=DATA["village"], interval="limit")
    assert fit.estimate == pytest.approx(FROM_R.loc["clusters", "estimate"], rel=1e-9)
    assert fit.std_error == pytest.approx(FROM_R.loc["clusters", "std_error"], rel=0.02)


@pytest.mark.parametrize(
    ("stratum", "z", "weights"),
    [
        ([0] * 7, [0, 0, 0, 1, 1, 2, 2], [-1, 0.5, 0.5]),
        ([0] * 4 + [1] * 6, [0, 0, 1, 1, 0, 0, 0, 0, 1, 1], [-1, 1]),
        (np.arange(10) // 2, np.arange(10) % 2, [-1, 1]),
    ],
    ids=["three arms", "unequal strata", "pairs"],
)
def test_over_all_assignments_the_estimate_is_unbiased_and_its_variance_exact_or_conservative(stratum, z, weights):
    base, weights = Base.of(Arms.numbered(len(weights)), np.array(stratum), np.array(z)), np.array(weights, float)
    uneven = np.random.default_rng(0).normal(size=base.p.shape)
    nothing = np.empty((len(z), 0))
    for outcomes, is_constant in ((uneven, False), (uneven[:, :1] + np.arange(len(weights)), True)):
        effects = [
            difference(Sample(outcomes[np.arange(len(z)), z], z, base, weights, nothing), nothing)
            for z in np.concatenate(list(base.every_assignment()))
        ]
        estimates = [effect.estimate for effect in effects]
        claimed = np.mean([effect.variance_estimate("corrected").variance for effect in effects]) / len(outcomes)
        assert np.mean(estimates) == pytest.approx(weights @ outcomes.mean(axis=0))
        assert claimed == pytest.approx(np.var(estimates)) if is_constant else claimed > np.var(estimates)


def fast_and_general_samples():
    x, y = linear_data(200, 3, noise=0.5)
    simple = Base.two_arms(200, 80)
    general = Base(simple.arms, simple.stratum, simple.counts, Observations(200, np.arange(200)))
    schemes = [Scheme(x, base, threshold="chi2") for base in (simple, general)]
    z = schemes[0].draw(int, 0)[0]
    distributions = [asymptotics_of(scheme) for scheme in schemes]
    samples = [
        Sample(y + z * x[:, 0], z, base, np.array([-1.0, 1.0]), asymptotics.balanced, asymptotics.imbalance)
        for base, asymptotics in zip((simple, general), distributions, strict=True)
    ]
    assert [paths.path_of(sample.base) for sample in samples] == [paths.TWO_ARMS, paths.GENERAL]
    return *samples, x


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.general and method.two_arms])
def test_each_registered_fast_path_is_its_general_twin(name):
    fast, slow, x = fast_and_general_samples()
    labels = random_folds(fast, 2, np.random.default_rng(0)).cells // 2
    estimator = Estimator(name, fit_predict if METHODS[name].cross_fits else None)
    one, other = (estimator(sample, x[:, :1], Folds(fast, labels, labels), 0) for sample in (fast, slow))
    mine = one.variance_estimate("corrected")
    theirs = other.variance_estimate("corrected")
    assert (one.estimate, mine.variance) == pytest.approx((other.estimate, theirs.variance), rel=1e-10)
    assert mine.r2 == pytest.approx(theirs.r2, abs=0.02)  # κ stands for a pooled count of degrees of freedom


def test_the_two_rules_for_missing_outcomes_nearly_agree():
    fast, slow, x = fast_and_general_samples()
    y = np.where(np.random.default_rng(1).random(200) < 0.2 + 0.2 * (x[:, 0] > 0), np.nan, fast.y)
    response = response_weights(replace(fast, y=y), x)
    one, other = (paths.estimate("lin", replace(sample, y=y, response=response), x) for sample in (fast, slow))
    assert one.estimate == pytest.approx(
        other.estimate, abs=0.02 * (one.variance_estimate("corrected").variance / 200) ** 0.5
    )
    assert one.variance_estimate("corrected").variance == pytest.approx(
        other.variance_estimate("corrected").variance, rel=0.05
    )


NORMAL = [trial for trial in TRIALS if trial.outcome == "normal"]


@pytest.mark.parametrize("trial", NORMAL, ids=lambda trial: trial.name)
def test_the_compiled_batch_is_the_regression_and_no_shift_or_scale_matters(trial):
    rng = np.random.default_rng(0)
    population = Population(trial, rng)
    design, z = population.assign(rng)
    x, y, base = population.x, population.observe(z, True, rng), mechanism_of(design).base
    weights = base.arms.contrast(trial.contrast).weights
    for method, covariates in (("difference", x[:, :0]), ("lin", x)):
        fit = population.estimate(y, z, design, method=method, interval="limit")
        estimates, covariances = CompiledBatch(LinearModel(base, weights, covariates), np.column_stack([y, z]))(
            base.people.to_units(z)[None]
        )
        assert (estimates[0, 0], covariances[0, 0, 0]) == pytest.approx((fit.estimate, fit.std_error**2), rel=1e-7)
        moved = population.estimate(
            3 * y + 1000, z, design, method=method, adjust=x * [1, 1e4, 1e-3] + 50, interval="limit"
        )
        assert (moved.ci_low, moved.ci_high) == pytest.approx((3 * fit.ci_low, 3 * fit.ci_high), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 3, 4, 5, 7, 12, 13, 15], ids=lambda number: TRIALS[number].name)
def test_under_a_constant_effect_the_claimed_variance_is_the_true_one(number):
    """The true one is from 4000 assignments, or in waves from 400, since each needs designs of its own.

    The claim is a large-sample one, and may be a twentieth too low or a tenth too high beyond Monte Carlo error.
    """
    rng, trial = np.random.default_rng(number), TRIALS[number]
    population = Population(trial, rng)
    drawn = [population.assign(rng) for _ in range(400 if trial.waves else 60)]
    fits = [population.estimate(population.control, z, design, interval="limit") for design, z in drawn[:60]]
    claims = np.square([fit.design_std_error for fit in fits])

    base = mechanism_of(drawn[0][0]).base
    assignments = np.array([z for _, z in drawn]) if trial.waves else population.design.draw(4000, rng=rng)
    outcomes = np.column_stack([population.control] * 2)
    batch = CompiledBatch(LinearModel(base, base.arms.contrast(trial.contrast).weights, population.x[:, :0]), outcomes)
    ratio = claims.mean() / np.mean(batch(base.people.to_units(assignments))[0] ** 2)
    error = (claims.var() / claims.mean() ** 2 / len(claims) + 2 / len(assignments)) ** 0.5
    assert 0.95 - 3 * error < ratio < 1.1 + 3 * error


def test_missing_outcomes_are_weighted_within_strata():
    y = DATA["y"].mask((DATA["block"] == 4) & (DATA["z_block"] == 0) & (DATA.index % 3 > 0))
    means = y.groupby([DATA["block"], DATA["z_block"]]).agg(["mean", "var", "count"]).unstack()
    shares = DATA["block"].value_counts(normalize=True).sort_index()
    fit = rerand.estimate(y, DATA["z_block"], strata=DATA["block"], interval="limit")
    assert fit.estimate == pytest.approx(shares @ (means["mean"][1] - means["mean"][0]))
    assert fit.std_error**2 == pytest.approx(shares**2 @ (means["var"] / means["count"]).sum(axis=1), rel=0.05)


def test_a_level_that_one_unit_has_is_fitted_exactly_and_borrows_a_variance():
    adjust = X.assign(rare=np.where(DATA.index == 7, "odd", "usual"))
    plain = rerand.estimate(DATA["y"], DATA["z_block"], strata=DATA["block"], adjust=X)
    fit = rerand.estimate(DATA["y"], DATA["z_block"], strata=DATA["block"], adjust=adjust)
    assert (fit.estimate, fit.std_error) == pytest.approx((plain.estimate, plain.std_error), abs=0.2 * plain.std_error)


@pytest.mark.parametrize("sizes", [[200, 3], [30, 30, 3, 2], [3, 2, 2, 2, 2, 9]], ids=str)
def test_a_stratum_with_one_unit_in_an_arm_and_none_like_it_borrows_a_variance(sizes):
    stratum, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    z = np.concatenate([np.arange(size) < (size // 2 if size > 10 else 1) for size in sizes])
    fits = [
        rerand.estimate(rng.normal(size=len(z)) + 5 * stratum, z, strata=stratum, interval="limit") for _ in range(300)
    ]
    cells = pd.crosstab(stratum, z).to_numpy()
    true_variance = (np.array(sizes) / len(z)) ** 2 @ (1 / cells).sum(axis=1)
    assert_mean([fit.std_error**2 for fit in fits], true_variance)


@pytest.mark.parametrize("lost", ["stratum", "arm"])
def test_a_stratum_that_cannot_compare_the_arms_is_set_aside(lost):
    stratum, z = np.repeat([0, 1, 2], 40), np.arange(120) % 2
    y = np.random.default_rng(0).normal(size=120) + 10 * stratum
    y[(stratum == 1) & ((z == 1) | (lost == "stratum"))] = np.nan
    y[[0, 81]] = np.nan
    fit, rest = (
        rerand.estimate(y[rows], z[rows], strata=stratum[rows], interval="limit") for rows in (z >= 0, stratum != 1)
    )
    assert (fit.estimate, fit.std_error) == pytest.approx((rest.estimate, rest.std_error))
    assert "1 of the strata, with 40 units" in fit.notes[1]


def test_a_pair_that_lost_a_member_is_set_aside():
    y = (DATA["y"] + 10 * DATA["pair"]).mask(DATA.index % 11 == 0)
    whole = y.notna().groupby(DATA["pair"]).transform("all")
    fit, rest = (
        rerand.estimate(y[rows], DATA["z_pair"][rows], strata=DATA["pair"][rows], interval="limit")
        for rows in (whole | True, whole)
    )
    assert fit.estimate == pytest.approx(rest.estimate)
    assert fit.std_error == pytest.approx(rest.std_error, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["difference", "lin", "dr_linear"])
@pytest.mark.parametrize("size", [2, 4])
def test_small_strata_with_dropouts_are_covered_though_dropout_follows_the_stratum(size, method):
    rng, stratum, z, errors = np.random.default_rng(0), np.arange(160) // size, np.arange(160) % 2, []
    for _ in range(150):
        x, level = rng.normal(size=(160, 2)), rng.normal(size=160)[stratum]
        y = x.sum(axis=1) + 5 * level + rng.normal(size=160)
        y[rng.random(160) < 0.3 * ((level > 0) == z)] = np.nan
        fit = rerand.estimate(y, z, strata=stratum, method=method, adjust=x, interval="limit")
        errors.append(fit.estimate / fit.std_error)
    assert_mean(errors, 0)
    assert_mean(np.square(errors), 1.05)  # Student's, on about 40 degrees of freedom
