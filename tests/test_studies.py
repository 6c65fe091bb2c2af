"""`run_study`, `read_study` and `Study`. `pipeline/test_workflow.py` holds them to the workflow's tables."""

import os
import shutil
import warnings

import matplotlib
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from published import STUDIES, folder_of
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from study_helpers import study_of

import rerand
from rerand import RerandError, RerandWarning
from rerand.study import run


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_workers_give_the_draws_of_one_core_for_lambdas_and_local_functions_and_nothing_is_written(monkeypatch, capsys):
    def units(n, rng):
        x = rng.normal(size=(2, n)).T
        return x, x @ [1, 2] + rng.normal(size=n), x @ [1, 2]

    shift = np.float64(3)
    normal = np.random.normal  # which holds the global generator
    keys = {
        "dgps": {"own": {"kind": "function", "function": units, "covariates": 2}},
        "estimators": {
            "shifted": {
                "function": lambda y, z, x, rng, noise: y[z == 1][0] + shift + rng.normal() + noise.rvs() + normal(),
                "parameters": {"noise": stats.norm()},
            },
            "where": {"function": lambda y, z, x, rng: os.getpid()},
        },
        "members": ["lin", "shifted", "where"], "setting": {"dgp": "own"}, "populations": 2, "control_variates": True,
    }  # fmt: skip
    monkeypatch.setattr(run, "_LEAST_PIECE_SECONDS", 0)  # so that each job is cut
    one = study_of(**keys, progress=True)
    with pytest.warns(RerandWarning, match="not this process's"):  # as `where` makes sure
        two = study_of(**keys, cores=2)
    assert "%|" in capsys.readouterr().err
    assert set(one.draws.query("estimator == 'where'")["estimate"]) == {os.getpid()}
    assert os.getpid() not in set(two.draws["estimate"])
    for name, kept in (
        ("draws", "estimator != 'where'"),
        ("metrics", "estimator in ('lin', 'shifted') and other == ''"),
    ):
        pd.testing.assert_frame_equal(*(getattr(study, name).query(kept) for study in (one, two)), check_exact=True)
    assert not os.listdir()


def test_keys_lie_over_a_file_or_a_shipped_study_and_alone_they_take_the_corrected_variance(tmp_path):
    def is_corrected(study):
        return study.draws["std_error"].equals(study.draws["std_error_corrected"])

    (tmp_path / "mine.yaml").write_text("sample_sizes: 40\ndraws: 900\nsettings: {own: {dgp: linear}}\n")
    small = {"draws": 2, "estimator_sets": {"main": "lin"}, "progress": False}
    with pytest.warns(RerandWarning, match="variance: corrected"):
        from_file = rerand.run_study("mine.yaml", **small)
    assert (from_file.name, len(from_file.draws), is_corrected(from_file)) == ("mine", 4, False)
    assert is_corrected(study_of(members=["lin"]))
    assert study_of(**{"dgps.linear.effect": 3}).draws["effect"].unique() == pytest.approx([3])
    assert rerand.run_study("samplers", sample_sizes=40, populations=1, **small).metrics["design"].nunique() == 5


def test_a_learner_may_be_a_class_or_a_made_one():
    def estimates(learner, **parameters):
        own = {"own": {"method": "doubly_robust", "learner": learner, "parameters": parameters}}
        return study_of({"designs": "complete"}, ["own"], estimators=own, draws=2).draws["estimate"].tolist()

    trees = {"n_estimators": np.int64(3)}
    assert estimates(RandomForestRegressor, **trees) == estimates("sklearn.ensemble.RandomForestRegressor", **trees)
    assert estimates(Ridge(alpha=9)) == estimates(Ridge, alpha=9) == estimates(Ridge(), alpha=9) != estimates(Ridge)


def test_a_second_study_runs_a_module_as_it_is_now(tmp_path):
    for number in (1, 22):
        (tmp_path / "own_edited.py").write_text(f"def f(y, z, x, rng):\n    return {number}\n")
        study = study_of(members=["own"], estimators={"own": {"function": "own_edited.f"}})
        assert set(study.draws["estimate"]) == {number}


@pytest.fixture(scope="module")
def curve():
    return study_of({"vary": {"effect": np.linspace(0, 1, 3)}, "label": "<b>"}, draws=30)


