"""A program written against the released API for arms, strata, clusters, whole plots and waves. Only add to it."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from matplotlib.figure import Figure
from released.analyses import RESULT_COLUMNS, outcome
from released.designs import covariates, table
from released.trials import ARMS, FACTORS, SITES, VILLAGES, enrolled
from sklearn.linear_model import Ridge

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

TEST_COLUMNS = {
    "p_value", "statistic", "draws", "exact", "ci_low", "ci_high", "method", "null", "p_value_is_bound",
    "alternative", "alpha",
}  # fmt: skip
CLUSTERED_PLAN = {"sd": 1, "arms": 3, "cluster_size": 8, "icc": 0.1, "cluster_size_cv": 0.4}
BALANCED_PLAN = {
    "sd": 1, "sd_treated": 1.5, "sd_effect": 0.8, "r2": 0.4, "n_covariates": 3, "acceptance": 0.05,
    "treated_share": 0.4, "alpha": 0.1,
}  # fmt: skip


def data_of(trial):
    """Two outcomes, the arms' names and the covariates."""
    design, z = enrolled(trial)
    x = covariates(design.n)
    data = pd.DataFrame(x, columns=["age", "income", "hours"])
    return data.assign(y=outcome(trial), w=outcome(trial)[::-1] + x[:, 0], arm=np.array(design.arms)[z])


def test_a_design_with_arms():
    design, z = enrolled("arms by count")
    assert design.arms == ("control", "cash", "training")
    assert (design.n, design.n_treated, design.factors) == (90, 50, ())
    assert (design.acceptance, design.assignment) == (0.1, None)
    assert design.thresholds == pytest.approx((2.20413066,))
    assert design.accepts(z)
    assert design.accepts(np.array(ARMS)[z])
    assert not design.accepts(np.sort(z))


def test_balance_has_a_column_for_each_arm():
    design, z = enrolled("arms by count")
    balance = design.balance(z)
    assert list(balance) == ["mean_control", "mean_cash", "mean_training", "standardized_difference"]
    assert balance.loc["0"].tolist() == pytest.approx([0.499229857, 0.519695622, 0.496409886, 0.0855858996])


def test_arms_get_their_released_names():
    assert enrolled("strata")[0].arms == ("control", "treated")
    assert enrolled("arms by number, with a remainder")[0].arms == ("control", "arm1", "arm2", "arm3")
    factorial = enrolled("factorial")[0]
    assert factorial.factors == ("price", "reminder")
    assert factorial.arms == ("control", "price only", "reminder only", "price + reminder")


def test_to_frame_counts_each_stratum():
    counts = enrolled("strata with their own shares")[0].to_frame()
    assert counts.index.name == "stratum"
    assert counts.to_dict("index") == {
        "north": {"control": 20, "treated": 20},
        "east": {"control": 24, "treated": 8},
        "south": {"control": 6, "treated": 18},
    }


def test_clusters_are_counted_and_their_sizes_balanced():
    design, z = enrolled("unequal arms of clusters")
    assert design.to_frame().to_numpy().tolist() == [[32, 16]]
    assert (design.n, design.n_treated) == (168, 16)
    assert design.balance(z)["standardized_difference"].tolist() == pytest.approx(
        [0.0838589766, 0.00681540754, -0.0797998198]
    )
    assert enrolled("clusters: default rule")[0].acceptance == 0.01
    assert enrolled("few clusters: default rule")[0].acceptance == 0.1


def test_a_later_wave_takes_its_assignment_with_or_without_the_earlier_ones():
    design, z = enrolled("two waves")
    assert design.n == 50
    assert design.accepts(z)
    assert design.accepts(z[40:])
    assert design.balance(z[40:])["standardized_difference"].tolist() == pytest.approx(
        [-0.0350081928, 0.0185813494, -0.00848699532]
    )


def test_probabilities():
    assert enrolled("three arms")[0].probabilities() == pytest.approx(np.full((90, 3), 1 / 3))
    simulated = enrolled("a treated share")[0].probabilities(draws=200, rng=3)
    assert simulated.shape == (75, 2)
    assert simulated[:4, 1] == pytest.approx([0.3, 0.245, 0.3, 0.265])


