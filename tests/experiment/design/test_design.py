"""`rerand.Design` with several arms, strata, clusters, split plots and waves."""

import numpy as np
import pytest
from helpers import linear_data
from trials import TRIALS, Population

import rerand
from rerand import Design, RerandError, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y = linear_data(120, 2)
UNIT = np.arange(120)
SPLIT = {"factors": ["a", "b"], "whole_plots": UNIT // 6, "whole_plot_factors": ["a"]}


@pytest.mark.parametrize(
    ("layout", "counts"),
    [
        ({"arms": 3}, [[40, 40, 40]]),
        ({"arms": {"c": 60, "a": 40, "b": 20}}, [[60, 40, 20]]),
        ({"arms": {"c": 0.33, "a": 0.33, "b": 0.33}}, [[40, 40, 40]]),
        ({"n_treated": 0.25, "strata": UNIT < 40}, [[30, 10], [60, 20]]),
        ({"n_treated": {True: 5, False: 0.5}, "strata": UNIT < 40}, [[35, 5], [40, 40]]),
        ({"arms": {0: {"c": 0.5, "t": 0.5}, 1: {"t": 10, "c": 50}}, "strata": UNIT % 2}, [[30, 30], [50, 10]]),
        ({"arms": {"c": 10, "t": 20}, "clusters": UNIT // 4}, [[10, 20]]),
        ({"arms": {"c": 40, "t": 80}, "clusters": UNIT // 4}, [[10, 20]]),
        ({"factors": ["a", "b"], "arms": [0.4, 0.2, 0.2, 0.2]}, [[48, 24, 24, 24]]),
    ],
)
def test_arms_by_name_count_or_share(layout, counts):
    design = Design(X, **layout)
    assert design.to_frame().to_numpy().tolist() == counts
    z = design.draw(rng=0)
    assert design.accepts(z)
    assert design.accepts(np.array(design.arms)[z])
    assert design.probabilities(200).sum(axis=1) == pytest.approx(np.ones(120))


def test_odd_strata_keep_the_totals_and_small_ones_are_pooled():
    assert Design(X, strata=UNIT // 3).to_frame().sum().tolist() == [60, 60]
    design = Design(X, arms=3, strata=np.r_[["x", "y", "y", "w"], ["big"] * 116])
    assert design.to_frame().sum(axis=1).to_dict() == {"pooled (x, y, w)": 4, "big": 116}
    assert "these are pooled: x, y, w" in design.notes[0]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"strata": UNIT % 2, "clusters": UNIT // 4}, "cluster '0' is in two strata"),
        ({"arms": {"c": 60, "t": 50}}, "add up to the 120 units, or shares"),
        ({"arms": {"c": 100, "t": 20}, "strata": UNIT // 2}, "each of the 60 strata needs a unit in the t arm"),
        ({"arms": ["a", "A"]}, "named twice"),
        ({"arms": ["1", "0"]}, "in order"),
        ({"arms": 3, "n_treated": 40}, "n_treated is for two arms"),
        ({"arms": 3, "clusters": UNIT // 24}, "at least 6 clusters"),
        ({"arms": 3, "criterion": "pvalue"}, "pvalue criterion is for two arms"),
        ({"arms": 3, "criterion": "effect_tiers"}, "needs factors"),
        ({"arms": 3, "criterion": "every_pair", "threshold": "chi2"}, "no χ² distribution"),
        ({"factors": ["a", "b"], "arms": 3}, "fractional"),
        ({"strata": np.where(UNIT == 5, None, "a")}, "no label in row 5"),
        ({"strata": UNIT[:50]}, "labels for 50 units"),
        (
            {"clusters": UNIT // 30, "n_treated": 2, "acceptance": 0.5} | {"clusters": (UNIT**0.5 // 3)},
            "same Mahalanobis",
        ),
        (SPLIT | {"strata": UNIT // 60}, "split plot with strata"),
        (SPLIT | {"whole_plot_factors": ["a", "b"]}, "use clusters"),
        (SPLIT | {"whole_plots": np.minimum(UNIT, 10)}, "each whole plot needs 2 units"),
    ],
)
def test_designs_that_are_refused(layout, message):
    with pytest.raises(RerandError, match=message):
        Design(X, **layout)


@pytest.mark.parametrize(
    ("first", "later", "message"),
    [
        ({"sampler": "best"}, {}, "first wave needs the rejection"),
        ({}, {"criterion": "ridge"}, "later wave takes the mahalanobis"),
        ({}, {"arms": 3}, "first one's arms"),
        ({"clusters": UNIT // 2}, {"clusters": 59 + UNIT // 2}, "59 had an arm in an earlier wave"),
        (SPLIT, {}, "split plot cannot be enrolled in waves"),
    ],
)
def test_waves_that_are_refused(first, later, message):
    design = Design(X, **first)
    with pytest.raises(RerandError, match=message):
        Design(X + 1, after=(design, design.draw(rng=0)), **later)


def test_few_clusters_get_a_looser_default_and_a_note():
    few, many = Design(X, clusters=UNIT // 6), Design(X, clusters=UNIT // 2)
    assert (few.acceptance, many.acceptance, many.notes) == (0.1, 0.01, ())
    assert "only 20 clusters" in few.notes[0]
    assert "far too short" in estimate(Y, few.draw(rng=0), few, interval="limit").notes[0]


def test_the_balance_table_weights_unequal_strata():
    design = Design(X + 10 * (UNIT < 60)[:, None], n_treated={True: 10, False: 50}, strata=UNIT < 60)
    assert design.balance(design.draw(rng=0))["standardized_difference"].abs().max() < 0.02
    three = Design(X, arms=3)
    table = three.balance(z := three.draw(rng=0))
    assert table["mean_arm2"].tolist() == pytest.approx(X[z == 2].mean(axis=0))


@pytest.mark.parametrize("trial", TRIALS[:17:2], ids=lambda trial: trial.name)
def test_a_saved_design_loads_as_itself(trial, tmp_path):
    rng = np.random.default_rng(0)
    population = Population(trial, rng)
    design, z = population.assign(rng)
    design.save(tmp_path / "a.design.json", z)
    loaded = Design.load(tmp_path / "a.design.json", population.x)
    assert np.array_equal(loaded.assignment, z[-design.n :])
    assert np.array_equal(loaded.draw(3, rng=1), design.draw(3, rng=1))
    y = population.observe(z, True, rng)
    assert population.estimate(y, z, loaded) == population.estimate(y, z, design)
    assert len(rerand.plot_balance(loaded, z).axes) == len(design.arms) - 1