def test_a_figure_is_drawn_by_name_or_by_keys_and_leaves_matplotlibs_settings_alone(curve):
    before = dict(matplotlib.rcParams)
    power = curve.metrics.query("metric == 'power' and estimator == 'lin' and design == 'mahalanobis'")[
        "value"
    ].tolist()
    by_keys = curve.plot(metric="power", x="effect", estimators=("lin",), sample_sizes=np.array([40]))
    for figure in (curve.plot(), curve.plot("own-power"), curve.plot("own-power", estimators="lin"), by_keys):
        assert power in [list(line.get_ydata()) for line in figure.axes[0].lines]
    assert by_keys._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before


def test_the_summary_is_short_and_has_the_numbers_of_the_middle_of_the_sweep(curve):
    rmse = curve.metrics.query("metric == 'rmse' and effect == 0.5").iloc[0]
    assert f"{rmse['value']:.2f} ± {rmse['mc_se']:.2f}" in curve._repr_html_()
    assert len(curve._repr_html_()) < 3000
    assert "effect: 0, 0.5, 1" in repr(curve)
    assert set(curve.draws["effect"]) == {0, 0.5, 1}
    np.testing.assert_allclose(curve.draws["draw_effect"], curve.draws["effect"], atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.plot("own-powr"), "Did you mean 'own-power'"),
        (lambda study: study.plot(metric="power", x="noise"), "unknown x 'noise'"),
        (lambda study: study.plot(metric="power", estimators="dr_forest"), "nothing to draw"),
        (lambda study: study.plot(x="effect"), "metric: this key is required"),
        (lambda study: rerand.run_study("quik"), "Did you mean 'quick'"),
        (lambda study: rerand.run_study("absent.yaml"), "cannot read absent.yaml"),
        (lambda study: rerand.run_study({"draws": 2}), "Give keys by name"),
        (lambda study: rerand.run_study(drawz=2), "Did you mean 'draws'"),
        (lambda study: rerand.run_study(cores=0), "cores must be a whole number"),
        (lambda study: rerand.read_study(ROOT / "results"), "These have: .*published"),
        (lambda study: rerand.read_study(folder_of("nsw")).draws, "has no draws"),
    ],
)
def test_a_mistake_is_named(curve, call, message):
    with pytest.raises(RerandError, match=message):
        call(curve)


@pytest.mark.parametrize("name", STUDIES)
def test_every_published_study_opens(name):
    study = rerand.read_study(folder_of(name))
    assert study.name == name
    assert set(study.figures) == {file.stem for file in folder_of(name, "figures").glob("*.png")}
    assert len(study.metrics) == len(pd.read_csv(folder_of(name) / "metrics.csv", usecols=["n"]))
    assert "{" not in study.answer


def test_a_run_of_single_figures_opens_without_its_record(tmp_path):
    (tmp_path / "metrics/small").mkdir(parents=True)
    shutil.copy(ROOT / "tests/stored/format-2/sweep/metrics.csv", tmp_path / "metrics/small/effect_0.csv")
    with pytest.warns(RerandWarning, match="single figures"):
        study = rerand.read_study(tmp_path)
    assert set(study.metrics["effect"]) == {0, 0.5}
    with pytest.raises(RerandError, match=r"no study\.json"):
        study.plot()
    whole = (tmp_path / "metrics/small/effect_0.csv").read_text()
    (tmp_path / "metrics.csv").write_text(whole)
    os.utime(tmp_path / "metrics.csv", (0, 0))
    with warnings.catch_warnings(action="error"):
        rerand.read_study(tmp_path)
    (tmp_path / "metrics/small/effect_0.csv").write_text(whole.replace(",12,", ",13,"))
    with pytest.warns(RerandWarning, match="draws and tables differ"):
        rerand.read_study(tmp_path)


@pytest.mark.slow
def test_the_notebook_goes_from_a_new_estimator_to_a_power_curve(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    notebook = nbformat.read(ROOT / "docs/power-curve.ipynb", as_version=4)
    check = "assert (power['trimmed'] > power['lin'] + 0.05).any() and power.diff().dropna().gt(0).all(axis=None)"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [set(output.get("data", ())) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in kinds for kinds in shown) == 2
    assert any("text/html" in kinds for kinds in shown)
