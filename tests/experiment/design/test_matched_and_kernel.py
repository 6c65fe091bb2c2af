"""`match` and the criteria that balance features, in Python and in the commands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command

import rerand
from rerand import RerandError

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


@pytest.fixture
def units():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": rng.normal(40, 10, 121).round(1), "job": rng.choice(["farm", "shop", "none at all"], 121)},
        pd.Index([f"p{i}" for i in range(121)], name="id"),
    )
    frame.loc[["p3", "p50"], "age"] = np.nan
    return frame.assign(site=np.arange(121) // 45, village=np.arange(121) // 3, y=rng.normal(size=121))


@pytest.mark.parametrize(
    ("sizes", "pattern"),
    [
        ({}, [1, 1]),
        ({"arms": 3}, [1, 1, 1]),
        ({"n_treated": 0.33}, [2, 1]),
        ({"n_treated": 48}, [3, 2]),
        ({"factors": ["a", "b"]}, [1, 1, 1, 1]),
    ],
)
def test_each_set_has_the_arms_in_their_shares(units, sizes, pattern):
    design = rerand.Design(units[["age", "job"]], match=True, **sizes)
    counts = pd.crosstab(design.sets, design.draw(rng=1))
    assert (counts != pattern).any(axis=1).sum() == 1  # which holds the 121st unit
    assert list(counts.index) == list(range(1, 121 // sum(pattern) + 1))
    assert any("do not divide into matched sets" in note for note in design.notes)
    assert design.n_treated == 48 or sizes != {"n_treated": 48}
    assert units.groupby(design.sets)["age"].std().mean() < 0.4 * units["age"].std()


@pytest.mark.parametrize(("share", "treated", "is_noted"), [(0.05, 30, False), (0.45, 270, False), (0.12, 75, True)])
def test_shares_are_kept_exactly_or_a_note_says_otherwise(share, treated, is_noted):
    design = rerand.Design(np.arange(600.0)[:, None], share, match=True, criterion="complete")
    assert (design.n_treated, any("splits 7:1" in note for note in design.notes)) == (treated, is_noted)


@pytest.mark.parametrize(("n", "criterion"), [(14, "complete"), (20, "mahalanobis"), (24, "mahalanobis")])
def test_a_small_matched_design_keeps_assignments_enough_for_an_interval(n, criterion):
    x, y = np.split(np.random.default_rng(n).normal(size=(n, 3)), [2], axis=1)
    design = rerand.Design(x, match=True)
    assert design.criterion == criterion
    assert np.isfinite(rerand.estimate(y[:, 0], design.draw(rng=1), design).ci_low)
    assert rerand.Design(x, match=True, acceptance=0.2).acceptance == 0.2


def test_a_later_wave_takes_the_usual_sets_shares_even_if_its_units_are_alike():
    first = rerand.Design(np.arange(31.0)[:, None], 0.33, match=True)
    later = rerand.Design(np.ones((9, 1)), after=(first, first.draw(rng=1)), match=True)
    assert later.to_frame().to_numpy().tolist() == [[2, 1]] * 3


def test_the_median_is_covered_in_pairs_that_seldom_straddle_it():
    """The variance alone covers about 0.6 here. With 200 draws, 0.95 has a standard error of 0.015."""
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(60, 1))
        y = x[:, 0] + 0.1 * rng.normal(size=60)
        design = rerand.Design(x, match=True, criterion="complete")
        fits = [rerand.estimate(y + z, z, design, quantile=0.5) for z in design.draw(10, rng=rng)]
        covered += [fit.ci_low <= 1 <= fit.ci_high for fit in fits]
    assert np.mean(covered) > 0.92


def test_sets_lie_within_strata_and_hold_whole_clusters(units):
    design = rerand.Design(units.drop(columns="y"), match=True, strata="site", clusters="village")
    by_set = units.groupby(design.sets)
    assert (by_set["site"].nunique() == 1).all()
    assert by_set["village"].nunique().value_counts().to_dict() == {2: 16, 3: 3}
    assert (units.assign(z=design.draw(rng=1)).groupby("village")["z"].nunique() == 1).all()


def test_clusters_are_matched_on_their_sizes_too():
    cluster = np.repeat(np.arange(8), [2, 9, 20, 40, 2, 9, 20, 40])
    design = rerand.Design(np.ones((len(cluster), 1)), clusters=cluster, match=True)
    np.testing.assert_array_equal(design.sets, 1 + cluster % 4)


def test_a_matched_design_is_the_design_with_its_sets_as_strata(units):
    x = units[["age", "job"]]
    matched = rerand.Design(x, match=True)
    given = rerand.Design(x, strata=matched.sets)
    z = matched.draw(rng=3)
    np.testing.assert_array_equal(given.draw(rng=3), z)
    ours, theirs = (rerand.estimate(units["y"], z, design, method="lin") for design in (matched, given))
    assert (ours.ci_low, ours.ci_high) == (theirs.ci_low, theirs.ci_high)
    assert given.sets is None


def test_sets_that_agree_in_everything_are_not_rerandomized():
    design = rerand.Design(pd.DataFrame({"sex": list("fm") * 10}), match=True, criterion="pca", components=1)
    assert (design.criterion, design.thresholds) == ("complete", ())
    assert any("nothing left to rerandomize" in note for note in design.notes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"match": "yes"}, "match must be true or false"),
        ({"n_treated": 0.02}, "no matched set of up to 20"),
        ({"strata": np.arange(121) % 2, "n_treated": {0: 20, 1: 30}}, "same shares in every stratum"),
        ({"factors": ["a", "b"], "whole_plots": np.arange(121) % 8, "whole_plot_factors": ["a"]}, "split plot"),
        ({"criterion": "kernel", "components": 0}, "components must be"),
        ({"criterion": "kernel", "bandwidth": 0}, "bandwidth must be"),
        ({"criterion": "kernel", "threshold": "chi2"}, "no χ² distribution"),
    ],
)
def test_refusals(units, arguments, words):
    with pytest.raises(RerandError, match=words):
        rerand.Design(units[["age", "job"]], **{"match": True} | arguments)


@pytest.mark.parametrize(("arguments", "words"), [({"match": True}, "match on"), ({"criterion": "kernel"}, "balance")])
def test_constant_covariates_are_refused(arguments, words):
    with pytest.raises(RerandError, match=f"nothing to {words}"):
        rerand.Design(np.ones((20, 2)), **arguments)


@pytest.mark.parametrize(("criterion", "most"), [("kernel", 0.3), ("squares", 0.3)])
def test_a_curve_is_balanced_and_the_distribution_knows_by_how_much(criterion, most):
    """With 2,000 draws, a variance has a relative error of 3%."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    y = np.cos(1.2 * x[:, 0]) + 0.1 * rng.normal(size=200)

    def variance(design):
        return np.var((2.0 * design.draw(2000, rng=1) - 1) @ y / 100)

    design = rerand.Design(x, criterion=criterion)
    assert variance(design) < most * variance(rerand.Design(x))
    fits = [rerand.estimate(y, z, design, interval="limit") for z in design.draw(30, rng=2)]
    assert np.mean([fit.design_std_error**2 for fit in fits]) == pytest.approx(variance(design), rel=0.15)


