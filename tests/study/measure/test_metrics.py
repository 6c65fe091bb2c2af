"""Metrics and their Monte Carlo errors."""

import numpy as np
import pytest
from helpers import assert_mean
from study_helpers import measure, plan_with, rerandomized_draws, simulate

from rerand.plots.figure import draw
from rerand.study import monte_carlo as mc
from rerand.study.metrics import METRICS, Metric, row


def test_metrics_sit_on_their_theory_lines_with_unequal_arms_and_varying_effects():
    plan = plan_with(
        600,
        700,
        ["difference", "lin"],
        {"scenarios": ["1", "3"], "treated_share": 0.4},
        dgps={"linear": {"effect_slopes": {"x1": 3}}},
    )
    metrics = measure(plan).query("metric in ('precision', 'coherence')").dropna(subset="theory")
    assert len(metrics) == 5
    assert (abs(metrics["value"] - metrics["theory"]) < 4 * metrics["mc_se"]).all()
    assert metrics.query("metric == 'coherence'")["theory"].item() == pytest.approx(0.205959, abs=1e-6)


def test_metrics_are_the_plain_formulas():
    plan = plan_with(60, 30, ["difference", "lin", "dr_linear"], {"scenarios": ["1", "stepwise"]})
    metrics = (
        measure(plan).query("design == 'mahalanobis'").set_index(["scenario", "metric", "estimator", "other"])["value"]
    )
    complete, own = (simulate(job)[0].to_pandas() for job in plan.jobs.values())
    before, after = (
        frame.pivot(index="draw", columns=["scenario", "estimator"], values="estimate") for frame in (complete, own)
    )

    def gain(a, b):
        return np.mean((after[a] - after[b]) ** 2) / np.mean((before[a] - before[b]) ** 2)

    pairs = [
        gain(("1", a), ("1", b)) for a, b in (("difference", "lin"), ("difference", "dr_linear"), ("lin", "dr_linear"))
    ]
    lin = own.query("scenario == '1' and estimator == 'lin'")
    assert metrics["1", "coherence", "overall", "main"] == pytest.approx(np.mean(pairs))
    assert metrics["stepwise", "coherence", "lin", "full"] == pytest.approx(gain(("stepwise", "lin"), ("1", "lin")))
    assert metrics["1", "coverage", "lin", ""] == pytest.approx(np.mean((lin["ci_low"] < 1) & (lin["ci_high"] > 1)))
    assert metrics["1", "power", "lin", ""] == pytest.approx(np.mean((lin["ci_low"] > 0) | (lin["ci_high"] < 0)))
    assert metrics["1", "bias", "lin", ""] == pytest.approx(lin["estimate"].mean() - 1)
    assert metrics["1", "rmse", "lin", ""] == pytest.approx(np.mean((lin["estimate"] - 1) ** 2) ** 0.5)
    assert metrics["1", "length", "lin", ""] == pytest.approx(np.mean(lin["ci_high"] - lin["ci_low"]))


def test_bias_rmse_and_length_have_their_textbook_errors_and_can_be_drawn():
    names = ("bias", "rmse", "length")
    plan = plan_with(60, 50, ["lin"], figures={name: {"setting": "linear", "metric": name} for name in names})
    metrics = measure(plan)
    errors = metrics.query("design == 'complete'").set_index("metric")["mc_se"]
    draws = simulate(plan.jobs["linear", 60, "complete"])[0].to_pandas()
    squares = (draws["estimate"] - 1) ** 2
    variance_estimates = [draws["estimate"], squares / (2 * squares.mean() ** 0.5), draws["ci_high"] - draws["ci_low"]]
    for name, terms in zip(names, variance_estimates, strict=True):
        assert errors[name] == pytest.approx(terms.std(ddof=0) / 50**0.5)
        (axes,) = draw(plan.figures[name], [metrics]).figure.axes
        drawn = {value for line in axes.lines for value in line.get_ydata()}
        low, high = axes.get_ylim()
        assert all(value in drawn and low < value < high for value in metrics.query("metric == @name")["value"])


def test_an_interval_without_bounds_makes_the_mean_length_infinite():
    length = measure(plan_with(20, 3, ["lin"], {"designs": "complete"}, variance="corrected")).query(
        "metric == 'length'"
    )
    assert length["value"].item() == np.inf
    assert np.isnan(length["mc_se"].item())


@pytest.mark.parametrize(("populations", "group"), [(1, 1), (1, 2), (25, 1)])
def test_monte_carlo_errors_match_the_spread_over_repeats(populations, group):
    rng, results = np.random.default_rng(0), []
    for _ in range(500):
        scale = rng.uniform(0.3, 1, (populations, 1)) if populations > 1 else 0.5
        top = np.repeat(scale * rng.standard_t(12, (populations, 600 // group)), group, axis=1)
        top[:, :4] = np.nan
        bottom = mc.variance(rng.normal(size=(populations, 600)))
        ratio = mc.ratio(mc.variance(top, group), bottom)
        results.append(mc.average([ratio, mc.ratio(mc.mean(np.abs(top), group), bottom)]))
    values, errors = np.array([(result.value, result.mc_se) for result in results]).T
    assert_mean((values - values.mean()) ** 2 - errors**2, 0)


def test_a_variance_that_does_not_exist_is_flagged():
    rng = np.random.default_rng(0)
    assert not any(mc.variance(rng.normal(size=(1, size))).unstable for size in (20, 100, 1000) * 100)
    assert np.mean([mc.variance(rng.standard_cauchy((1, 1000))).unstable for _ in range(100)]) > 0.95


def test_a_new_metric_needs_only_its_entry(monkeypatch):
    def too_high(run):
        for cell in run.cells:
            yield row(cell, run.own.mean(cell, run.own.column(cell) > run.own.column(cell, "effect")))

    monkeypatch.setitem(METRICS, "too_high", Metric(too_high))
    plan = plan_with(40, 50, ["difference"])
    draws = rerandomized_draws(plan)
    found = measure(plan).query("metric == 'too_high' and design == 'mahalanobis'")
    assert found["value"].item() == pytest.approx(np.mean(draws["estimate"] > draws["effect"]))
    assert found["mc_se"].item() == pytest.approx((found["value"].item() * (1 - found["value"].item()) / 50) ** 0.5)


@pytest.mark.parametrize("correlation", [-1, 0, 0.8])
@pytest.mark.parametrize("draws", [6, 21])
def test_the_variance_of_mirror_pairs_is_unbiased(correlation, draws):
    """An estimator's two errors in a pair are often exactly opposite."""
    first, other = np.random.default_rng(0).normal(size=(2, 20_000, draws // 2 + 1))
    second = correlation * first + (1 - correlation**2) ** 0.5 * other
    estimates = np.stack([first, second], axis=-1).reshape(len(first), -1)[:, :draws]
    measured = mc.variance(3 + estimates, group=2)
    assert measured.value == pytest.approx(1, abs=4 * measured.mc_se)
    assert measured.mc_se < 0.01  # so the factor N/(N − 1) would show
