"""The results table, ratios, one-sided tests, planning, and how results print."""

import doctest
import re
import shutil
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, all_assignments, assert_mean, linear_data
from scipy import stats
from statsmodels.stats.multitest import multipletests

import rerand
from rerand import Design, RerandError, analyze, estimate
from rerand.design.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

X, Y = linear_data(90, 2, noise=1)
DATA = pd.DataFrame({"age": X[:, 0], "income": X[:, 1], "y": Y + 10, "hours": np.exp(Y / 2)})


@pytest.mark.parametrize("name", rerand.__all__)
def test_public_names_have_docstrings_whose_examples_run(name, tmp_path, monkeypatch):
    draws = tmp_path / "results/paper/draws/linear/n100/mahalanobis.parquet"
    draws.parent.mkdir(parents=True)
    shutil.copy(ROOT / "tests/stored/format-1/draws.parquet", draws)
    monkeypatch.chdir(tmp_path)
    public = getattr(rerand, name)
    assert public.__doc__
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public, name, module=sys.modules[public.__module__], globs={}):
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries or name in (
        "Estimate",
        "RandomizationTest",
        "SampleSize",
        "Replay",
        "RerandError",
        "RerandWarning",
    )


def test_the_table_has_each_estimate_and_holms_p_values():
    design = Design(DATA[["age", "income"]], arms=["control", "cash", "training"])
    data = DATA.drop(columns="age").assign(arm=np.array(design.arms)[design.draw(rng=0)])
    data.loc[3, "hours"] = np.nan
    table = analyze(data, ["y", "hours"], "arm", design, adjust=["age"], holm=True)
    assert table[["outcome", "contrast"]].to_numpy().tolist() == [
        [outcome, f"{arm} - control"] for outcome in ("y", "hours") for arm in ("cash", "training")
    ]
    alone = estimate(data["hours"], data["arm"], design, contrast="training", adjust=DATA[["age"]])
    assert table.drop(columns="p_holm").iloc[3].equals(alone.to_frame().iloc[0])
    assert table["p_holm"].tolist() == pytest.approx(multipletests(table["p_value"], method="holm")[1])
    assert table.loc[0, "control_mean"] == pytest.approx(data.query("arm == 'control'")["y"].mean())
    assert any(re.match(r"hours.*: 1 of 90 outcomes are missing", note) for note in table.attrs["notes"])


def test_twenty_outcomes_share_one_set_of_reference_assignments(monkeypatch):
    design, draw, calls = Design(X), Scheme.draw, []
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 20))).assign(treatment=design.draw(rng=0))
    monkeypatch.setattr(Scheme, "draw", lambda *given, **more: calls.append(1) or draw(*given, **more))
    table = analyze(data, range(20), design=design)
    assert (len(table), len(calls)) == (20, table["draws"].max())