def test_the_commands_record_the_sets_and_never_match_again(units, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units[:81].to_csv("first.csv")
    units[81:].to_csv("second.csv")
    rule = "--covariates age,job --strata site --match --criterion kernel --option components=5"
    assert "40 matched sets" in rerand_command(f"design first.csv --id id {rule} --seed 1 --out a.csv").out
    rerand_command("design second.csv --after a.design.json --seed 2 --out b.csv")
    both = pd.concat([pd.read_csv("a.csv"), pd.read_csv("b.csv")])
    assert sorted(set(both["matched_set"])) == list(range(1, 60))
    assert json.loads(Path("b.design.json").read_text())["format"] == 4

    monkeypatch.setattr("rerand.design.matching.nearest_sets", None)
    assert "the seed redraws" in rerand_command("audit b.csv").out
    loaded = rerand.Design.load("b.design.json", units)
    np.testing.assert_array_equal(loaded.sets, both["matched_set"][81:])
    loaded.save("again.design.json")
    assert json.loads(Path("again.design.json").read_text())["structure"]["matched_within"]

    both.to_csv("both.csv", index=False)
    rerand_command("analyze both.csv --design b.design.json --outcome y --report trial.html")
    report = " ".join(Path("trial.html").read_text().split())
    assert "within 59 matched sets" in report
    assert "In wave 1, units were matched on age and job, by standardized distance, within 2 strata." in report

    for column, words in (("matched_set", "matched sets"), ("site", "strata")):
        both.assign(**{column: np.roll(both[column], 20)}).to_csv("changed.csv", index=False)
        assert f"design's {words}" in rerand_command("audit changed.csv --design b.design.json", 2).err


def test_a_column_of_that_name_is_not_overwritten(units, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units.assign(matched_set=1).to_csv("units.csv")
    assert "Rename it" in rerand_command("design units.csv --covariates age --match --out a.csv", 2).err
    assert "--match needs" in rerand_command("design units.csv --criterion complete --match --out a.csv", 2).err
