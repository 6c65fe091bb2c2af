"""A user's estimators and designs."""

import itertools
import sys

import numpy as np
import pandas as pd
import pytest
import study_helpers
from study_helpers import measure, plan_with, rerandomized_draws, simulate

import rerand
from rerand import RerandError
from rerand.study import storage
from rerand.study.simulation import Simulation

GROUPED = {"linear": {"covariates": 3, "strata": 2, "stratum_share": 0.3, "cluster_size": 3, "cluster_size_cv": 0.4}}
NUMBERS = itertools.count()
GAP = "y[z == 1].mean() - y[z == 0].mean()"


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Writes a function named f, and returns its import path."""
    monkeypatch.syspath_prepend(tmp_path)

    def own(arguments, *lines):
        module = f"own_function_{next(NUMBERS)}"
        body = "\n".join(f"    {line}" for line in lines)
        (tmp_path / f"{module}.py").write_text(f"import numpy as np\nseen = []\ndef f({arguments}):\n{body}\n")
        sys.path_importer_cache.pop(str(tmp_path), None)
        return f"{module}.f"

    return own


def seen_by(path):
    return sys.modules[path.removesuffix(".f")].seen


def with_estimator(path, draws=5, members=("difference", "own"), parameters=None, setting=(), n=40, **more):
    entry = {"function": path, "parameters": parameters or {}}
    return plan_with(n, draws, list(members), setting, estimators={"own": entry}, **more)


def with_design(path, draws=5, members=("difference", "lin"), setting=(), n=40, **more):
    setting = {"designs": ["complete", "own"], **dict(setting)}
    return plan_with(n, draws, list(members), setting, designs={"own": {"function": path}}, **more)


def of(rows, estimator):
    return rows[rows["estimator"] == estimator].reset_index(drop=True)


def test_a_users_copy_of_our_estimator_gets_our_metrics(own):
    path = own(
        "y, z, x, rng",
        "error = np.sqrt(sum(y[z == arm].var(ddof=1) / (z == arm).sum() for arm in (0, 1)))",
        f"return dict(estimate={GAP}, std_error=error)",
    )
    metrics = measure(with_estimator(path, 200, populations=2)).set_index(["estimator", "design", "metric"])
    ours, theirs = (metrics.loc[name, ["value", "mc_se", "draws"]] for name in ("difference", "own"))
    shared = [("complete", name) for name in ("coverage", "power", "length", "bias", "rmse", "power_printed")]
    for key in [*shared, ("mahalanobis", "precision")]:
        np.testing.assert_allclose(theirs.loc[key].astype(float), ours.loc[key].astype(float), rtol=1e-9)
    assert metrics.loc["own"].query("metric in ['precision', 'bias']")["theory"].isna().all()


def test_only_what_a_function_gives_is_measured(own):
    bare = measure(with_estimator(own("y, z, x, rng", f"return {GAP}"), members=["own"]))
    assert {"bias", "rmse", "precision"} <= set(bare["metric"])
    assert not {"coverage", "power", "length", "r2"} & set(bare["metric"])
    for interval, coverage, power in (("ci_low=0.9, ci_high=5", 1, 1), ("ci_low=1.1", 0, 1), ("ci_high=1.1", 1, 0)):
        plan = with_estimator(own("y, z, x, rng", f"return dict(estimate=0, {interval})"), members=["own"])
        metrics = measure(plan).query("design == 'complete'").set_index("metric")["value"]
        assert (metrics["coverage"], metrics["power"]) == (coverage, power)


def test_a_function_that_spoils_its_arguments_and_the_global_generator_changes_nothing_else(own):
    vandal = own(
        "y, z, x, rng, notes",
        "notes.append(1)",
        "total = y.sum() + z.sum() + x.sum() + len(notes) + np.random.random() + rng.random()",
        "y[:], z[:], x[:] = 0, 0, 0",
        "return total",
    )
    others = ["difference", "lin", "dr_forest"]
    entries = {name: {"function": vandal, "parameters": {"notes": []}} for name in ("a_vandal", "z_vandal")}
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    both = rerandomized_draws(plan_with(40, 12, [*others, *entries], estimators=entries))
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    for members in (others, ["z_vandal"]):
        alone = rerandomized_draws(plan_with(40, 12, members, estimators=entries))
        pd.testing.assert_frame_equal(both[both["estimator"].isin(members)].reset_index(drop=True), alone)
    assert of(both, "z_vandal")["estimate"].nunique() == 12
    assert not of(both, "a_vandal")["estimate"].equals(of(both, "z_vandal")["estimate"])


def test_a_draw_of_a_users_design_and_estimator_is_replayed(own, tmp_path):
    design = own("x, n_treated, rng", "return np.random.permutation(len(x)) < n_treated")
    estimator = own("y, z, x, rng", f"return {GAP} + rng.normal() + np.random.normal()")
    job = with_design(design, members=["lin", "own"], estimators={"own": {"function": estimator}})
    job = job.jobs["linear", 40, "own"]
    table, _ = simulate(job)
    storage.write(tmp_path / "draws.parquet", "draws", job, [table])
    assert storage.read(tmp_path / "draws.parquet", "draws").metadata["format"] == 3
    replayed = rerand.replay(tmp_path / "draws.parquet", 3)
    assert replayed.rows["estimate"].tolist() == table.to_pandas().query("draw == 3")["estimate"].tolist()
    assert replayed.assignments["1"].sum() == 20


def test_errors_and_nan_are_counted_and_too_many_stop_the_job(own):
    path = own(
        "y, z, x, rng",
        "luck = rng.random()",
        "assert luck > 0.1, 'unlucky'",
        f"return dict(estimate=np.nan if luck < 0.2 else {GAP}, std_error=np.nan if 0.2 < luck < 0.3 else 1)",
    )
    plan = with_estimator(path, 100, max_failure_share=0.6)
    rows = of(rerandomized_draws(plan), "own")
    assert set(rows["failure"].dropna()) == {
        "AssertionError: unlucky",
        "FloatingPointError: its estimate is nan",
        "FloatingPointError: its std_error is nan",
    }
    counts = measure(plan).query("estimator == 'own' and design == 'mahalanobis' and metric in ['rmse', 'power']")
    assert set(counts["failed"]) == {rows["estimate"].isna().sum()}
    with pytest.raises(RerandError, match="'own' failed in more than 5"):
        rerandomized_draws(with_estimator(path, 100))


@pytest.mark.parametrize(
    ("arguments", "body", "message"),
    [
        ("y, z", "return 0", r"estimators\.own: .*\.f\(y, z\): too many .* An estimator takes \(y, z, x, rng\)"),
        ("y, z, x, share=0.1", "return 0", "`share` stands where `rng` goes"),
        ("z, y, covariates, rng", "return 0", "`z` stands where `y` goes"),
        ("y, z, x, rng, share", "return 0", "missing a required argument: 'share'"),
        ("y, z, x, rng", "return y", r"\.f returned an array of shape \(40,\)\. An estimator returns a number, or"),
        ("y, z, x, rng", "return 1, 2", "returned a tuple"),
        ("y, z, x, rng", "y.mean()", "returned nothing"),
        ("y, z, x, rng", "return '1'", "returned a str"),
        ("y, z, x, rng", "return dict(estimate=1, se=2)", "the key 'se'"),
        ("y, z, x, rng", "return dict(std_error=2)", "without an estimate"),
        ("y, z, x, rng", "return dict(estimate=1, ci_low=[0, 1])", "a list as its ci_low"),
        ("y, z, x, rng", "return mean(y)", r"\.f failed in each of its first 20 draws.*NameError"),
    ],
)
def test_a_fault_in_an_estimator_stops_the_plan_and_says_what_is_wanted(own, arguments, body, message):
    with pytest.raises(RerandError, match=message):
        with_estimator(own(arguments, body))


@pytest.mark.parametrize(
    ("arguments", "body", "message"),
    [
        ("x, rng", "return 0", r"designs\.own: .* A design takes \(x, n_treated, rng\)"),
        ("x, n_treated, rng", "return np.arange(n_treated)", r"shape \(20,\) for 40 rows\. A design returns a 0 or"),
        ("x, n_treated, rng", "return rng.choice([-1, 1], len(x))", "returned the value -1"),
        ("x, n_treated, rng", "return ['a'] * len(x)", "does not hold numbers"),
        ("x, n_treated, rng", "pass", "returned nothing"),
        ("x, n_treated, rng", "return np.ones(len(x))", r"\.f failed in each .* fewer than two units"),
    ],
)
def test_a_fault_in_a_design_stops_the_plan(own, arguments, body, message):
    with pytest.raises(RerandError, match=message):
        with_design(own(arguments, body))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"estimators": {"difference": {"function": "a.b"}}}, "`function` or `method`, not both"),
        ({"estimators": {"own": {"function": "absent.f"}}}, r"estimators\.own: cannot import 'absent\.f'"),
        ({"estimators": {"own": {"function": "math.pi"}}}, r"math\.pi is not a Python function"),
        ({"estimators": {"own": {"function": "a.b", "learner": "c.d"}}}, "takes no learner"),
        ({"designs": {"own": {"function": "a.b", "acceptance": 0.1}}}, "no key 'acceptance'"),
        ({"designs": {"mahalanobis": {"parameters": {"a": 1}}}}, "go with a `function`"),
    ],
)
def test_a_bad_entry_is_refused(entries, message):
    with pytest.raises(RerandError, match=message):
        plan_with(40, 5, ["own" if "own" in entries.get("estimators", ()) else "lin"], **entries)


@pytest.mark.parametrize("arguments", ["rng, x, z, y", "y, z, x, *, rng", "y, z, X, generator", "y, z, *rest, **more"])
def test_arguments_may_be_named_or_ordered_in_any_way_that_is_clear(own, arguments):
    rows = rerandomized_draws(with_estimator(own(arguments, f"return {GAP}")))
    np.testing.assert_allclose(of(rows, "own")["estimate"], of(rows, "difference")["estimate"])


def test_an_estimator_sees_its_two_arms_with_their_strata_and_clusters(own):
    path = own(
        "y, z, x, rng, strata, clusters",
        "seen.append((z, x.shape, strata, clusters))",
        f"return {GAP}",
    )
    arms = {"arms": ["a", "b", "c"], "scenarios": ["back"]}
    scenarios = {"back": {"contrast": "a - c", "adjust": "first 2"}}
    more = {"setting": arms, "scenarios": scenarios, "variance": "corrected", "n": 108}
    rows = rerandomized_draws(with_estimator(path, dgps=GROUPED, **more))
    z, shape, strata, clusters = seen_by(path)[-1]
    assert shape == (len(z), 2)
    assert (set(z), set(strata), len(set(clusters))) == ({0, 1}, {0, 1}, 24)
    assert (pd.Series(z).groupby(clusters).nunique() == 1).all()
    for name in ("estimate", "effect"):
        np.testing.assert_allclose(of(rows, "own")[name], of(rows, "difference")[name])
    rerandomized_draws(with_estimator(path))
    assert seen_by(path)[-1][2:] == (None, None)


def test_a_contrast_of_three_arms_needs_a_function_that_names_it(own):
    more = {"setting": {"arms": ["a", "b", "c"]}, "variance": "corrected", "n": 60}
    more["scenarios"] = {"1": {"contrast": {"a": -1, "b": 0.5, "c": 0.5}}}
    with pytest.raises(RerandError, match="Give it an argument `contrast`"):
        with_estimator(own("y, z, x, rng", "return 0"), **more)
    path = own("y, z, x, rng, contrast", "return contrast @ [y[z == arm].mean() for arm in range(3)]")
    rows = rerandomized_draws(with_estimator(path, **more))
    np.testing.assert_allclose(of(rows, "own")["estimate"], of(rows, "difference")["estimate"])


def test_a_users_complete_randomization_gains_nothing_and_has_no_theory(own):
    path = own("x, n_treated, rng", "x[:] = 0", "return rng.permutation(len(x)) < n_treated")
    metrics = measure(with_design(path, 1500, variance="corrected")).query("design == 'own'")
    precision = metrics.query("metric == 'precision'")
    assert (abs(precision["value"] - 1) < 2.5 * precision["mc_se"]).all()
    assert precision[["theory", "approximation"]].isna().all(axis=None)
    assert "cost" not in set(metrics["metric"])


@pytest.mark.parametrize("dgps", [{}, GROUPED], ids=["plain", "strata and clusters"])
def test_coin_flips_are_analysed_as_the_toolkit_analyses_their_realised_arms(own, dgps):
    path = own("x, n_treated, rng", "seen.append((x, n_treated))", "return rng.random(len(x)) < 0.5")
    job = with_design(path, n=240, variance="corrected", dgps=dgps).jobs["linear", 240, "own"]
    table, (units,) = simulate(job)
    sizes = set()
    for draw, row in of(table.to_pandas(), "difference").iterrows():
        z = Simulation(job, units, 0).assignments_of(draw)["1"]
        sizes.add(z.sum())
        fit = rerand.estimate(units.y0 + z, z, strata=units.stratum, clusters=units.cluster, interval="limit")
        assert (row["ci_low"], row["ci_high"]) == pytest.approx((fit.ci_low, fit.ci_high))
    assert len(sizes) > 1
    if dgps:
        x, n_treated = seen_by(path)[-1]
        means = pd.DataFrame(units.x)[units.stratum == 1].groupby(units.cluster[units.stratum == 1]).mean()
        np.testing.assert_allclose(x, means)
        assert n_treated == 20


def test_a_design_that_fails_in_some_draws_fails_them_for_every_estimator(own):
    path = own("x, n_treated, rng", "assert rng.random() > 0.2, 'stuck'", "return rng.random(len(x)) < 0.15")
    plan = with_design(path, 60, ["difference", "dr_forest"], {"scenarios": ["1", "stepwise"]}, max_failure_share=0.7)
    rows = rerandomized_draws(plan)
    stuck = rows[rows["failure"] == "the design failed with AssertionError: stuck"]
    assert len(rows) == 240
    assert set(stuck["draw"].value_counts()) == {4}
    assert measure(plan).query("metric == 'precision'")["value"].notna().all()


def test_a_design_for_three_arms_is_refused(own):
    with pytest.raises(RerandError, match=r"designs\.own: .* two arms"):
        with_design(own("x, n_treated, rng", "pass"), setting={"arms": 3}, variance="corrected", n=60)


def answer_of(plan):
    return study_helpers.answer_of(plan, measure(plan))


def test_the_answer_says_whose_intervals_take_no_credit_or_are_lacking(own):
    path = own("y, z, x, rng", f"return dict(estimate={GAP}, std_error=1 if rng.random() < 0.5 else None)")
    words = answer_of(with_estimator(path, 40))
    assert words.count("left out)") == 4  # of coverage and power, under both designs
    assert "and a function's may not" in words
    coin = own("x, n_treated, rng", "return rng.random(len(x)) < 0.5")
    words = answer_of(with_design(coin, 40, setting={"designs": ["complete", "own", "mahalanobis"]}))
    assert " own Difference in means" in words
    assert " Mahalanobis Difference in means" in words
    assert words.count("take no credit") == 1


def test_a_contrast_without_an_effect_has_no_power_to_tell():
    more = {"variance": "corrected", "scenarios": {"1": {"contrast": "c - b"}}}
    assert "Power" not in answer_of(plan_with(60, 20, ["lin"], {"arms": ["a", "b", "c"]}, **more))
    assert "Power" in answer_of(plan_with(60, 20, ["lin"], {"arms": ["a", "b", "c"]}, variance="corrected"))
