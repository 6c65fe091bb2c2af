"""The commands, as a user runs them."""

import dataclasses
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import linear_data

import rerand
from rerand.cli.main import main

DESIGN = "design units.csv --id id --covariates a,b,site --treated 30 --out assigned.csv"
ANALYZE = "analyze outcomes.csv --outcome y --design assigned.design.json"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, y = linear_data(61, 2)
    pd.DataFrame(
        {"id": [f"{i:03}" for i in range(61)], "a": x[:, 0], "b": x[:, 1], "site": list("pqr" * 21)[:61], "y": y}
    ).to_csv("units.csv", index=False)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["rerand", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        captured = capsys.readouterr()
        assert stopped.value.code == status, captured.err
        return captured.err if status else captured.out

    return run


def assigned():
    return pd.read_csv("assigned.csv", dtype={"id": str})


def test_design_then_analyze_in_any_row_order_matches_the_api(run):
    assert "site=q" in run(DESIGN + " --seed 1 --plot balance.png")
    assert [line.rsplit(",", 1)[0] for line in Path("assigned.csv").read_text().splitlines()] == Path(
        "units.csv"
    ).read_text().splitlines()
    assert Path("balance.png").read_bytes().startswith(b"\x89PNG")
    table = assigned()
    design = rerand.Design(table[["a", "b", "site"]], 30)
    np.testing.assert_array_equal(table["treatment"], design.draw(rng=1))
    table.sample(frac=1, random_state=0).to_csv("outcomes.csv", index=False, float_format="%.15g")
    printed = json.loads(run(ANALYZE + " --adjust a --json"))
    expected = dataclasses.asdict(rerand.estimate(table["y"], table["treatment"], design, adjust=table[["a"]]))
    assert printed.keys() == expected.keys()
    assert all(
        printed[key] == pytest.approx(expected[key]) for key in ("estimate", "std_error", "ci_low", "p_value", "r2")
    )
    table[["id", "treatment", "y"]][::-1].to_csv("outcomes.csv", index=False)
    Path("assigned.csv").rename("moved.csv")
    assert "--units" in run(ANALYZE, 2)
    Path("moved.csv").rename("assigned.csv")
    assert json.loads(run(ANALYZE + " --units assigned.csv --adjust a --json"))["ci_low"] == pytest.approx(
        expected["ci_low"]
    )
    assert "Randomization 95% interval" in run(ANALYZE + " --units units.csv --test-draws 99 --invert")


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--criterion tiers --option 'tiers=[[site], [a]]'",
        "--criterion euclidean --sampler best --option candidates=9",
        "--criterion complete",
        "--criterion pvalue --sampler local_search",
    ],
)
def test_a_picked_seed_is_recorded_and_the_assignment_can_be_audited(run, options):
    run(f"{DESIGN} {options}")
    assert "the seed redraws its assignment" in run("audit assigned.csv")
    record = json.loads(Path("assigned.design.json").read_text())
    assert record["format"] == 1
    Path("assigned.design.json").write_text(json.dumps(record | {"seed": record["seed"] + 1}))
    assert "does not give the assignment" in run("audit assigned.csv", 2)