def test_a_saved_design_loads_and_takes_a_later_wave(tmp_path):
    units = table(60, gaps=0)
    design = rerand.Design(units, arms=ARMS, strata="site", acceptance=0.1)
    z = design.draw(rng=7)
    path = tmp_path / "first.design.json"
    design.save(path, z)
    with pytest.raises(rerand.RerandError):
        design.save(path, z)
    ids = pd.Series(range(100, 160), name="key")
    design.save(path=str(path), seed=7, ids=ids, treatment="arm", overwrite=True)

    loaded = rerand.Design.load(path=path, X=units)
    assert loaded.arms == design.arms
    np.testing.assert_array_equal(loaded.assignment, z)
    newcomers = table(45, gaps=0)
    after_loaded = rerand.Design(newcomers, strata="site", after=loaded, acceptance=0.1)
    after_pair = rerand.Design(newcomers, strata="site", after=(design, z), acceptance=0.1)
    np.testing.assert_array_equal(after_loaded.draw(rng=1), after_pair.draw(rng=1))


def test_the_fields_of_an_estimate():
    design, z = enrolled("arms by count")
    y = pd.Series(outcome("arms by count"), name="income")
    y[np.flatnonzero(z == 0)[:3]] = np.nan
    y[np.flatnonzero(z == 1)[:2]] = np.nan
    fit = rerand.estimate(y, z, design, contrast="cash", method="lin", interval="limit", scale="lift", effect=0.05)
    assert (fit.outcome, fit.contrast, fit.scale, fit.effect) == ("income", "cash - control", "lift", 0.05)
    assert (fit.n, fit.n_control, fit.n_treated, fit.control_missing, fit.treated_missing) == (90, 40, 30, 3, 2)
    assert (fit.control_mean, fit.treated_mean) == pytest.approx((y[z == 0].mean(), y[z == 1].mean()))
    assert (fit.interval, fit.draws, fit.p_value_is_bound, fit.alternative) == ("limit", 0, False, "two-sided")
    assert fit.adjusted_for == ("0", "1", "2")
    row = fit.to_frame()
    assert list(row)[: len(RESULT_COLUMNS)] == RESULT_COLUMNS
    assert row.loc[0, RESULT_COLUMNS].tolist() == [getattr(fit, column) for column in RESULT_COLUMNS]


def cross_fitted(trial, method, contrast=None):
    design, z = enrolled(trial)
    fit = rerand.estimate(outcome(trial), z, design, contrast=contrast, method=method, interval="limit", rng=5)
    return fit.estimate, fit.std_error


def test_forests():
    assert cross_fitted("three arms", "dr_forest", "training") == pytest.approx((0.5790392, 0.203784881))
    assert cross_fitted("clusters", "dr_forest") == pytest.approx((0.430632667, 0.099339705))


def test_a_neural_network():
    """Training magnifies the processor's rounding."""
    assert cross_fitted("strata", "dr_neural") == pytest.approx((0.16570162, 0.127539462), rel=1e-3)


def test_one_sided_intervals():
    design, z = enrolled("strata")
    y = outcome("strata")
    greater = rerand.estimate(y, z, design, method="lin", interval="limit", alternative="greater")
    less = rerand.estimate(y, z, design, method="lin", interval="limit", alternative="less")
    assert (greater.ci_high, less.ci_low) == (math.inf, -math.inf)
    assert (greater.ci_low, greater.p_value, less.ci_high, less.p_value) == pytest.approx(
        (-0.0102454297, 0.0591473082, 0.390250678, 0.940852692)
    )


def test_a_randomization_interval():
    design, z = enrolled("strata")
    fit = rerand.estimate(outcome("strata"), z, design, method="lin", interval="randomization", rng=3)
    assert fit.interval == "randomization"
    assert (fit.ci_low, fit.ci_high, fit.p_value, fit.draws) == pytest.approx((-0.0433804603, 0.425334536, 0.116, 999))


def test_the_default_interval_holds_the_limit_interval():
    design, z = enrolled("strata")
    default = rerand.estimate(outcome("strata"), z, design, interval="auto")
    limit = rerand.estimate(outcome("strata"), z, design, interval="limit")
    assert (default.method, default.interval) == ("difference", "combined")
    assert default.ci_low <= limit.ci_low < limit.ci_high <= default.ci_high


