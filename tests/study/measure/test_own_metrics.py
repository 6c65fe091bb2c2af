"""A user's metrics, and the Monte Carlo errors that we give them."""

import numpy as np
import pytest
from study_helpers import measure, plan_with

from rerand import RerandError

MODULE = """
import numpy as np

def bias(draws):
    draws["estimate"] -= draws["effect"]
    return draws["estimate"].mean()

def median_error(draws, scale):
    return scale * (draws["estimate"] - draws["effect"]).median()

def only_lin(draws):
    return 1 / int(draws["estimator"][0] == "lin")

def a_column(draws):
    return draws["estimate"]

def misspelt(draws):
    return draws["estimat"].mean()
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    (tmp_path / "own_metrics.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)


def plan(name, draws=400, parameters=None, members=("difference", "lin"), **more):
    metrics = {f"my_{name}": {"function": f"own_metrics.{name}", "parameters": parameters or {}}}
    return plan_with(40, draws, list(members), metrics=metrics, **more)


@pytest.mark.parametrize(
    "more", [{}, {"populations": 6}, {"designs": {"mahalanobis": {"sampler": "mirror"}}}], ids=["one", "six", "mirror"]
)
def test_a_users_copy_of_the_bias_has_our_value_and_our_error(more):
    """The bootstrap's own error is 5%. Mirror pairs cancel in the difference in means, which only whole pairs show."""
    metrics = measure(plan("bias", **more)).set_index("metric")
    ours, theirs = (metrics.loc[name, ["value", "mc_se"]].to_numpy(float) for name in ("bias", "my_bias"))
    np.testing.assert_allclose(theirs[:, 0], ours[:, 0], atol=1e-12)
    np.testing.assert_allclose(theirs[:, 1], ours[:, 1], rtol=0.15, atol=1e-12)


def test_the_error_of_a_median_is_that_of_normal_theory():
    """√(π/2) times the mean's. A jackknife would miss it."""
    only = {"setting": {"designs": "complete"}, "members": ["difference"]}
    metrics = measure(plan("median_error", 8000, {"scale": 2}, **only)).set_index("metric")["mc_se"]
    assert metrics["my_median_error"] / metrics["bias"] == pytest.approx(2 * np.sqrt(np.pi / 2), rel=0.2)


def test_a_cell_for_which_it_fails_is_blank():
    rows = measure(plan("only_lin", 5)).query("metric == 'my_only_lin'").set_index("estimator")
    assert rows.loc["difference", "value"].isna().all()
    assert (rows.loc["lin", ["value", "mc_se"]] == [1, 0]).all(axis=None)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a_column", r"metrics\.my_a_column: own_metrics\.a_column returned a Series .* A metric returns a number"),
        ("misspelt", r"KeyError: 'estimat'.* with the columns scenario, estimator, draw, estimate"),
        ("median_error", "missing a required argument: 'scale'"),
        ("absent", "cannot import"),
    ],
)
def test_a_fault_in_a_metric_stops_the_plan(name, message):
    with pytest.raises(RerandError, match=message):
        plan(name)


def test_a_metric_cannot_take_the_name_of_ours():
    with pytest.raises(RerandError, match="'power_paper' is one of ours"):
        plan_with(40, 5, ["lin"], metrics={"power_paper": {"function": "own_metrics.bias"}})
