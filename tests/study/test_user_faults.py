"""A user's function repeats under a seed, whichever generator it draws from, and what goes wrong in it is told."""

import random
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from study_helpers import plan_with, report_of, simulate, study_of

import rerand
from rerand import RerandError
from rerand._imports import handed_over
from rerand.study import storage

ITS_OWN = np.random.default_rng(0)
GENERATORS = {
    "np.random": lambda size: np.random.random(size),  # noqa: NPY002
    "scipy": lambda size: stats.uniform.rvs(size=size),
    "random": lambda size: np.array([random.random() for _ in range(size)]),
    "a new one": lambda size: np.random.default_rng().random(size),
    "a new RandomState": lambda size: np.random.RandomState().rand(size),
}


def gap(y, z):
    return y[z == 1].mean() - y[z == 0].mean()


def with_function(kind, uniform):
    """The keys of a study in which only this kind of function is the user's. It takes its numbers from `uniform`."""

    def units(n, rng):
        x = uniform(n)[:, None]
        return x, x[:, 0] + uniform(n), x[:, 0]

    class Learner(RegressorMixin, BaseEstimator):
        def fit(self, x, y):
            return self

        def predict(self, x):
            return uniform(len(x))

    def design(**keys):
        return {"designs": {"own": keys}, "setting": {"designs": ["complete", "own"]}}

    def estimator(**keys):
        return {"estimators": {"own": keys}, "members": ["own"], "setting": {"designs": "complete"}}

    return {"members": ["difference"], "draws": 4} | {
        "DGP": {"dgps": {"own": {"kind": "function", "function": units, "covariates": 1}}, "setting": {"dgp": "own"}},
        "design": design(function=lambda x, n_treated, rng: uniform(len(x)).argsort() < n_treated),
        "matrix": design(criterion="quadratic", acceptance=0.1, matrix=lambda sigma: np.diag(uniform(10) ** 8 + 1e-3)),
        "estimator": estimator(function=lambda y, z, x, rng: uniform(1)[0]),
        "learner": estimator(method="doubly_robust", learner=Learner),
        "metric": {"metrics": {"own": {"function": lambda draws: uniform(1)[0]}}, "setting": {"designs": "complete"}},
    }[kind]


KINDS = ("DGP", "design", "matrix", "estimator", "learner", "metric")


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize("kind", KINDS)
def test_it_repeats_under_a_seed_and_leaves_the_callers_generators_alone(kind, generator):
    keys = with_function(kind, GENERATORS[generator])
    if kind == "DGP" and "new" in generator:
        with pytest.raises(RerandError, match="other numbers when it was called again"):
            study_of(**keys)
        return
    state = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first = study_of(**keys)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == state  # noqa: NPY002
    assert np.random.default_rng().random() != np.random.default_rng().random()
    GENERATORS[generator](3)
    pd.testing.assert_frame_equal(first.metrics, study_of(**keys).metrics, check_exact=True)
    if kind == "estimator":
        assert first.draws["estimate"].nunique() == 4
        assert not first.draws["estimate"].equals(study_of(**keys, seed=2).draws["estimate"])


@pytest.mark.parametrize("kind", KINDS)
def test_one_that_keeps_a_generator_between_calls_is_refused(kind):
    with pytest.raises(RerandError, match="other numbers when it was called again"):
        study_of(**with_function(kind, ITS_OWN.random))


@pytest.mark.parametrize("kind", KINDS)
def test_one_that_exits_is_named(kind):
    with pytest.raises(RerandError, match=r"(units|lambda|Learner) called sys\.exit\(3\)"):
        study_of(**with_function(kind, lambda size: sys.exit(3)))


def test_what_a_module_draws_as_it_is_imported_is_the_same_each_time(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    text = "import numpy as np\nSHIFT = np.random.normal()\ndef f(y, z, x, rng):\n    return SHIFT\n"
    for name in ("own_drawing_a", "own_drawing_b"):
        (tmp_path / f"{name}.py").write_text(text)
    estimators = {name: {"function": f"own_drawing_{name}.f"} for name in "ab"}
    assert study_of(members=["a", "b"], estimators=estimators).draws["estimate"].nunique() == 1


def test_a_careless_dgp_with_interference_has_one_population_and_shares_it_along_a_sweep():
    def careless(n, rng, effect):
        x = stats.norm.rvs(size=(n, 2))
        untreated = 3 * x.sum(axis=1) + stats.norm.rvs(size=n)
        return x, untreated, untreated + effect, lambda z: untreated + effect * z

    dgps = {"own": {"kind": "function", "function": careless, "covariates": 2, "returns": "outcomes"}}
    study = study_of({"dgp": "own", "vary": {"effect": [0, 1]}}, ["difference"], dgps=dgps, draws=200)
    first, second = study.metrics.query("metric == 'precision'").itertuples()
    assert first.value == pytest.approx(second.value)
    assert first.value == pytest.approx(1 / 19, rel=1)  # 1 − R², where a mix of two populations gives about 1


@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.masked_array(0.0, True), pd.NA, {"estimate": np.ma.masked}])
def test_a_masked_estimate_is_a_failed_draw(missing):
    own = {"own": {"function": lambda y, z, x, rng: missing if z[0] else gap(y, z)}}
    study = study_of({"designs": "complete"}, ["difference", "own"], estimators=own, draws=40, max_failure_share=0.9)
    estimates = study.draws.pivot(index="draw", columns="estimator", values="estimate")
    assert 10 < estimates["own"].isna().sum() == study.diagnostics["failed"].sum() < 30
    np.testing.assert_allclose(*estimates.dropna().to_numpy().T)