def test_adjusting_takes_the_designs_covariates_as_verified_and_others_where_they_are(run):
    run(DESIGN + " --seed 1")
    table = assigned().assign(h=np.arange(61) % 7)
    table.to_csv("outcomes.csv", index=False)
    expected = json.loads(run(ANALYZE + " --adjust a,h --json"))["estimate"]
    table[["id", "y", "h"]].assign(a=0)[::-1].to_csv("outcomes.csv", index=False)
    assert json.loads(run(ANALYZE + " --units units.csv --adjust a,h --json"))["estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "dta"])
def test_an_unclear_decimal_mark_survives_the_trip_to_an_audit(run, suffix):
    Path("marks.csv").write_text("id;a\n" + "".join(f"{i}.0;{i + 1}.{113 + i * i}\n" for i in range(25)))
    run(f"design marks.csv --id id --covariates a --decimal , --out out.{suffix} --seed 1")
    assert "the seed redraws" in run(f"audit out.{suffix}")


def test_an_assignment_is_never_overwritten_unless_forced(run):
    run(DESIGN + " --seed 1")
    first = assigned()
    assert "--force" in run(DESIGN + " --seed 2", 2)
    Path("assigned.csv").rename("moved.csv")
    assert "assigned.design.json already exists" in run(DESIGN + " --seed 2", 2)
    assert "already has a column 'treatment'" in run("design moved.csv --covariates a --out other.csv", 2)
    assert "is the input table" in run("design units.csv --covariates a --out units.csv --force", 2)
    run(DESIGN + " --seed 2 --force")
    assert not assigned()["treatment"].equals(first["treatment"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[1:], "lacks 000"),
        (lambda t: t.replace({"id": {"005": "x5"}}), "x5 never took part"),
        (lambda t: t.assign(b=t["b"] + 1e-6 * (t.index == 9)), "b changed"),
        (lambda t: t.assign(a=t["a"].to_numpy()[::-1]), "a changed"),
        (lambda t: t.replace({"site": {"p": "s"}}), "site changed"),
        (lambda t: t.assign(treatment=t["treatment"] ^ (t.index == 7)), "for 1 unit(s): 007"),
        (lambda t: pd.concat([t, t[:1]]), "duplicate"),
    ],
)
def test_analyze_objects_to_data_that_are_not_the_designs(run, change, message):
    run(DESIGN + " --seed 1")
    change(assigned()).to_csv("outcomes.csv", index=False)
    Path("assigned.csv").unlink()
    assert message in run(ANALYZE, 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (DESIGN.replace("units.csv", "absent.csv"), "cannot read absent.csv"),
        (DESIGN.replace("a,b", "a,c"), "unknown column 'c'"),
        (DESIGN.replace("a,b", "a,id"), "cannot be a covariate"),
        (DESIGN.replace("30", "61"), "n_treated must be a whole number from 2 to 59"),
        (DESIGN.replace("assigned.csv", "assigned.xls"), "unknown file type"),
        (DESIGN + " --threshold 0", "nearly nothing"),
        (DESIGN + " --option components", "name=value"),
        (DESIGN + " --plot units.csv/plot.png", "cannot write"),
        ("analyze units.csv --outcome y", "unknown column 'treatment'"),
        ("analyze units.csv --outcome y --design units.csv", "not a design file"),
        ("power --effect 1 --sd 1 --n 10 --power 0.5", "not both"),
        ("study absent.yaml", "cannot read absent.yaml"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(run, line, message):
    error = run(line, 2)
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["units.csv"]


def test_power(run):
    printed = json.loads(run("power --effect 2 --sd 4 --r2 0.3 --n-covariates 50 --large-sample --json"))
    assert (printed["complete"]["n"], printed["mahalanobis"]["n"]) == (126, 110)
    assert "0.81709" in run("power --effect 2 --sd 4 --r2 0.3 --n-covariates 10 --n 100 --large-sample")


def test_progress_shows_on_a_terminal_only(run, monkeypatch, capsys):
    from rerand.cli.output import progress_bar

    monkeypatch.setenv("TERM", "xterm")
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        with progress_bar("Redrawing", 2) as progress:
            progress(1)
        assert ("Redrawing" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize(
    ("module", "absent"),
    [("cli.main", ("numpy", "pandas")), ("pipeline.schedule", ("numba", "matplotlib", "pandas", "sklearn"))],
)
def test_help_and_the_snakefile_import_nothing_heavy(module, absent):
    plan = "; m.Schedule(m.Plan(m.Path(m.__file__).parents[3])).task('record').spec" * (module == "pipeline.schedule")
    code = f"import sys, rerand.{module} as m{plan}; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
