"""Trials in which features meet, from the file to the printed result."""

from pathlib import Path

import causaldata
import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command
from helpers import ROOT
from usual_intervals import cr2

TRIALS = Path(__file__).parent / "faults"
THREE_ARMS = "--outcome y --treatment arm --control-label control"
INSURANCE = Path(causaldata.__file__).parent / "social_insure/Cai_2015.csv"
FROM_R = pd.read_csv(ROOT / "tests/estimators/r/social_insure.csv", index_col=["name", "outcome"])
COVARIATES = ["age", "agpop", "ricearea_2010", "male", "literacy"]


def analyzed(name, flags):
    return rerand_command(f"analyze {TRIALS / name} {flags} --json").json


@pytest.mark.parametrize("method", ["", "--method lin"])
def test_one_blank_cell_among_unequal_clusters_costs_next_to_nothing(method):
    plain = analyzed("one_blank_age.csv", "--outcome y --clusters village")
    fit = analyzed("one_blank_age.csv", f"--outcome y --clusters village --adjust age {method}")
    assert plain["estimate"] == pytest.approx(10.09, abs=0.005)
    assert fit["estimate"] == pytest.approx(10.09, abs=0.03)


@pytest.mark.parametrize("method", ["", "--method lin"])
def test_ten_blank_cells_do_not_cost_the_analysis(method):
    flags = f"{THREE_ARMS} --clusters hamlet --strata district --contrast cash"
    plain, fit = analyzed("few_blanks.csv", flags), analyzed("few_blanks.csv", f"{flags} --adjust a,b,c,d {method}")
    assert fit["estimate"] == pytest.approx(1.12, abs=0.05)
    # Slopes on the totals of 30 clusters cost more than they gain, which is why they are not the default here.
    assert fit["ci_high"] - fit["ci_low"] < (1.1 if method else 0.9) * (plain["ci_high"] - plain["ci_low"])
    assert len(fit["notes"]) == 1 + bool(method)


def test_pairs_that_lost_a_row_are_pairs_with_a_blank():
    absent, blank = (analyzed(f"pairs_{kind}.csv", "--outcome y --strata pair") for kind in ("absent", "blank"))
    assert absent["estimate"] == pytest.approx(1.4596, abs=5e-5)
    assert absent["treated_mean"] - absent["control_mean"] == pytest.approx(absent["estimate"])
    assert "6 unit(s) are absent" in absent.pop("notes")[-1]
    for name, value in absent.items():
        assert blank[name] == pytest.approx(value)


def test_an_arm_that_a_site_lacks_neither_blocks_another_contrast_nor_picks_its_strata(tmp_path):
    flags = f"{THREE_ARMS} --strata site --contrast a"
    assert analyzed("arm_absent_from_a_site.csv", flags)["estimate"] == pytest.approx(6.2179, abs=5e-5)
    table = pd.read_csv(TRIALS / "arm_absent_from_a_site.csv")
    site = table.groupby("site")["arm"].nunique().idxmin()
    blanks = table[(table["site"] == site) & (table["arm"] == "a")].assign(arm="b", y=np.nan)
    pd.concat([table, blanks]).to_csv(tmp_path / "blank.csv", index=False)
    assert analyzed(tmp_path / "blank.csv", flags)["estimate"] == pytest.approx(6.2179, abs=5e-5)
    of_b = analyzed("arm_absent_from_a_site.csv", f"{THREE_ARMS} --strata site --contrast b")
    assert f"1 of the strata ({site})" in of_b["notes"][0]


def test_a_table_begins_with_the_default_and_its_reason():
    flags = f"{THREE_ARMS} --clusters hamlet --strata district --adjust a,b,c,d"
    printed = rerand_command(f"analyze {TRIALS / 'few_blanks.csv'} {flags}")
    assert printed.out.startswith(
        "Outcome: y\nMethod: lin_individual (the default, since the clusters are too few for 9 slopes"
    )
    assert printed.err.count("Note: ") == 1


@pytest.mark.parametrize(
    ("name", "flags", "gap"),
    [
        ("unadjusted", "", 1e-9),
        ("in strata", "--strata village", 1e-9),
        # A flag that one arm never shows takes the other's slope here, while lm_lin drops a column.
        ("flagged", f"--adjust {','.join(COVARIATES)}", 0.02),
        ("flagged", f"--adjust {','.join(COVARIATES)} --method lin", 0.3),  # slopes on totals, and one on size
    ],
)
def test_a_public_cluster_trial_with_blank_cells_agrees_with_estimatr(name, flags, gap):
    """That of Cai, de Janvry and Sadoulet (2015). `gap` is in standard errors. Ours are HC2 on totals, and R's CR2."""
    outcomes = "--outcome takeup_survey,risk_averse --treatment default --clusters address"
    for fit in analyzed(INSURANCE, f"{outcomes} {flags}")["results"]:
        theirs = FROM_R.loc[name, fit["outcome"]]
        assert fit["estimate"] == pytest.approx(theirs["estimate"], abs=gap * theirs["std_error"])
        assert fit["std_error"] == pytest.approx(theirs["std_error"], rel=0.03)
        assert fit["ci_high"] - fit["ci_low"] == pytest.approx(2 * 1.98 * theirs["std_error"], rel=0.1)


def test_slopes_from_people_are_those_of_lm_lin_and_the_benchmarks_cr2_is_estimatrs(tmp_path):
    table = pd.read_csv(INSURANCE)
    table[COVARIATES] = table[COVARIATES].fillna(table[COVARIATES].mean())
    table.to_csv(tmp_path / "filled.csv", index=False)
    flags = f"--outcome takeup_survey --treatment default --clusters address --adjust {','.join(COVARIATES)}"
    fit, theirs = (
        analyzed(tmp_path / "filled.csv", f"{flags} --method lin_individual"),
        FROM_R.loc["filled", "takeup_survey"],
    )
    assert fit["estimate"] == pytest.approx(theirs["estimate"], rel=1e-9)
    assert fit["std_error"] == pytest.approx(theirs["std_error"], rel=0.01)
    y, z, x = (table[columns].to_numpy(float) for columns in ("takeup_survey", "default", COVARIATES))
    assert list(cr2(y, z, table["address"].to_numpy(), x)) == pytest.approx(theirs.tolist(), rel=1e-7)