def test_a_factorial_gives_its_effects_from_a_column_for_each_factor():
    data = DATA.assign(a=np.arange(90) % 2, b=np.arange(90) // 2 % 2)
    table = analyze(data, "y", ["a", "b"], interval="limit")
    cells = data.groupby(["a", "b"])["y"].mean()
    assert table["contrast"].tolist() == ["a", "b", "a:b"]
    assert table.loc[0, "estimate"] == pytest.approx(cells[1].mean() - cells[0].mean())


def test_the_ratios_limit_interval_is_fiellers():
    z = np.arange(90) % 3 == 0
    fit = estimate(DATA["y"], z, scale="ratio", interval="limit")
    treated, control = DATA["y"][z], DATA["y"][~z]
    assert fit.estimate == pytest.approx(treated.mean() / control.mean())
    for end in (fit.ci_low, fit.ci_high):
        assert stats.ttest_ind(treated, end * control, equal_var=False).pvalue == pytest.approx(0.05)
    lift = estimate(DATA["y"], z, scale="lift", interval="limit")
    assert (lift.ci_low, lift.p_value) == pytest.approx(
        (fit.ci_low - 1, estimate(DATA["y"], z, interval="limit").p_value)
    )


def test_over_all_assignments_a_constant_ratio_is_covered():
    y0, covered = np.exp(linear_data(10, 1)[1] / 2), []
    for z in all_assignments(10, 4):
        fit = estimate(y0 * 1.5**z, z, scale="ratio", interval="randomization", alpha=0.1)
        covered.append(fit.ci_low <= 1.5 <= fit.ci_high)
    assert 0.9 <= np.mean(covered) < 0.95


def test_a_risk_ratio_with_few_or_no_events():
    z, y = np.arange(60) % 2, np.zeros(60)
    y[[1, 3, 5, 7]] = 1
    with pytest.raises(RerandError, match="control mean above 0"):
        estimate(y, z, scale="ratio")
    y[0] = 1
    fit = estimate(y, z, scale="ratio")
    assert (fit.estimate, fit.ci_high) == (pytest.approx(4), np.inf)
    assert 0 <= fit.ci_low < 1
    prevented = estimate(y * (1 - z) + (np.arange(60) % 6 == 2), z, scale="ratio")
    assert prevented.estimate == pytest.approx(0) == prevented.ci_low
    assert 0.1 < prevented.ci_high < 1


@pytest.mark.parametrize("method", ["difference", "lin", "dr_linear"])
@pytest.mark.parametrize("scale", ["difference", "lift"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_p_value_of_any_null_agrees_with_the_interval(alternative, scale, method):
    design = Design(X, 30)
    z = design.draw(rng=0)
    options = {"alternative": alternative, "scale": scale, "method": method}
    fit = estimate(DATA["hours"] * (1 + z), z, design, **options)
    assert (np.isinf(fit.ci_high), fit.ci_low < -0.99) == (alternative == "greater", alternative == "less")
    for end, way in ((fit.ci_low, -1), (fit.ci_high, 1)):
        if alternative != ("greater" if way > 0 else "less"):
            inside, outside = (
                estimate(DATA["hours"] * (1 + z), z, design, effect=end + way * step, **options)
                for step in (-1e-3, 1e-3)
            )
            assert inside.p_value > 0.05 >= outside.p_value


def test_a_one_sided_limit_test_is_welchs():
    z = np.arange(90) % 3 == 0
    fit = estimate(Y, z, interval="limit", alternative="less", effect=0.3)
    assert fit.p_value == pytest.approx(stats.ttest_ind(Y[z] - 0.3, Y[~z], equal_var=False, alternative="less").pvalue)


@pytest.mark.parametrize(
    "assumed", [{}, {"arms": 4}, {"cluster_size": 10, "icc": 0.1, "cluster_size_cv": 0.4}], ids=str
)
def test_power_sample_size_and_the_detectable_effect_agree(assumed):
    assumed |= {"sd": 2, "n_covariates": 2, "r2": 0.4}
    size = rerand.sample_size(0.9, effect=0.6, **assumed)
    step = assumed.get("arms", 2) * assumed.get("cluster_size", 1)
    assert rerand.power(size.n, effect=0.6, **assumed) >= 0.9 > rerand.power(size.n - step, effect=0.6, **assumed)
    effect = rerand.minimum_detectable_effect(size.n, 0.9, **assumed)
    assert rerand.power(size.n, effect=effect, **assumed) == pytest.approx(0.9)


def test_in_large_samples_clusters_cost_the_design_effect_and_a_third_arm_half_again():
    def size(**assumed):
        return rerand.sample_size(effect=0.1, sd=1, **assumed).unrounded

    assert size(cluster_size=20, icc=0.05, cluster_size_cv=0.5) / size() == pytest.approx(1 + (1.25 * 20 - 1) * 0.05)
    assert size(arms=3) / size() == pytest.approx(1.5)
    assert size(alternative="greater") == pytest.approx(size(alpha=0.1))


def test_a_pilot_gives_its_population():
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 8
    x, noise = (0.8**0.5 * rng.normal(size=8000) + 0.2**0.5 * rng.normal(size=1000)[cluster] for _ in range(2))
    found = rerand.from_pilot(x + noise + 5 * (cluster % 2), x, clusters=cluster, z=cluster % 2)
    expected = {"sd": 2**0.5, "r2": 0.5, "icc": 0.2, "cluster_size": 8, "cluster_size_cv": 0, "n_covariates": 1}
    assert found == pytest.approx(expected, abs=0.07)  # three of r2's standard errors


def test_results_print_as_tables_and_give_frames():
    design = Design(DATA[["age"]].rename(columns={"age": "<age>"}))
    z = design.draw(rng=0)
    fit, test = estimate(DATA["y"], z, design), rerand.randomization_test(Y, z, design, draws=19, rng=0)
    assert f"Standard error  {fit.design_std_error:.4f} ({fit.std_error:.4f} without" in repr(fit)
    assert list(fit.to_frame()).index("design_std_error") < list(fit.to_frame()).index("std_error")
    assert test.to_frame().loc[0, "p_value"] == test.p_value
    assert "&lt;age&gt;" in design._repr_html_()
    for result in (design, fit, test):
        assert 3 <= len(str(result).splitlines()) == result._repr_html_().count("<tr>") <= 10


@pytest.mark.parametrize("interval", ["limit", "randomization"])
def test_a_constant_outcome_has_no_significant_ratio(interval):
    unit = np.arange(48)
    assert estimate(np.full(48, 3.3), unit % 2, strata=unit // 12, scale="ratio", interval=interval).p_value == 1


def test_a_contrast_that_leaves_out_the_control_needs_one():
    data = DATA.assign(arm=np.array(["usual", "low", "high"])[np.arange(90) % 3])
    with pytest.raises(RerandError, match="is the control"):
        analyze(data, "y", "arm", contrasts=["high - usual", "low"])


def test_rows_in_another_order_are_found_by_their_covariates():
    design = Design(DATA[["age"]], criterion="complete")
    shuffled = DATA.assign(treatment=design.draw(rng=0)).sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(RerandError, match="'age' in another order"):
        analyze(shuffled, "y", design=design)


@pytest.mark.parametrize(
    ("plan", "doubt"),
    [
        ({"n": 500, "treated_share": 0.2}, "a skewed outcome or a rare event can have far less"),
        ({"n": 400, "cluster_size": 20, "icc": 0.1, "cluster_size_cv": 1}, "the power is cautious"),
    ],
)
def test_a_plan_warns_where_the_power_realised_may_be_far_off(plan, doubt):
    with pytest.warns(rerand.RerandWarning, match=doubt):
        rerand.power(**plan, effect=0.3, sd=1)


def test_a_pilot_warns_of_skew_and_rare_events_but_not_of_a_normal_outcome():
    rng = np.random.default_rng(0)
    for y in (rng.lognormal(0, 1.2, 500), rng.random(500) < 0.02, rng.standard_t(2, 500)):
        with pytest.warns(rerand.RerandWarning, match="far from normal"):
            rerand.from_pilot(y)
    with warnings.catch_warnings(action="error"):
        rerand.power(500, effect=0.3, **rerand.from_pilot(rng.normal(size=500)))


def test_a_pilots_correlation_allows_for_arms_of_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(160) // 20
    found = [
        rerand.from_pilot(rng.normal(size=160) + rng.normal(size=8)[cluster], clusters=cluster, z=cluster % 4)
        for _ in range(300)
    ]
    assert_mean([pilot["icc"] / (1 - pilot["icc"]) for pilot in found], 1)
