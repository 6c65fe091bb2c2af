"""People who join their units after those were randomized."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share

import rerand
from rerand import RerandError, analyze, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def clinics(count=60, seed=0, **options):
    beds = np.random.default_rng(seed).normal(size=count)
    return rerand.Design(pd.DataFrame({"beds": beds}, index=[f"c{k}" for k in range(count)]), **options), beds


def patients(beds, sizes, seed=0):
    rng = np.random.default_rng([seed, 1])
    unit = rng.permutation(np.repeat(np.arange(len(beds)), sizes))
    age = rng.normal(size=len(unit))
    y = 3 * beds[unit] + age + 0.5 * rng.normal(size=len(unit))
    return pd.DataFrame({"clinic": [f"c{k}" for k in unit], "unit": unit, "age": age, "y": y})


def test_with_equal_sizes_it_is_the_analysis_of_the_clinics_means():
    design, beds = clinics()
    z, rows = design.draw(rng=1), patients(beds, 5)
    fit = estimate(rows["y"], z, design, belongs_to=rows["clinic"], interval="limit")
    of_means = estimate(rows.groupby("unit")["y"].mean().to_numpy(), z, design, interval="limit")
    assert (fit.estimate, fit.std_error) == pytest.approx((of_means.estimate, of_means.std_error))
    assert fit.design_std_error == pytest.approx(of_means.design_std_error, rel=0.1)
    assert fit.design_std_error < 0.3 * fit.std_error


@pytest.mark.parametrize("adjust", [None, ["age"], ["age", "beds"]])
def test_without_rerandomization_it_is_the_analysis_of_clusters(adjust):
    design, beds = clinics(criterion="complete")
    rows = patients(beds, 1 + np.arange(60) % 7)
    rows["treatment"] = design.draw(rng=1)[rows["unit"]]
    later = analyze(rows, "y", design=design, belongs_to="clinic", adjust=adjust, interval="limit")
    clustered = analyze(rows.assign(beds=beds[rows["unit"]]), "y", clusters="clinic", adjust=adjust, interval="limit")
    for column in ("estimate", "std_error", "ci_low", "n_treated"):
        assert later[column].item() == pytest.approx(clustered[column].item())


def test_the_assignment_may_come_by_row_or_by_unit_and_the_units_by_name_or_place():
    design, beds = clinics()
    z, rows = design.draw(rng=1), patients(beds, np.arange(60) % 7)
    fits = [
        estimate(rows["y"], own, design, belongs_to=rows[column], interval="limit")
        for own in (z, z[rows["unit"]])
        for column in ("clinic", "unit")
    ]
    assert [fit.estimate for fit in fits] == pytest.approx([fits[0].estimate] * 4)
    assert fits[0].n_treated + fits[0].n_control == len(rows)
    assert fits[0].treated_missing == fits[0].control_missing == 0
    assert any(note.startswith("9 of the design's 60 units have no rows") for note in fits[0].notes)


def test_the_interval_covers_with_uneven_and_empty_clinics_and_keeps_a_gain():
    design, beds = clinics(80, acceptance=0.05)
    rows = patients(beds, np.random.default_rng(0).poisson(4, 80) * (np.arange(80) % 16 > 0))
    covered, shares = [], []
    for seed in range(400):
        z = design.draw(rng=seed)
        fit = estimate(rows["y"] + z[rows["unit"]], z, design, belongs_to=rows["clinic"], interval="limit")
        covered.append(fit.ci_low <= 1 <= fit.ci_high)
        shares.append(fit.design_std_error / fit.std_error)
    assert_share(covered, 0.95)
    assert np.mean(shares) < 0.7


def test_recruitment_that_depends_on_the_arm_is_noted():
    design, beds = clinics()
    z = design.draw(rng=1)
    for more, is_noted in ((0, False), (4, True)):
        rows = patients(beds, 2 + np.arange(60) % 5 + more * z)
        notes = estimate(rows["y"], z, design, belongs_to=rows["clinic"]).notes
        assert any("Recruitment may depend on the arm" in note for note in notes) == is_noted


def test_rows_that_do_not_fit_the_design_are_refused():
    design, beds = clinics()
    z, rows = design.draw(rng=1), patients(beds, 3)
    with pytest.raises(RerandError, match=r"the design has no unit .?c99"):
        estimate(rows["y"], z, design, belongs_to=rows["clinic"].replace("c5", "c99"))
    with pytest.raises(RerandError, match="puts rows of one unit in two arms"):
        estimate(rows["y"], np.arange(180) % 2, design, belongs_to=rows["clinic"])
    with pytest.raises(RerandError, match="belongs_to names the units of a design"):
        estimate(rows["y"], z[rows["unit"]], belongs_to=rows["clinic"])
