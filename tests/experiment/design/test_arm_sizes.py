"""Which arm is the control, and how many of each stratum go to each arm."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from rerand import Design, RerandError, estimate
from rerand.design.arms import allocate_in_turns

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
SITES = ROOT / "tests/tables/files/small_and_large_sites.csv"  # twenty sites of 3, then two of 100
X = np.random.default_rng(0).normal(size=(60, 2))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_strata(sizes, *arguments, **options):
    strata = np.repeat(range(len(sizes)), sizes)
    return Design(np.empty((len(strata), 0)), *arguments, strata=strata, criterion="complete", **options)


@pytest.mark.parametrize(
    ("arms", "in_order"),
    [
        (["cash", "training", "usual"], ["usual", "cash", "training"]),
        ({"cash": 20, "usual": 40}, {"usual": 40, "cash": 20}),
        (
            {0: {"cash": 10, "usual": 20}, 1: {"usual": 15, "cash": 15}},
            {0: {"usual": 20, "cash": 10}, 1: {"usual": 15, "cash": 15}},
        ),
    ],
)
def test_naming_the_control_is_listing_it_first(arms, in_order):
    options = {"strata": np.arange(60) % 2, "acceptance": 0.5}
    named = Design(X, arms=arms, control="usual", **options)
    listed = Design(X, arms=in_order, **options)
    assert named.arms == listed.arms
    assert named.to_frame().equals(listed.to_frame())
    assert named.draw(rng=1).tolist() == listed.draw(rng=1).tolist()


def test_the_effect_is_against_the_named_control():
    design = Design(X, 20, arms=["treatment", "control"], control="control", acceptance=0.5)
    given_to = np.array(design.arms)[design.draw(rng=1)]
    fit = estimate(X[:, 0] + 5 * (given_to == "treatment"), given_to, design, method="lin", interval="limit")
    assert design.notes == ()
    assert (fit.contrast, fit.n_treated) == ("treatment - control", 20)
    assert fit.estimate == pytest.approx(5)


@pytest.mark.parametrize(
    ("arms", "is_noted"),
    [
        (["treatment", "control"], True),
        (["high", "low", "Placebo"], True),
        (["drug", "usual_care"], True),
        (["control", "placebo"], False),
        (["cash", "training"], False),
    ],
)
def test_a_later_arm_that_is_named_like_a_control_gets_a_note(arms, is_noted):
    notes = Design(X, arms=arms, criterion="complete").notes
    assert any(f"'{arms[0]}' is this design's control, not '{arms[-1]}'" in note for note in notes) == is_noted


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arms": ["cash", "usual"], "control": "usuall"}, "Did you mean 'usual'"),
        ({"control": "treated"}, "give the arms' names"),
        ({"factors": ["a", "b"], "control": "a only"}, "the arm that has none of the factors"),
        ({"arms": ["1", "01"]}, "'01' differs only in"),
        ({"rounding": "strata"}, "Did you mean 'stratum'"),
        ({"n_treated": 20, "strata": np.arange(60) % 2, "rounding": "stratum"}, "give the arms' sizes as shares"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with pytest.raises(RerandError, match=cause):
        Design(X, **options)


def test_the_command_names_the_control_for_the_analysis_and_for_later_waves():
    units = pd.DataFrame({"id": range(60), "x": X[:, 0]})
    units[:40].to_csv("first.csv", index=False)
    units[40:].to_csv("second.csv", index=False)
    command = "design first.csv --id id --criterion complete --arms treatment,control"
    assert "(--control-label)" in rerand_command(f"{command} --out unnamed.csv").err
    assert "this design's control" not in rerand_command(f"{command} --control-label control --out a.csv").err
    rerand_command("design second.csv --after a.design.json --criterion complete --out b.csv")
    both = pd.concat([pd.read_csv("a.csv"), pd.read_csv("b.csv")])
    both.assign(y=both["x"] / 100 + 5 * (both["treatment"] == "treatment")).to_csv("y.csv", index=False)
    fit = rerand_command("analyze y.csv --design b.design.json --outcome y --interval limit --json").json
    assert fit["contrast"] == "treatment - control"
    assert fit["estimate"] == pytest.approx(5, abs=0.02)


def test_small_sites_that_take_the_large_sites_share_get_a_note():
    command = f"design {SITES} --id id --criterion complete --strata site --treated 0.1"
    by_total = rerand_command(f"{command} --out total.csv").err
    by_stratum = rerand_command(f"{command} --rounding stratum --out stratum.csv").err

    def treated(name):
        return pd.read_csv(Path(name)).groupby("site")["treatment"].sum().tolist()

    assert treated("total.csv") == [1] * 20 + [3, 3]
    assert "'20' has 3 of 100 in the treated arm, where its share is 10" in by_total
    assert "--rounding stratum" in by_total
    assert treated("stratum.csv") == [1] * 20 + [10, 10]
    assert "'0' has 1 of 3 in the treated arm, where its share is 0.3" in by_stratum
    assert "is cut" not in by_stratum
    assert "the seed redraws" in rerand_command("audit stratum.csv").out


@pytest.mark.parametrize("rounding", ["total", "stratum"])
def test_ordinary_rounding_gets_no_note_and_odd_units_are_shared_out(rounding):
    design = in_strata([3, 4, 5, 6, 7, 8, 9, 10], rounding=rounding)
    assert design.notes == ()
    assert design.to_frame().sum().tolist() == [26, 26]


def test_a_stratums_own_share_that_cannot_be_met_gets_a_note():
    design = in_strata([4, 40], {0: 0.1, 1: 0.5})
    assert "'0' has 1 of 4 in the treated arm, where its share is 0.4" in design.notes[0]


@given(st.lists(st.integers(12, 60), min_size=1, max_size=8), st.lists(st.integers(1, 3), min_size=2, max_size=4))
def test_rounding_by_stratum_is_within_one_unit_of_every_share(sizes, weights):
    shares = np.array(weights) / sum(weights)
    counts = allocate_in_turns(np.array(sizes), shares)
    assert counts.sum(axis=1).tolist() == sizes
    assert np.abs(counts - np.outer(sizes, shares)).max() < 1
