"""Each kind of claim rule can pass, fail and stay open."""

import numpy as np
import pandas as pd
import pytest

from rerand.study.measure.claims import Claim, judge


def series(values, estimator="a", error=0.02, draws=1000, metric="precision", design="rr"):
    key = {"setting": "s", "metric": metric, "design": design, "scenario": "1", "estimator": estimator, "other": ""}
    return pd.DataFrame(
        key
        | {
            "n": np.arange(1, 11) * 100,
            "value": values,
            "mc_se": error,
            "theory": 1.0,
            "draws": draws,
            "unstable": False,
        }
    )


def verdict(metrics, rule, target, **cells):
    return judge(Claim(claim="", figure="", checks=[{"rule": rule, "target": target, **cells}]), metrics)[0]


@pytest.mark.parametrize(
    ("rule", "holds", "fails"),
    [
        ("near", 1.02, 1.2),
        ("near", 0.97, 0.8),
        ("below", 0.9, 1.0),
        ("above", 1.1, 1.0),
        ("at_least", 0.98, 0.8),
        ("at_most", 1.02, 1.2),
    ],
)
@pytest.mark.parametrize("target", [1, "theory", {"estimator": "b"}])
def test_every_rule_and_target(rule, holds, fails, target):
    def of(value, **more):
        return verdict(pd.concat([series(value, **more), series(1.0, "b")]), rule, target, estimator="a")

    assert of(holds) == "reproduced"
    assert of(fails) == "not reproduced"
    assert of(holds, error=1) == of(fails, error=1) == "inconclusive"
    assert of(holds, draws=100) == of(fails, draws=100) == "inconclusive"


def test_trends_compare_ranges_of_n():
    trend = {"rule": "above", "target": {"n": [800, 1000]}, "n": [100, 300]}
    assert verdict(series(np.linspace(0.6, 0.2, 10), metric="power"), **trend) == "reproduced"
    assert verdict(series(np.linspace(0.2, 0.6, 10), metric="power"), **trend) == "not reproduced"
    assert verdict(series(np.linspace(0.6, 0.2, 10), metric="power")[:8], **trend) == "inconclusive"


def test_a_claim_that_holds_for_some_series_or_sizes_is_partly_reproduced():
    assert verdict(pd.concat([series(1.0), series(1.5, "b")]), "near", 1) == "partly"
    assert verdict(series([0.7] + [1.0] * 9), "near", 1) == "partly"


def test_unstable_cells_and_imposed_claims_decide_nothing():
    wild = series([9.0] + [1.0] * 9).assign(unstable=[True] + [False] * 9)
    assert verdict(wild, "near", 1) == "reproduced"
    assert verdict(wild.assign(unstable=True), "near", 1) == "inconclusive"
    imposed = Claim(claim="", figure="", imposed="By design.", checks=[{"rule": "near", "target": 1}])
    assert judge(imposed, series(1.0)) == ("inconclusive", "By design. We get 1.00.")


def test_missing_or_undefined_cells_are_never_green():
    assert verdict(series(1.0), "near", 1, estimator=["a", "b"]) == "inconclusive"
    assert verdict(series(1.0), "near", {"design": "absent"}) == "inconclusive"
    assert verdict(series([np.nan] + [1.0] * 9), "near", 1) == "inconclusive"


def test_many_noisy_cells_rarely_contradict_a_true_claim_or_confirm_a_false_one():
    rng = np.random.default_rng(0)
    on_the_margin = [pd.concat(series(rng.normal(1.1, 0.06, 10), str(k), 0.06) for k in range(8)) for _ in range(100)]
    assert np.mean([verdict(metrics, "near", 1) != "inconclusive" for metrics in on_the_margin]) < 0.05 + 3 * 0.022
