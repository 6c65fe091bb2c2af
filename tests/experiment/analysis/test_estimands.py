"""Each estimand against R, against slow references, and on what it must refuse."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, all_assignments, assert_share, linear_data, randomize
from scipy import optimize, stats

import rerand
from rerand import RerandError, analyze, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")

R_DATA = pd.read_csv(ROOT / "tests/estimators/r/data.csv")
FROM_R = pd.read_csv(ROOT / "tests/estimators/r/estimands.csv", index_col="name")

i = np.arange(1, 201)
Z = (i % 5 < 2).astype(int)
TOOK = 1.0 * (np.sin(3 * i) + Z > 0.5)
Y = 2 * np.sin(i) + np.cos(7 * i) + 2 * TOOK
W = 1.0 + i % 7
G = (i % 3 == 0).astype(int)
LOST = np.where(np.cos(11 * i) < 0.6 + 0.3 * Z, Y, np.nan)
X = np.column_stack([np.sin(i), np.sin(3 * i)])
DATA = pd.DataFrame({"y": Y, "treatment": Z, "took": TOOK, "w": W, "g": G, "lost": LOST, "x": X[:, 0]})

# Each has the treatment's column, the row of the table, and the other arguments.
AS_IN_R = {
    "compliers": ("z", 0, {"received": "took_z"}),
    "compliers, clusters": ("z_equal", 0, {"received": "took_z_equal", "clusters": "equal_village"}),
    "ratio metric": ("z", 0, {"per": "w"}),
    "weights": ("z", 0, {"weights": "w"}),
    "weights, three arms": ("z_three", 1, {"weights": "w"}),
    "subgroup": ("z", 1, {"by": "g"}),
    "subgroup, Lin": ("z", 1, {"by": "g", "adjust": ["x1", "x2"], "method": "lin"}),
    "subgroup, blocks": ("z_block", 1, {"by": "late", "strata": "block"}),
    "gap": ("z", 2, {"by": "g"}),
    "quantile": ("z", 0, {"quantile": 0.33}),
}


@pytest.mark.parametrize("name", AS_IN_R)
def test_estimates_and_errors_are_those_of_estimatr_and_quantreg(name):
    data = R_DATA.assign(w=W[:120], g=G[:120], z=Z[:120], late=R_DATA["block"] > 2)
    data = data.assign(**{f"took_{z}": 1.0 * (np.sin(3 * i[:120]) + data[z] > 0.5) for z in ("z", "z_equal")})
    z, row, options = AS_IN_R[name]
    found = analyze(data, "y", z, interval="limit", **options).iloc[row]
    assert found["estimate"] == pytest.approx(FROM_R.loc[name, "estimate"])
    if name != "quantile":  # rq has other errors
        assert found["std_error"] == pytest.approx(FROM_R.loc[name, "std_error"])
    if name == "compliers":
        assert found[["first_stage", "first_stage_std_error"]].tolist() == pytest.approx(FROM_R.loc["first stage"])


# Compliers


def test_the_compliers_limit_set_is_the_inverted_t_test():
    fit = estimate(Y, Z, received=TOOK, interval="limit")
    for end in (fit.ci_low, fit.ci_high):
        residual = Y - end * TOOK
        assert stats.ttest_ind(residual[Z == 1], residual[Z == 0], equal_var=False).pvalue == pytest.approx(0.05)
    assert fit.excluded_low is None or np.isnan(fit.excluded_low)


@pytest.mark.parametrize("interval", ["limit", "randomization"])
@pytest.mark.parametrize("method", ["lin", "dr_linear"])
@pytest.mark.slow
def test_every_estimator_and_interval_serves_compliers_as_it_would_their_residual(method, interval):
    options = {"method": method, "adjust": X, "interval": interval, "strata": np.arange(200) // 100}
    fit = estimate(Y, Z, received=TOOK, effect=1.8, **options)
    assert estimate(Y - fit.estimate * TOOK, Z, **options).estimate == pytest.approx(0, abs=1e-7)
    assert fit.p_value == pytest.approx(estimate(Y - 1.8 * TOOK, Z, **options).p_value, rel=1e-5)


@pytest.mark.parametrize("interval", ["auto", "limit", "randomization"])
@pytest.mark.slow
def test_a_weak_instrument_gives_two_rays_that_agree_with_the_p_values(interval):
    weak = 1.0 * (np.sin(3 * i) + 0.08 * Z > 0.5)
    fit = estimate(Y, Z, received=weak, interval=interval)
    assert (fit.ci_low, fit.ci_high) == (-np.inf, np.inf)
    assert "-inf to -4." in str(fit)
    assert "The confidence set is unbounded" in fit.notes[0]
    for effect in (-1000, fit.excluded_low - 0.05, fit.excluded_low + 0.05, 0, fit.excluded_high + 0.05, 1000):
        p_value = estimate(Y, Z, received=weak, interval=interval, effect=effect).p_value
        assert (p_value <= 0.05) == (fit.excluded_low < effect < fit.excluded_high)


def test_no_first_stage_and_no_effect_give_the_whole_line():
    fit = estimate(np.cos(7 * i), Z, received=np.sin(3 * i) + 0.08 * Z > 0.5)
    assert (fit.ci_low, fit.ci_high) == (-np.inf, np.inf)
    assert "exclude no effect at all" in fit.notes[0]


def test_over_all_assignments_a_constant_complier_effect_is_covered():
    y0 = linear_data(10, 1)[1]
    covered = []
    for z in all_assignments(10, 5)[::2]:
        took = z * (np.arange(10) < 7)
        covered.append(estimate(y0 + 3 * took, z, received=took, interval="randomization", effect=3).p_value > 0.1)
    assert 0.87 <= np.mean(covered) < 0.95


def test_rerandomization_halves_the_compliers_interval():
    x, y0 = linear_data(400, 3)
    design = rerand.Design(x, acceptance=0.01)
    z = design.draw(rng=0)
    took = z * (np.arange(400) % 2)
    known, ignored = (estimate(y0 + took, z, own, received=took, interval="limit") for own in (design, None))
    assert known.estimate == pytest.approx(ignored.estimate)
    assert known.ci_high - known.ci_low < 0.5 * (ignored.ci_high - ignored.ci_low)


def test_full_take_up_is_the_average_effect_and_miscoded_take_up_is_noted():
    plain = estimate(Y, Z, interval="limit")
    full = estimate(Y, Z, received=Z, interval="limit")
    assert (full.estimate, full.ci_low, full.ci_high) == pytest.approx((plain.estimate, plain.ci_low, plain.ci_high))
    turned = estimate(Y, Z, received=1 - Z, interval="limit")
    assert (turned.ci_low, turned.ci_high) == pytest.approx((-plain.ci_high, -plain.ci_low))
    assert "Check how `received` is coded" in turned.notes[0]


def test_compliers_between_two_treatments_or_on_one_side_of_a_weak_instrument_get_a_caution():
    arm = i % 3
    fit = estimate(Y, arm, received=np.sin(3 * i) + arm > 1, contrast="2 - 1")
    assert "leaves out the control" in fit.notes[0]
    fit = estimate(Y, Z, received=np.sin(3 * i) + 0.08 * Z > 0.5, alternative="greater")
    assert "the complier effect means little" in fit.notes[0]


# Weights, ratio metrics and subgroups


def test_one_who_was_lost_with_their_weight_still_counts_as_missing():
    fit, known = estimate(LOST, Z, weights=W + 0 * LOST), estimate(LOST, Z, weights=W)
    assert (fit.treated_missing, fit.control_missing) == (10, 39)
    assert fit.estimate == pytest.approx(known.estimate)


def test_a_subgroup_of_rerandomized_pairs_keeps_those_whose_partner_is_in_another():
    x, y0 = linear_data(180, 2, noise=1)
    design = rerand.Design(x, strata=np.arange(180) // 2)
    z = design.draw(rng=0)
    data = pd.DataFrame({"y": y0 + z, "treatment": z, "pair": np.arange(180) // 2, "g": np.arange(180) % 3})
    known, ignored = analyze(data, "y", design=design, by="g"), analyze(data, "y", strata="pair", by="g")
    assert (known["ci_high"] - known["ci_low"] <= 1.01 * (ignored["ci_high"] - ignored["ci_low"])).all()


def test_bounds_on_subgroups_need_rows_for_the_lost_too():
    with pytest.raises(RerandError, match="Bounds need a row"):
        analyze(DATA, "y", by="g", bounds="lee")


def test_weights_have_no_unit_and_equal_ones_change_nothing():
    fit, scaled = (estimate(Y, Z, weights=W * factor, adjust=X) for factor in (1, 1e6))
    assert (scaled.estimate, scaled.ci_low, scaled.p_value) == pytest.approx((fit.estimate, fit.ci_low, fit.p_value))
    plain, equal = (estimate(Y, Z, weights=own, interval="limit") for own in (None, np.full(200, 3.0)))
    assert (equal.estimate, equal.ci_low) == pytest.approx((plain.estimate, plain.ci_low))


def test_a_weight_of_nothing_leaves_the_row_out():
    fit = estimate(Y, Z, weights=W * G, interval="limit")
    left = estimate(Y[G == 1], Z[G == 1], weights=W[G == 1], interval="limit")
    assert (fit.estimate, fit.ci_low) == pytest.approx((left.estimate, left.ci_low))
    assert "134 row(s) have a weight of 0, and are left out." in fit.notes


def test_the_lift_of_a_ratio_metric_is_that_of_the_arms_totals():
    revenue = (Y + 5) * W
    treated, control = (revenue[arm == Z].sum() / W[arm == Z].sum() for arm in (1, 0))
    fit = estimate(revenue, Z, per=W, scale="lift")
    assert (fit.estimate, fit.control_mean) == pytest.approx((treated / control - 1, control))


def test_a_subgroup_or_weight_that_treatment_changed_is_noted():
    for role in ("by", "weights"):
        table = analyze(DATA.assign(after=TOOK + (role == "weights")), "y", **{role: "after"})
        assert "differ far more than randomization would give in 'after'" in table.attrs["notes"][0]
    assert not analyze(DATA, "y", by="g").attrs["notes"]


def test_a_subgroup_gets_only_its_share_of_the_designs_gain():
    x, y0 = linear_data(600, 2)
    design = rerand.Design(x, acceptance=0.01)
    data = pd.DataFrame({"y": y0, "g": np.arange(600) % 4 == 0, "treatment": design.draw(rng=0)})
    table = analyze(data, "y", design=design, by="g", interval="limit")
    assert table["subgroup"].tolist() == ["False", "True", "True - False"]
    # The covariates explain 0.96 of the outcome, and a subgroup has its share of their imbalance.
    kept = (table["design_std_error"] / table["std_error"]) ** 2
    assert kept.tolist() == pytest.approx([1 - 0.96 * 0.75, 1 - 0.96 * 0.25, 1], abs=0.05)


def test_the_gap_within_clusters_is_free_of_what_the_clusters_share():
    rng = np.random.default_rng(0)
    cluster = np.arange(480) // 8
    y = 10 * rng.normal(size=60)[cluster] + rng.normal(size=480)
    data = pd.DataFrame({"y": y, "treatment": cluster % 2, "cluster": cluster, "g": np.arange(480) % 2})
    gap = analyze(data, "y", clusters="cluster", by="g").iloc[2]
    within = data.pivot_table("y", "cluster", "g").diff(axis=1)[1]
    by_hand = estimate(within, np.arange(60) % 2)
    assert (gap["estimate"], gap["std_error"]) == pytest.approx((by_hand.estimate, by_hand.std_error), rel=0.02)


# Quantiles


def test_a_quantile_effect_follows_its_formula():
    fit = estimate(Y, Z, quantile=0.33)
    assert (fit.estimate, fit.std_error) == pytest.approx((1.10009828, 0.41930069))
    assert fit.control_mean == pytest.approx(np.quantile(Y[Z == 0], 0.33, method="inverted_cdf"))
    assert analyze(DATA, "y", quantile=[0.33, 0.5])["quantile"].tolist() == [0.33, 0.5]


@pytest.mark.parametrize(("mean", "n"), [(4, 200), (4, 2000), (30, 200), (30, 2000), (400, 2000)])
def test_the_median_of_counts_is_covered_or_refused(mean, n):
    rng = np.random.default_rng([mean, n])
    covered = []
    for seed in range(150):
        y0 = rng.poisson(mean * rng.uniform(0.9, 1.1), n)
        y1 = y0 + rng.poisson(0.5, n)
        truth = np.diff(np.quantile([y0, y1], 0.5, axis=1, method="inverted_cdf"))[0]
        z = randomize(n, n // 2, seed)
        try:
            fit = estimate(np.where(z, y1, y0), z, quantile=0.5)
        except RerandError as error:
            assert "Estimate the effect on 1(y ≤ " in str(error)  # noqa: PT017
        else:
            covered.append(fit.ci_low <= truth <= fit.ci_high)
    assert len(covered) > 100 or mean < 400
    if covered:
        assert_share(covered, 0.95, or_more=True)


# Bounds


def trimmed_mean(values, kept, way):
    """The least or greatest mean of this share of the values, by a linear program."""
    solved = optimize.linprog(way * values, A_eq=[np.ones(len(values))], b_eq=[kept * len(values)], bounds=(0, 1))
    return way * solved.fun / (kept * len(values))


@pytest.mark.parametrize("y", [LOST, LOST.round(), 1.0 * (LOST > 1) + 0 * LOST], ids=["smooth", "tied", "binary"])
def test_lees_bounds_are_those_of_a_linear_program(y):
    treated, control = (y[(arm == Z) & ~np.isnan(y)] for arm in (1, 0))
    kept = (len(control) / 120) / (len(treated) / 80)
    expected = [trimmed_mean(treated, kept, way) - control.mean() for way in (1, -1)]
    fit, turned = estimate(y, Z, bounds="lee"), estimate(y, 1 - Z, bounds="lee")
    assert [fit.bound_low, fit.bound_high] == pytest.approx(expected)
    assert [-turned.bound_high, -turned.bound_low] == pytest.approx(expected)


def test_the_bounds_interval_is_imbens_and_manskis_and_response_is_tested():
    fit = estimate(LOST, Z, bounds="lee")
    assert (fit.ci_low, fit.ci_high) == pytest.approx((-0.51679, 2.09757), abs=1e-5)
    response = estimate(1.0 * ~np.isnan(LOST), Z)
    assert (fit.response_difference, fit.response_p_value) == pytest.approx((0.2, response.p_value))
    assert "Response differs by arm" in fit.notes[0]


# Stepdown


def test_stepdown_over_all_assignments_is_multtests_min_p():
    z = (i[:12] > 6).astype(int)
    data = pd.DataFrame({f"y{k}": np.sin(k * i[:12]) + e * z for k, e in {1: 0.3, 2: 1, 3: 1.5, 5: 2}.items()})
    table = analyze(data.assign(treatment=z), list(data), stepdown=True)
    assert (924 * table["p_stepdown"]).tolist() == pytest.approx([452, 104, 30, 8])


def test_stepdown_charges_nothing_for_copies_of_an_outcome():
    copies = DATA.assign(**{f"copy{k}": k * Y for k in range(1, 5)})
    table = analyze(copies, [f"copy{k}" for k in range(1, 5)], stepdown=True, holm=True, interval="randomization")
    assert table["p_holm"].tolist() == pytest.approx([4 * table["p_value"].min()] * 4)
    assert table["p_stepdown"].tolist() == pytest.approx(table["p_value"], abs=0.008)


@pytest.mark.slow
def test_stepdown_holds_the_familywise_error_with_a_design_and_different_gaps():
    rng = np.random.default_rng(0)
    x, y0 = linear_data(40, 2)
    design = rerand.Design(x, acceptance=0.2)
    outcomes = pd.DataFrame({"follows x": y0, "noise": rng.normal(size=40), "skewed": rng.lognormal(size=40)})
    outcomes = outcomes.mask(rng.random((40, 3)) < [0, 0.1, 0.1])
    errs = []
    for seed in range(100):
        data = outcomes.assign(treatment=design.draw(rng=seed))
        table = analyze(data, list(outcomes), design=design, method="difference", stepdown=True, interval="limit")
        errs.append(table["p_stepdown"].min() <= 0.3)
    assert_share(errs, 0.3)


# Refusals


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"received": np.ones(200)}, "no compliers"),
        ({"received": np.where(Z, TOOK, np.nan)}, "'received' is blank for everyone in the control arm"),
        ({"received": TOOK[:9]}, "received has 9"),
        ({"received": TOOK, "scale": "ratio"}, "the complier effect is a difference, and has no ratio"),
        ({"received": TOOK, "variance": "paper"}, "the paper's variance is for the plain average effect"),
        ({"weights": W - 2}, "weights .* negative"),
        ({"weights": LOST * 0 + 1}, "is blank, but every row with an outcome needs a weight"),
        ({"weights": W * Z}, "control arm"),
        ({"per": W - 2}, "per .* negative"),
        ({"per": W * Z}, r"`per` is above 0 in 0 unit\(s\) of the control arm"),
        ({"per": W, "interval": "randomization"}, "the ratio metric has no randomization interval"),
        ({"quantile": 1.5}, "quantile must"),
        ({"quantile": 0.99}, "too few for the 0.99 quantile"),
        ({"bounds": "manski"}, "unknown bounds 'manski'"),
        ({"bounds": "lee"}, "Bounds need a row, with a blank outcome, for each one who was lost"),
    ],
)
def test_what_cannot_be_estimated_is_refused_by_name(options, words):
    with pytest.raises(RerandError, match=words):
        estimate(Y, Z, **options)


def test_two_estimands_at_once_are_refused():
    asked = {"received": TOOK, "per": W, "quantile": 0.5, "bounds": "lee"}
    for one, other in itertools.combinations(asked, 2):
        with pytest.raises(RerandError, match=f"{one} and {other} ask for different estimands"):
            estimate(LOST, Z, **{one: asked[one], other: asked[other]})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "x"}, r"'x' has 200 value\(s\), but needs 2 to 20"),
        ({"by": "lost"}, "came with or after assignment"),
        ({"received": "took", "adjust": ["took"]}, "cannot be adjusted for"),
        ({"bounds": "lee", "stepdown": True}, "has no randomization test"),
        ({"bounds": "lee", "by": "patchy"}, "bounds need everyone's 'patchy'"),
        ({"bounds": "lee", "treatment": "three", "contrasts": [-1, 0.5, 0.5]}, "Lee's bounds compare two arms"),
    ],
)
def test_what_a_table_cannot_give_is_refused_by_name(options, words):
    data = DATA.assign(patchy=np.where(i < 5, np.nan, G), three=i % 3)
    with pytest.raises(RerandError, match=words):
        analyze(data, "lost", **options)