def test_an_experiment_without_a_design():
    trial = "arms, strata and clusters"
    z = np.array(["usual", "cash", "training"])[enrolled(trial)[1]]
    layout = {"strata": VILLAGES % 2, "clusters": VILLAGES, "control": "usual", "contrast": "cash"}
    fit = rerand.estimate(outcome(trial), z, method="difference", interval="limit", **layout)
    assert fit.contrast == "cash - usual"
    assert (fit.estimate, fit.std_error, fit.ci_low) == pytest.approx((0.228756511, 0.246195106, -0.281837884))
    test = rerand.randomization_test(outcome(trial), z, method="difference", draws=99, rng=3, **layout)
    assert (test.statistic, test.p_value) == pytest.approx((0.228756511, 0.33))


def test_analyze():
    design = enrolled("three arms")[0]
    results = rerand.analyze(
        data=data_of("three arms"), outcomes=["y", "w"], treatment="arm", design=design, method="lin",
        adjust=["age", "income"], holm=True, interval="limit", variance="corrected", alpha=0.1,
    )  # fmt: skip
    assert set(results) >= {*RESULT_COLUMNS, "p_holm"}
    assert results["outcome"].tolist() == ["y", "y", "w", "w"]
    assert results["contrast"].tolist() == ["cash - control", "training - control"] * 2
    assert results["estimate"].tolist() == pytest.approx([0.325818737, 0.644926247, 0.29227197, 0.456759402])
    assert results["ci_low"].tolist() == pytest.approx([0.0767492327, 0.406397459, -0.222018432, -0.0481553308])
    assert results["p_holm"].tolist() == pytest.approx([0.0992412529, 0.000154572402, 0.345270195, 0.271413693])


def test_analyze_keeps_its_notes():
    data = data_of("three arms")
    data.loc[::11, "y"] = np.nan
    results = rerand.analyze(data, "y", "arm", enrolled("three arms")[0], method="difference", interval="limit")
    assert any("missing" in note for note in results.attrs["notes"])


def test_analyze_with_a_learner_on_the_ratio_scale():
    results = rerand.analyze(
        data_of("three arms"), "y", "arm", enrolled("three arms")[0], method="doubly_robust", learner=Ridge(),
        contrasts=["training - cash", {"control": -1, "cash": 0.5, "training": 0.5}], folds=3, repeats=2, rng=4,
        scale="ratio", effect=1.02, alternative="greater", interval="limit",
    )  # fmt: skip
    assert results["estimate"].tolist() == pytest.approx([1.04901451, 1.08579871])
    assert results["p_value"].tolist() == pytest.approx([0.12019899, 0.00307263224])


def test_analyze_with_stepwise_selection():
    trial = "a treated share"
    results = rerand.analyze(
        data_of(trial), "y", "arm", enrolled(trial)[0], method="lin", stepwise=True, variance="paper", interval="limit"
    )
    assert results.loc[0, ["estimate", "std_error"]].tolist() == pytest.approx([0.409740448, 0.230333486])


def test_analyze_takes_columns_in_place_of_a_design():
    data = data_of("arms, strata and clusters").assign(half=VILLAGES % 2, village=VILLAGES)
    results = rerand.analyze(
        data, "y", "arm", strata="half", clusters="village", control="cash", method="difference", interval="limit"
    )
    assert results["contrast"].tolist() == ["control - cash", "training - cash"]
    assert results["std_error"].tolist() == pytest.approx([0.246195106, 0.275148597])


def test_analyze_takes_a_column_for_each_factor():
    data = data_of("factorial in strata").assign(site=SITES)
    for factor in FACTORS:
        data[factor] = data["arm"].str.contains(factor).astype(int)
    results = rerand.analyze(data, "y", FACTORS, strata=["site"], method="difference", interval="limit")
    assert results["contrast"].tolist() == ["price", "reminder", "price:reminder"]
    assert results["estimate"].tolist() == pytest.approx([-0.188432333, 0.530058954, -0.0741573522])


def randomization_test(trial, **keywords):
    design, z = enrolled(trial)
    return rerand.randomization_test(outcome(trial), z, design, draws=99, rng=3, **keywords)


def test_a_randomization_test_of_one_contrast():
    test = randomization_test("three arms", contrast="cash", method="lin", studentize=True, interval=True, alpha=0.1)
    assert (test.statistic, test.p_value, test.ci_low, test.ci_high) == pytest.approx(
        (2.54595158, 0.01, 0.119613528, 0.625455884)
    )
    assert (test.alpha, test.alternative) == (0.1, "two-sided")
    assert "cash" in test.null
    assert set(test.to_frame()) >= TEST_COLUMNS


