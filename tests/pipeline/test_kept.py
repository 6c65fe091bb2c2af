"""No draw is computed twice, and what is kept never differs from a fresh run."""

import itertools
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from workflow_helpers import TINY, snakemake

from rerand._imports import forget_outdated_modules
from rerand.learners import forest
from rerand.pipeline.schedule import Schedule
from rerand.pipeline.steps import RECOMPUTE_VARIABLE
from rerand.pipeline.steps.forecast import forecast_condition
from rerand.pipeline.steps.simulate import piece, population, simulate
from rerand.study import kept, simulation, storage
from rerand.study.planning import Plan

CELL = {"setting": "own", "n": 24, "design": "mahalanobis"}
MODULE = """
import os, warnings

def first(y, z, x, rng, shift=0):
    if z[0] and z[1]:
        warnings.warn("both")
    if z[2:4].all() and {fails} or z[0] and os.environ.get("FLAKY"):
        raise ValueError("no estimate")
    rare = {{"rare": {first}}} if z[:3].all() else {{}}
    return {{"estimate": y[z == 1].mean() + {first} + shift + rng.normal(), **rare}}

def second(y, z, x, rng):
    return x[z == 1].sum() * {second} + float(os.environ.get("UNSEEN", 0))

def units(n, rng):
    x = rng.normal(size=(n, 3))
    return x, x[:, 0] * {units}, x[:, 1]
"""
START = {
    "first": 1, "second": 1, "units": 1, "shift": 0, "members": ("first", "lin"), "scenarios": ("1",), "draws": 5,
    "populations": 1, "more": 1, "seed": 1, "alpha": 0.05, "folds": 2, "acceptance": 0.1, "adjust": "all",
    "sampling": "finite", "treated_share": 0.5, "fails": False,
}  # fmt: skip
EDITS = {
    "first": [1, 2], "second": [1, 2], "units": [1, 2], "shift": [0, 1],
    "members": [("first", "lin"), ("first", "second"), ("dr_forest", "lin"), ("difference", "first", "second")],
    "scenarios": [("1",), ("1", "4"), ("3", "stepwise"), ("4",)], "draws": [3, 5, 12], "populations": [1, 2],
    "more": [1, 2], "seed": [1, 2], "alpha": [0.05, 0.1], "folds": [2, 3], "acceptance": [0.1, 0.5],
    "adjust": ["all", "x1"], "treated_share": [0.5, 0.4],
}  # fmt: skip
NUMBERS = itertools.count()


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # whose cache cannot see two edits within a second


@pytest.fixture
def computed(monkeypatch):
    """How many rows of each estimator have been computed, apart from the trial draw."""
    counts, rows = Counter(), simulation.Simulation.rows

    def counting(*arguments):
        found = rows(*arguments)
        counts.update(row["estimator"] for row in found if row["draw"] < 1000)
        return found

    monkeypatch.setattr(simulation.Simulation, "rows", counting)
    return counts


def schedule_of(state, **more):
    Path("edited.py").write_text(MODULE.format(**state))
    forget_outdated_modules()
    setting = {key: state[key] for key in ("scenarios", "sampling", "treated_share")}
    setting["more_draws"] = [{"estimators": state["members"][0], "factor": state["more"]}]
    study = {key: state[key] for key in ("draws", "populations", "seed", "alpha", "folds")} | {
        "sample_sizes": 24, "variance": "corrected", "max_failure_share": 0.99,
        "dgps": {"own": {"kind": "function", "function": "edited.units", "covariates": 3}},
        "designs": {"mahalanobis": {"acceptance": state["acceptance"]}},
        "scenarios": {"1": {"adjust": state["adjust"]}},
        "estimators": {
            "first": {"function": "edited.first", "parameters": {"shift": state["shift"]}},
            "second": {"function": "edited.second"},
        },
        "estimator_sets": {"main": state["members"]},
        "settings": {"own": {"dgp": "own"} | setting},
    }  # fmt: skip
    return Schedule(Plan(ROOT, [], study | more, pilot=False))


def draws_of(state, *folders):
    """The job's draws and its count of warnings, from each folder of kept draws, or from None."""
    schedule, units, file = schedule_of(state), Path("units.parquet"), Path("draws.parquet")
    population(schedule.task("population", dgp="own", n=24).spec, population=units)
    found = []
    for folder in folders:
        simulate(
            schedule.task("simulate", **CELL).spec, population=units, draws=file, kept=[Path(folder)] if folder else []
        )
        stored = storage.read(file, "draws")
        found.append((stored.table.schema, repr(stored.table.to_pydict()), stored.metadata["warnings"]))
    return found


