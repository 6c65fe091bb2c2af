"""Estimands, later rows and the write-up, from the command."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command_helpers import rerand_command, text_of

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
ANALYZE = "analyze end.csv --design a.design.json --outcome y"


@pytest.fixture
def end(tmp_path, monkeypatch):
    """The endline of a rerandomized trial in two strata, in the design's order. The file has it shuffled."""
    monkeypatch.chdir(tmp_path)
    rng, unit = np.random.default_rng(0), np.arange(160)
    region = np.where(unit % 3, "UK", "<b>R&D_1</b>")
    units = pd.DataFrame({"id": unit, "age": rng.integers(20, 70, 160), "site": unit // 80, "Region": region})
    units.assign(w=1 + unit % 4).to_csv("units.csv", index=False)
    rerand_command("design units.csv --id id --covariates age,Region --strata site --seed 7 --out a.csv")
    end = pd.read_csv("a.csv")
    end["took"] = end["treatment"] * (rng.random(160) < 0.7)
    end["visits"] = rng.poisson(3, 160)
    end["y"] = (end["age"] / 10 + 2 * end["took"] + rng.normal(size=160)).where(unit % 20 > 0)
    written = end[["id", "y", "visits"]].assign(took=end["took"].map({0: "no", 1: "yes"}))
    written.sample(frac=1, random_state=0).to_csv("end.csv", index=False)
    return end


@pytest.mark.parametrize(
    "options",
    [{"received": "took"}, {"per": "visits"}, {"quantile": 0.4}, {"bounds": "lee"}, {"weights": "w"}, {"by": "Region"}],
    ids=str,
)
def test_each_flag_gives_what_python_does(end, options):
    ((flag, value),) = options.items()
    printed = rerand_command(f"{ANALYZE} --{flag} {value} --json").json
    found = pd.DataFrame(printed.get("results", [printed]))
    expected = rerand.analyze(end, "y", design=rerand.Design.load("a.design.json", end), **options)
    for column in ("estimate", "std_error", "n_treated"):
        assert found[column].tolist() == pytest.approx(expected[column])


def test_the_report_counts_everyone_and_states_the_methods(end):
    end.assign(took=end["took"].where(end["id"] != 1)).to_csv("end.csv", index=False)
    rerand_command(f"{ANALYZE} --received took --seed 3 --report trial.html")
    text = text_of("trial.html")
    missing = end["y"].isna().groupby(end["treatment"]).sum()
    assert "Participants assigned 80 80 160" in text
    assert f"Missing y {missing[0]} {missing[1]} 8 Left out of y for a blank took" in text
    assert re.search(r"Analysed for y \d+ \d+ 151", text)
    for words in (
        "We randomized 160 participants: 80 to treated and 80 to control.",
        "within 2 strata, defined by site.",
        "until the Mahalanobis distance between the arms on age and Region was at most",
        "The assignment's seed was 7.",
        "We estimated the effect on compliers",
        "We adjusted for age and Region.",
        "we left out 1 for a blank took.",
        "allows for the rerandomization",
        f"rerand {rerand.__version__}, with seed 3.",
    ):
        assert words in text
    assert "sample ratio" not in text


def test_the_report_stands_alone_and_users_text_stays_text(end, tmp_path):
    rerand_command(f"{ANALYZE} --by Region --report trial.html --baseline-table baseline.tex")
    page = (tmp_path / "trial.html").read_text("utf-8")
    assert "<b>R" not in page
    assert "UK - <b>R&D_1</b>" in text_of("trial.html")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert r"R\&D\_1" in (tmp_path / "baseline.tex").read_text("utf-8")


def test_the_baseline_table_has_each_arms_numbers(end):
    rerand_command(f"{ANALYZE} --baseline age,Region --baseline-table baseline.xlsx")
    assert openpyxl.load_workbook("baseline.xlsx").sheetnames == ["baseline"]
    table = pd.read_excel("baseline.xlsx", index_col="level")
    treated = end[end["treatment"] == 1]
    age = table.loc["mean (SD)"]
    assert (age["treated mean"], age["treated sd"]) == pytest.approx((treated["age"].mean(), treated["age"].std()))
    assert table.loc["UK", "treated n"] == (treated["Region"] == "UK").sum()


def test_the_sample_ratio_is_checked_only_against_shares_that_were_stated(end):
    end[(end["treatment"] == 0) | (end["id"] % 2 == 0)].to_csv("half.csv", index=False)
    printed = rerand_command("analyze half.csv --outcome y --report trial.html")
    assert "sample ratio" not in text_of("trial.html") + printed.err
    assert "The analysis assumes that" in text_of("trial.html")
    rerand_command("analyze half.csv --outcome y --report trial.html --planned-shares control=1,treated=1")
    assert "The sample ratio does not fit the planned shares" in text_of("trial.html")
    rerand_command("analyze half.csv --outcome y --report trial.html --planned-shares control=2,treated=1")
    assert "The sample ratio is in line with the planned shares" in text_of("trial.html")


def test_a_report_replaces_only_a_report_and_a_failure_writes_nothing(end, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    assert "--force" in rerand_command(f"{ANALYZE} --report mine.html", 2).err
    assert (tmp_path / "mine.html").read_text() == "mine"
    rerand_command(f"{ANALYZE} --quantile 0.999 --report trial.html --baseline-table b.xlsx", 2)
    assert not [*tmp_path.glob("trial*"), *tmp_path.glob("b.*")]
    assert "needs --report or --baseline-table" in rerand_command(f"{ANALYZE} --baseline age", 2).err


def test_among_yes_and_no_the_other_word_is_named(end):
    end.assign(took=end["took"].map({0: "no", 1: "yes"}).where(end["id"] != 50, "unsure")).to_csv("end.csv")
    assert "row 52: column 'took' holds 'unsure'" in rerand_command(f"{ANALYZE} --received took", 2).err


def test_patients_are_analysed_with_their_clinics_design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    clinics = pd.DataFrame({"clinic": [f"c{k:02}" for k in range(24)], "beds": rng.integers(20, 200, 24)})
    clinics.to_csv("clinics.csv", index=False)
    rerand_command("design clinics.csv --id clinic --covariates beds --seed 1 --out a.csv")
    patients = clinics.iloc[rng.integers(1, 24, 200)].assign(age=rng.integers(20, 80, 200))
    patients["y"] = patients["beds"] / 50 + patients["age"] / 20 + rng.normal(size=200)
    patients.drop(columns="beds").to_csv("end.csv", index=False)

    assert "give --belongs-to clinic" in rerand_command(ANALYZE, 2).err
    found = rerand_command(f"{ANALYZE} --belongs-to clinic --adjust age,beds --json --report trial.html").json
    design = rerand.Design.load("a.design.json", clinics)
    expected = rerand.analyze(patients, "y", design=design, belongs_to="clinic", adjust=["age", "beds"]).iloc[0]
    assert (found["estimate"], found["ci_low"]) == pytest.approx((expected["estimate"], expected["ci_low"]))
    assert re.search(
        r"Units assigned 12 12 24 Units that nobody joined \d \d 1 Participants recruited", text_of("trial.html")
    )

    patients.replace({"c05": "c99"}).to_csv("end.csv", index=False)
    assert "which never took part" in rerand_command(f"{ANALYZE} --belongs-to clinic", 2).err


def test_a_lost_cluster_and_a_likely_code_are_among_the_first_notes_and_the_report_counts_clusters(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    pupils = pd.DataFrame({"school": np.arange(200) // 5, "score": rng.normal(50, 5, 200).round()})
    pupils["treatment"] = pupils["school"] % 2
    pupils.loc[pupils["school"] == 7, "score"] = np.nan
    pupils.loc[0, "score"] = -99
    pupils.to_csv("pupils.csv", index=False)
    notes = rerand_command("analyze pupils.csv --outcome score --clusters school --report r.html").err.splitlines()
    assert "looks like a code" in notes[0]
    assert "1 of the 40 clusters have no outcome at all: 1 treated, 0 control" in notes[1]
    words = re.sub(r"<[^>]*>|\s+", " ", (tmp_path / "r.html").read_text()).split()
    assert "Clusters analysed for score 20 19 39" in " ".join(words)
