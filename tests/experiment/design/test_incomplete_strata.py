"""What is left of a design when units are lost."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, assert_share

from rerand import Design, RerandError, analyze, estimate, randomization_test
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.estimators.paths import random_folds
from rerand.estimators.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


@pytest.mark.slow
@pytest.mark.parametrize(("size", "kind"), [(2, "blank"), (2, "absent"), (2, "designed"), (4, "blank")])
def test_with_covariates_small_strata_that_lose_members_give_the_effect_on_everyone(size, kind):
    """The treated are lost by x, and the effect grows with x."""
    rng, stratum = np.random.default_rng(0), np.arange(600) // size
    x = np.sort(rng.normal(size=600))
    design = Design(x, strata=stratum, acceptance=0.5)
    errors, lengths = [], []
    for z in design.draw(40, rng=rng):
        y = x + rng.normal(size=600) + z * (1 + x)
        y[(z == 1) & (rng.random(600) > 1 / (1 + np.exp(-1.2 - x)))] = np.nan
        rows = ~np.isnan(y) | (kind != "absent")
        how = {"design": design} if kind == "designed" else {"strata": stratum[rows]}
        fit = estimate(y[rows], z[rows], **how, adjust=x[rows])
        errors.append(fit.estimate - 1 - x.mean())
        lengths.append((fit.ci_high - fit.ci_low) / (2 * 1.96 * fit.std_error))
        assert "the effect is that on everyone" in " ".join(fit.notes)
    assert_mean(errors, 0)
    assert np.mean(lengths) < (1.15 if size == 2 else 1.6)  # with fours the test is of the effect on those observed


def test_without_covariates_the_note_names_the_other_strata():
    y = np.where(np.arange(40) == 3, np.nan, np.arange(40.0) ** 0.5)
    fit = estimate(y, np.arange(40) % 2, strata=np.arange(40) // 2)
    assert fit.notes[0].endswith("1 of the strata, with 2 units. The effect is that in the other strata.")


def test_pairs_of_clusters_that_lost_a_cluster_are_pairs_with_a_blank_one():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(30), rng.integers(2, 9, 30))
    y, stays = rng.normal(size=len(cluster)) + cluster // 2, ~np.isin(cluster, [3, 10])
    blank = estimate(np.where(stays, y, np.nan), cluster % 2, strata=cluster // 2, clusters=cluster)
    absent = estimate(y[stays], cluster[stays] % 2, strata=cluster[stays] // 2, clusters=cluster[stays])
    assert (absent.estimate, absent.ci_low, absent.ci_high) == pytest.approx(
        (blank.estimate, blank.ci_low, blank.ci_high)
    )


def test_a_randomization_test_takes_what_is_left_too():
    rng, stratum = np.random.default_rng(0), np.arange(60) // 3
    y, z, stays = rng.normal(size=60) + 10 * stratum, np.arange(60) % 3, np.arange(60) % 13 > 0
    for contrast in ("1", None):
        test = randomization_test(
            (y + 3 * z)[stays], z[stays], strata=stratum[stays], contrast=contrast, draws=99, rng=0
        )
        assert test.p_value == 0.01


def test_an_arm_with_one_unit_blocks_only_its_own_contrast():
    y, z = np.arange(41.0) % 7, np.array(["control", "cash"] * 20 + ["chas"])
    assert estimate(y, z, contrast="cash").estimate == pytest.approx(estimate(y[:40], z[:40] == "cash").estimate)
    with pytest.raises(RerandError, match="the chas arm has 1 unit"):
        estimate(y, z, contrast="chas")


@pytest.mark.slow
def test_the_test_with_gaps_is_exact_whatever_the_other_factor_does():
    rng, covers = np.random.default_rng(0), []
    y0 = np.where(rng.random(48) < 0.2, np.nan, rng.lognormal(size=48))
    for _ in range(200):
        z = rng.permutation(48) % 4
        fits = [
            estimate(
                y0 + other * (z // 2),
                pd.DataFrame({"a": z % 2, "b": z // 2}),
                contrast="a",
                interval="randomization",
                alpha=0.2,
            )
            for other in ((0, 50) if not covers else (50,))
        ]
        assert fits[0].ci_low == pytest.approx(fits[-1].ci_low)
        covers.append(fits[0].ci_low <= 0 <= fits[0].ci_high)
    assert_share(covers, 0.8)


def test_folds_share_out_the_missing_outcomes_in_any_design():
    z = np.arange(48) % 3
    y = np.where(np.arange(48) < 24, np.nan, 1.0)
    base = Base.of(Arms.numbered(3), np.zeros(48, dtype=int), z)
    sample = Sample(y, z, base, np.array([-1.0, 1, 0]), np.empty((48, 0)))
    for seed in range(5):
        folds = random_folds(sample, 2, np.random.default_rng(seed))
        assert {len(units) for arms in folds.training for units in arms} == {4}


def test_an_interaction_has_no_ratio_however_it_is_given():
    z = pd.DataFrame({"a": np.arange(40) % 2, "b": np.arange(40) // 20})
    for contrast in ("a:b", [1, -1, -1, 1]):
        with pytest.raises(RerandError, match="an interaction has no control mean"):
            estimate(np.arange(1.0, 41), z, contrast=contrast, scale="ratio")


def test_like_notes_of_several_outcomes_become_one():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(90, 6)), columns=[*"uvwabc"]).mask(rng.random((90, 6)) < 0.1)
    notes = analyze(data.assign(arm=np.arange(90) % 3), [*"uvw"], "arm", adjust=[*"abc"]).attrs["notes"]
    assert notes[0].count("outcomes are missing") == 3
    assert notes[0].count("missingness at random") == 1
    assert sum("missing value(s)" in note for note in notes) == 1