@pytest.mark.parametrize(
    ("kind", "message"),
    [("DGP", "masked"), ("learner", "predicted NaN"), ("design", "masked")],
)
def test_masked_values_never_count_as_numbers(kind, message):
    keys = with_function(kind, lambda size: np.ma.masked_less(np.linspace(0, 1, size), 0.2))
    if kind == "design":
        keys["designs"] = {"own": {"function": lambda x, n_treated, rng: np.ma.masked_less(np.arange(len(x)) % 2, 1)}}
    with pytest.raises(RerandError, match=message):
        study_of(**keys)


def test_warnings_are_counted_for_each_cell_with_the_first_and_are_in_the_report():
    def warns(y, z, x, rng):
        for _ in range(2 * z[0]):
            warnings.warn("did not converge", RuntimeWarning, stacklevel=1)
        return z[0]

    with handed_over({"own.warns": warns}):
        plan = plan_with(40, 230, ["difference", "own"], estimators={"own": {"function": "own.warns"}}, populations=2)
        page, tables = report_of(plan)
    cells = tables["diagnostics"].set_index(["estimator", "design"])
    share = tables["metrics"].query("metric == 'bias' and estimator == 'own'")["value"] + 1
    assert cells.loc["own", "warnings"].tolist() == (460 * share).round().tolist()
    assert set(cells.loc["own", "first_warning"]) == {"RuntimeWarning: did not converge"}
    assert cells.loc["difference", "warnings"].tolist() == [0, 0]
    assert "RuntimeWarning: did not converge" in page


@pytest.mark.parametrize("wild", [1e100, 1e200])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_answer_says_why_it_leaves_an_estimator_out(wild):
    usual = {"setting": {"designs": "complete"}, "draws": 100}
    largest = study_of(members=["difference"], **usual).draws["estimate"].max()
    study = study_of(
        members=["difference", "wild"],
        estimators={"wild": {"function": lambda y, z, x, rng: wild if gap(y, z) > largest - 1e-9 else gap(y, z)}},
        **usual,
    )
    assert re.search(r"wild (\S+ \(unstable\)|undefined)", " ".join(study.answer.split()))
    assert "An unstable value rests on one wild estimate" in study.answer


def test_a_distribution_in_parameters_draws_on_from_the_seeded_generator_and_a_generator_there_is_refused():
    def units(n, rng, noise):
        x = np.random.normal(size=(n, 1))  # noqa: NPY002
        y = noise.rvs(size=n)
        return x, y, y

    def study(noise):
        dgps = {"own": {"kind": "function", "function": units, "covariates": 1, "parameters": {"noise": noise}}}
        return study_of({"dgp": "own"}, dgps=dgps, sample_sizes=400, draws=2)

    assert abs(study(stats.norm()).metrics.query("metric == 'population_r2'")["value"].item()) < 0.04
    with pytest.raises(RerandError, match="hold a random generator"):
        study(np.random.default_rng(0))


def test_the_last_condition_of_a_sweep_must_repeat_too():
    own = {"own": {"function": lambda y, z, x, rng, count: ITS_OWN.normal(size=count).sum()}}
    with pytest.raises(RerandError, match="other numbers when it was called again"):
        study_of({"vary": {"estimators.own.parameters.count": [0, 5]}}, ["own"], estimators=own)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda n, scale=1, rng=None: None, "`rng` stands in the wrong place"),
        (lambda n, rng: (np.eye(n, 1), np.ones(n), np.ones(n), [None, 1] * (n // 2)), "a blank"),
        (lambda n, rng: (np.eye(n, 1), np.ones(n), np.ones(n), ["a", np.nan] * (n // 2)), "a blank"),
    ],
)
def test_a_dgp_that_would_be_misread_is_refused(function, message):
    dgps = {"own": {"kind": "function", "function": function, "covariates": 1, "returns": "strata"}}
    with pytest.raises(RerandError, match=message):
        study_of({"dgp": "own"}, dgps=dgps)


def test_a_replay_warns_if_the_function_no_longer_gives_the_stored_draw(tmp_path):
    with handed_over({"own.f": lambda y, z, x, rng: 1}):
        job = plan_with(40, 2, ["own"], estimators={"own": {"function": "own.f"}}).jobs["linear", 40, "complete"]
        storage.write(tmp_path / "draws", "draws", job, [simulate(job)[0]])
        with warnings.catch_warnings(action="error"):
            rerand.replay(tmp_path / "draws", 1)
    with handed_over({"own.f": lambda y, z, x, rng: 2}), pytest.warns(rerand.RerandWarning, match="not the draw"):
        rerand.replay(tmp_path / "draws", 1)
