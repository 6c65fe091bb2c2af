"""Every unit can get every arm, or the design says who cannot."""

import numpy as np
import pandas as pd
import pytest
from helpers import all_assignments, assert_share, linear_data

from rerand import Design, RerandError, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y = linear_data(100, 3)


def table(**columns):
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(**columns)


def without(values, units):
    return pd.Series(values).mask(np.isin(range(100), units))


GAPPY = {
    "one gap": table(b=without(X[:, 1], [7])),
    "two gaps": table(b=without(X[:, 1], [7, 8])),
    "a category": table(site=without(list("pqrs" * 25), [7])),
    "gaps that differ in one unit": table(a=without(X[:, 0], range(8, 28)), b=without(X[:, 1], range(7, 28))),
    "a near copy": table(twin=without(X[:, 0] + 0.001 * Y**2, [7, int(X[:, 0].argmax())])),
    "all but one": table(b=without(X[:, 1], [i for i in range(100) if i not in (7, 8)])),
}


@pytest.mark.parametrize("n_treated", [25, 80])
@pytest.mark.parametrize("name", GAPPY)
def test_a_missing_covariate_bars_no_unit(name, n_treated):
    design = Design(GAPPY[name], n_treated)
    chances = design.probabilities(1000)
    gappy = GAPPY[name].isna().any(axis=1) | (np.arange(100) == 7)
    assert chances[gappy].min() > 0.08
    assert "can get either arm" in " ".join(design.notes)


def test_balancing_every_indicator_is_still_offered_and_names_who_it_bars():
    design = Design(GAPPY["one gap"], 25, missing_indicators="all")
    assert design.probabilities(300)[7].tolist() == [1, 0]
    assert "chance of treatment is extreme for row(s) 7: as low as 0 " in design.notes[-1]
    newer = Design(GAPPY["one gap"], 25)
    z = next(z for z in design.draw(500, rng=0) if not newer.accepts(z))
    with pytest.raises(RerandError, match="missing_indicators='all'"):
        estimate(Y, z, newer)


@pytest.mark.parametrize(
    ("x", "n_treated", "who"),
    [
        (table(site=["rare", *"pq" * 49, "p"]), 25, r"treatment is extreme for row(s) 0:"),
        (table(a=np.where(np.arange(100) == 3, 500, X[:, 0])), 75, r"control is extreme for row(s) 3:"),
        (np.append(X[:50, 0], 1e4), 25, r"treatment is extreme for position(s) 50:"),
    ],
    ids=["rare level", "outlier", "51 units"],
)
def test_a_unit_that_balance_ties_to_one_arm_is_named(x, n_treated, who):
    assert who in Design(x, n_treated).notes[-1]


def test_ordinary_designs_have_no_note():
    assert Design(X, 25).notes == Design(np.append(X[1:, 0], 1e4), threshold="monte_carlo").notes == ()


def test_probabilities_match_enumeration():
    design, everything = Design(X[:13, :2], 4, acceptance=0.2), all_assignments(13, 4)
    exact = everything[[design.accepts(z) for z in everything]].mean(axis=0)
    np.testing.assert_allclose(design.probabilities(), np.column_stack([1 - exact, exact]))
    assert (Design(X).probabilities() == 0.5).all()
    larger = Design(np.exp(X), 30)
    assert_share(larger.draw(300, rng=5)[:, 0], larger.probabilities()[0, 1])


@pytest.mark.parametrize("x", [np.arange(21, 41) ** 2 % 97 * 1.0, np.arange(21, 41), np.append(X[:50, 0], 1e4)])
def test_the_default_threshold_works_where_chi2_may_not(x):
    design = Design(x)
    assert design.accepts(design.draw(rng=0))
