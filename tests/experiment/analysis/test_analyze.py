"""The results table, one-sided tests, and how results print."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import first_draws_only, linear_data
from scipy import stats
from statsmodels.stats.multitest import multipletests

import rerand
from rerand import Design, RerandError, analyze, estimate
from rerand.design.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y = linear_data(90, 2, noise=1)
DATA = pd.DataFrame({"age": X[:, 0], "income": X[:, 1], "y": Y + 10, "hours": np.exp(Y / 2)})


def test_the_table_has_each_estimate_and_holms_p_values():
    design = Design(DATA[["age", "income"]], arms=["control", "cash", "training"])
    data = DATA.drop(columns="age").assign(arm=np.array(design.arms)[design.draw(rng=0)])
    data.loc[3, "hours"] = np.nan
    table = analyze(data, ["y", "hours"], "arm", design, adjust=["age"], holm=True)
    assert table[["outcome", "contrast"]].to_numpy().tolist() == [
        [outcome, f"{arm} - control"] for outcome in ("y", "hours") for arm in ("cash", "training")
    ]
    alone = estimate(data["hours"], data["arm"], design, contrast="training", adjust=DATA[["age"]])
    assert table.drop(columns="p_holm").iloc[3].equals(alone.to_frame().iloc[0])
    assert table["p_holm"].tolist() == pytest.approx(multipletests(table["p_value"], method="holm")[1])
    assert table.loc[0, "control_mean"] == pytest.approx(data.query("arm == 'control'")["y"].mean())
    assert any(re.match(r"hours.*: 1 of 90 outcomes are missing", note) for note in table.attrs["notes"])


def test_twenty_outcomes_share_one_set_of_reference_assignments(monkeypatch):
    design, draw, drawn = Design(X), Scheme.independent_draws, []
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 20))).assign(treatment=design.draw(rng=0))
    monkeypatch.setattr(Scheme, "independent_draws", lambda scheme, seeds: drawn.extend(seeds) or draw(scheme, seeds))
    table = analyze(data, range(20), design=design)
    assert (len(table), len(drawn)) == (20, table["draws"].max())


def test_a_factorial_gives_its_effects_from_a_column_for_each_factor():
    data = DATA.assign(a=np.arange(90) % 2, b=np.arange(90) // 2 % 2)
    table = analyze(data, "y", ["a", "b"], interval="limit")
    cells = data.groupby(["a", "b"])["y"].mean()
    assert table["contrast"].tolist() == ["a", "b", "a:b"]
    assert table.loc[0, "estimate"] == pytest.approx(cells[1].mean() - cells[0].mean())


@pytest.mark.parametrize("method", ["difference", "lin", "dr_linear"])
@pytest.mark.parametrize("scale", ["difference", "lift"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@first_draws_only
def test_the_p_value_of_any_null_agrees_with_the_interval(alternative, scale, method):
    design = Design(X, 30)
    z = design.draw(rng=0)
    options = {"alternative": alternative, "scale": scale, "method": method}
    fit = estimate(DATA["hours"] * (1 + z), z, design, **options)
    assert (np.isinf(fit.ci_high), fit.ci_low < -0.99) == (alternative == "greater", alternative == "less")
    for end, way in ((fit.ci_low, -1), (fit.ci_high, 1)):
        if alternative != ("greater" if way > 0 else "less"):
            inside, outside = (
                estimate(DATA["hours"] * (1 + z), z, design, effect=end + way * step, **options)
                for step in (-1e-3, 1e-3)
            )
            assert inside.p_value > 0.05 >= outside.p_value


def test_a_one_sided_limit_test_is_welchs():
    z = np.arange(90) % 3 == 0
    fit = estimate(Y, z, interval="limit", alternative="less", effect=0.3)
    assert fit.p_value == pytest.approx(stats.ttest_ind(Y[z] - 0.3, Y[~z], equal_var=False, alternative="less").pvalue)


def test_results_print_as_tables_and_give_frames():
    design = Design(DATA[["age"]].rename(columns={"age": "<age>"}))
    z = design.draw(rng=0)
    fit, test = estimate(DATA["y"], z, design), rerand.randomization_test(Y, z, design, draws=19, rng=0)
    assert f"Standard error  {fit.design_std_error:.4f} ({fit.std_error:.4f} without" in repr(fit)
    assert list(fit.to_frame()).index("design_std_error") < list(fit.to_frame()).index("std_error")
    assert test.to_frame().loc[0, "p_value"] == test.p_value
    assert "&lt;age&gt;" in design._repr_html_()
    for result in (design, fit, test):
        assert 3 <= len(str(result).splitlines()) == result._repr_html_().count("<tr>") <= 10


def test_a_contrast_that_leaves_out_the_control_needs_one():
    data = DATA.assign(arm=np.array(["usual", "low", "high"])[np.arange(90) % 3])
    with pytest.raises(RerandError, match="is the control"):
        analyze(data, "y", "arm", contrasts=["high - usual", "low"])


def test_rows_in_another_order_are_found_by_their_covariates():
    design = Design(DATA[["age"]], criterion="complete")
    shuffled = DATA.assign(treatment=design.draw(rng=0)).sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(RerandError, match="'age' in another order"):
        analyze(shuffled, "y", design=design)