@settings(max_examples=settings().max_examples // 3, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from([(key, value) for key in EDITS for value in EDITS[key]]), min_size=3, max_size=6))
@pytest.mark.slow
def test_after_any_edits_the_draws_are_those_of_a_fresh_run(edits):
    state, folder = START | {"fails": True}, f"kept-{next(NUMBERS)}"
    draws_of(state, folder)
    for key, value in edits:
        state[key] = value
        resumed, fresh = draws_of(state, folder, None)
        assert resumed == fresh


def test_each_edit_computes_what_is_new_and_nothing_else(computed):
    state = dict(START)
    for edit, new in [
        ({}, {"first": 5, "lin": 5}),
        ({"members": ("first", "lin", "second")}, {"second": 5}),
        ({"second": 2}, {"second": 5}),
        ({"shift": 1}, {"first": 5}),
        ({"draws": 12}, {"first": 7, "lin": 7, "second": 7}),
        ({"draws": 3}, {}),
        ({"draws": 12}, {}),
        ({"scenarios": ("1", "stepwise")}, {"first": 12, "lin": 12, "second": 12}),
        ({"scenarios": ("1",), "populations": 2}, {"first": 12, "lin": 12, "second": 12}),
        *(({key: EDITS[key][1]}, {"first": 24, "lin": 24, "second": 24}) for key in ("units", "seed", "alpha")),
        *(({key: EDITS[key][1]}, {"first": 24, "lin": 24, "second": 24}) for key in ("acceptance", "treated_share")),
    ]:
        state |= edit
        computed.clear()
        draws_of(state, "kept")
        assert computed == new, edit


def test_a_forecast_refits_a_learner_only_when_its_fit_could_differ(monkeypatch):
    fits, fit_predict = [], forest.fit_predict
    monkeypatch.setattr(forest, "fit_predict", lambda *given, **named: fits.append(1) or fit_predict(*given, **named))

    def forecast_of(state, kept, **more):
        fits.clear()
        spec = schedule_of(state, **more).task("forecast_condition", setting="own").spec
        forecast_condition(spec, table=Path("forecast.csv"), kept=kept)
        return Path("forecast.csv").read_text(), bool(fits)

    state, kept = START | {"members": ("dr_forest",)}, [Path("kept.parquet")]
    for edit, refits in [({}, True), ({"members": ("dr_forest", "lin")}, False), ({"units": 2}, True)]:
        state |= edit
        assert forecast_of(state, kept) == (forecast_of(state, [])[0], refits)
    fewer_trees = {"estimators": {"dr_forest": {"parameters": {"n_estimators": 3}}}}
    assert forecast_of(state, kept, **fewer_trees) == (forecast_of(state, [], **fewer_trees)[0], True)


def test_a_change_that_no_digest_can_see_shows_in_the_trial_draw(computed, monkeypatch):
    state = START | {"members": ("first", "second")}
    draws_of(state, "kept")
    monkeypatch.setenv("UNSEEN", "1")
    (resumed,) = draws_of(state, "kept")
    assert computed == {"first": 5, "second": 10}
    assert [resumed] == draws_of(state, None)


def test_a_draw_that_failed_is_tried_again(monkeypatch):
    monkeypatch.setattr(kept, "_trials", lambda job: (defaultdict(str), None))  # as if that draw had gone well
    monkeypatch.setenv("FLAKY", "1")
    assert "no estimate" in draws_of(START, "kept")[0][1]
    monkeypatch.delenv("FLAKY")
    resumed, fresh = draws_of(START, "kept", None)
    assert resumed == fresh


def test_a_killed_job_loses_only_its_latest_draws(computed, monkeypatch):
    def killed_at_the_thirtieth(self, draws, done=()):
        if 30 < draws.stop < 1000:
            raise KeyboardInterrupt
        return rows(self, draws, done)

    state, rows = START | {"draws": 50}, simulation.Simulation.rows
    with monkeypatch.context() as patch:
        patch.setattr(kept, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(simulation.Simulation, "rows", killed_at_the_thirtieth)
        with pytest.raises(KeyboardInterrupt):
            draws_of(state, "kept")
    (resumed,) = draws_of(state, "kept")
    assert computed == {"first": 50, "lin": 50}
    assert [resumed] == draws_of(state, None)


def test_a_damaged_file_a_folder_that_cannot_be_written_and_a_forced_run_compute_again(computed, monkeypatch):
    (fresh,) = draws_of(START, "kept")
    (file,) = Path("kept").iterdir()
    file.write_bytes(file.read_bytes()[:-200])
    assert draws_of(START, "kept", "edited.py/kept") == [fresh, fresh]
    monkeypatch.setenv(RECOMPUTE_VARIABLE, "1")
    assert draws_of(START, "kept", "kept") == [fresh, fresh]  # as when that job is tried again
    assert computed == {"first": 20, "lin": 20}
    assert not file.exists()


def test_pieces_take_the_draws_that_a_whole_job_kept(computed):
    draws_of(START, "kept")
    spec = (
        schedule_of(START | {"draws": 8}, draws_per_job=4).task("simulate", **CELL, population=0, first=4, last=7).spec
    )
    piece(spec, piece=Path("resumed.parquet"), kept=[Path("kept")])
    assert computed == {"first": 8, "lin": 8}
    piece(spec, piece=Path("fresh.parquet"))
    resumed, fresh = (storage.read(Path(f"{name}.parquet"), "piece").table for name in ("resumed", "fresh"))
    assert repr(resumed.to_pydict()) == repr(fresh.to_pydict())


@pytest.mark.slow
def test_the_workflow_forecasts_without_draws_keeps_its_draws_and_forgets_them_when_forced(tmp_path):
    def run(members, *arguments):
        more = f"estimator_sets: {{main: {members}}}\ntables: {{errors: {{setting: small, metric: rmse}}}}\n"
        (tmp_path / "tiny.yaml").write_text(TINY + more)
        printed = snakemake(tmp_path, *arguments, "--logger", "rerand")
        files = (tmp_path / "results/tiny/kept/small/n24/complete").glob("*")
        return printed, sorted(sorted(set(pd.read_parquet(file)["estimator"])) for file in files)

    printed, kept = run("[difference, lin]", "forecast")
    forecast = pd.read_csv(tmp_path / "results/tiny/forecast.csv").set_index(["metric", "estimator"])["forecast"]
    assert f" lin {forecast['precision', 'lin']:.2f} ±" in " ".join(printed.split())
    assert not kept
    assert not (tmp_path / "results/tiny/draws").exists()
    assert run("[difference]", "errors")[1] == [["difference"]]
    assert run("[difference, lin]", "errors")[1] == [["difference"], ["lin"]]
    assert "| Mahalanobis | Lin | " in (tmp_path / "results/tiny/tables/errors.md").read_text()
    assert run("[difference, lin]", "errors", "--forcerun", "simulate")[1] == [["difference", "lin"]]