def test_a_randomization_test_that_no_arm_matters():
    test = randomization_test("three arms", method="difference")
    assert (test.statistic, test.p_value) == pytest.approx((0.434401038, 0.05))


def test_a_one_sided_randomization_test():
    test = randomization_test("clusters", method="difference", effect=0.4, alternative="greater")
    assert (test.statistic, test.p_value) == pytest.approx((0.0364768772, 0.4))
    assert not test.p_value_is_bound
    assert randomization_test("clusters", method="difference", effect=-5, alternative="greater").p_value_is_bound


def test_randomization_tests_of_a_split_plot_and_of_waves():
    split_plot = randomization_test("split plot", contrast="reminder", method="difference", effect=0.4)
    waves = randomization_test("two waves", method="difference")
    assert (split_plot.statistic, split_plot.p_value, waves.statistic, waves.p_value) == pytest.approx(
        (0.304867942, 0.15, 0.344313407, 0.02)
    )


def test_planning_with_arms_and_clusters():
    size = rerand.sample_size(effect=0.3, **CLUSTERED_PLAN)
    assert dataclasses.astuple(size)[:5] == pytest.approx((1032, 688, 344, 956.51681, 129))
    assert size.clusters * 8 == size.n
    assert rerand.power(900, effect=0.3, **CLUSTERED_PLAN) == pytest.approx(0.742659687)
    assert rerand.minimum_detectable_effect(n=900, power=0.9, **CLUSTERED_PLAN) == pytest.approx(0.371231522)


def test_planning_with_rerandomization():
    assert rerand.sample_size(0.9, effect=0.3, **BALANCED_PLAN).clusters is None
    assert rerand.power(200, effect=0.3, **BALANCED_PLAN) == pytest.approx(0.608298992)
    assert rerand.power(200, effect=0.3, large_sample=True, **BALANCED_PLAN) == pytest.approx(0.621715831)
    assert rerand.power(200, effect=-0.3, alternative="less", **BALANCED_PLAN) == pytest.approx(0.749975246)
    assert rerand.minimum_detectable_effect(200, **BALANCED_PLAN) == pytest.approx(0.382410785)


def test_from_pilot():
    y = outcome("clusters") + VILLAGES % 3
    assert rerand.from_pilot(y) == pytest.approx({"sd": y.std(ddof=1)})
    pilot = rerand.from_pilot(y=y, X=covariates(168), clusters=VILLAGES, z=enrolled("clusters")[1])
    assert pilot == pytest.approx(
        {
            "sd": 1.58256008,
            "cluster_size": 3.5,
            "cluster_size_cv": 0.319438282,
            "icc": 0.369915188,
            "n_covariates": 3,
            "r2": 0.33272289,
        }
    )
    assert rerand.power(400, effect=0.5, **pilot) == pytest.approx(0.736114098)


def test_plots():
    design, z = enrolled("three arms")
    balance = rerand.plot_balance(design=design, z=z)
    assert isinstance(balance, Figure)
    assert {label.get_text() for label in balance.axes[0].get_yticklabels()} == {"0", "1", "2"}
    results = rerand.analyze(data_of("three arms"), ["y", "w"], "arm", design, interval="limit")
    assert len(rerand.plot_effects(results=results).axes) == 2
    fit = rerand.estimate(outcome("three arms"), z, design, contrast="cash", interval="limit")
    assert len(rerand.plot_effects(fit).axes) == 1


def test_designs_and_results_print_and_show_in_a_notebook():
    design, z = enrolled("three arms")
    fit = rerand.estimate(outcome("three arms"), z, design, contrast="cash", interval="limit")
    for shown in (design, fit, randomization_test("three arms", contrast="cash")):
        assert "cash" in str(shown)
        assert "<table" in shown._repr_html_()


def test_replay_with_arms_strata_and_clusters():
    path = ROOT / "tests/stored/format-2/draws.parquet"
    replayed = rerand.replay(path, 3)
    stored = pd.read_parquet(path).query("population == 0 and draw == 3")
    assert set(replayed.rows) >= set(stored)
    assert replayed.rows["estimate"].tolist() == pytest.approx(stored["estimate"].tolist())
    assert np.bincount(replayed.assignments["1"]) == pytest.approx([20, 20, 20])
