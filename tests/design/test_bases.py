"""Each base randomization and its samplers, against a list of all its assignments that is made the slow way."""

import itertools

import numpy as np
import pytest
from helpers import Z, linear_data
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rerand
from rerand.design.arms import allocate_by_shares, rounded
from rerand.design.base import Base, Observations
from rerand.design.conditional import ConditionalRandomization, partners
from rerand.design.imbalance import Imbalance, indicators
from rerand.design.rejection import Candidates
from rerand.design.scheme import Scheme
from rerand.experiment.design.design import mechanism_of

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

SMALL = {
    "three arms": (7, {"arms": [3, 2, 2]}),
    "factorial": (8, {"factors": ["a", "b"]}),
    "unequal strata": (9, {"strata": [0, 1, 0, 1, 1, 0, 1, 0, 1], "n_treated": {0: 1, 1: 3}}),
    "pairs": (12, {"strata": np.arange(12) % 6}),
    "clusters": (15, {"clusters": [0, 1, 1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 6, 6, 7], "n_treated": 3}),
    "all at once": (10, {"arms": 3, "clusters": [0, 0, 1, 2, 3, 3, 4, 5, 5, 6], "strata": [0] * 6 + [1] * 4}),
    "split plot": (9, {"factors": ["b", "a"], "whole_plots": [0, 1, 2, 3, 0, 1, 2, 3, 3], "whole_plot_factors": ["a"]}),
}


def small(name, d=1, **options):
    n, layout = SMALL[name]
    x = linear_data(n, d, seed=1)[0]
    design = rerand.Design(x, **layout, **{"acceptance": 0.3} | options)
    return x, design, mechanism_of(design).scheme


def slow_list(name, base):
    """Every vector of arms that has the design's counts."""
    z = np.array(list(itertools.product(range(len(base.arms)), repeat=base.units)))
    levels = z % 2 if name == "split plot" else z
    for stratum, counts in enumerate(base.counts):
        kept = np.all([(levels[:, base.stratum == stratum] == arm).sum(1) == c for arm, c in enumerate(counts)], axis=0)
        z, levels = z[kept], levels[kept]
    if name == "split plot":
        whole = z // 2
        z = z[(whole == whole[:, base.stratum]).all(axis=1) & (whole[:, :4].sum(axis=1) == 2)]
    return z


def assert_uniform(draws, listed):
    place = {row.tobytes(): i for i, row in enumerate(listed.astype(np.int8))}
    counts = np.bincount([place[row.astype(np.int8).tobytes()] for row in draws], minlength=len(listed))
    assert len(listed) > 3
    assert stats.chisquare(counts).pvalue > stats.norm.sf(Z)


@pytest.mark.parametrize("name", SMALL)
def test_the_list_the_chances_and_the_covariance_are_exact(name):
    base = small(name)[2].base
    everything = slow_list(name, base)
    assert sorted(np.concatenate(list(base.every_assignment())).tolist()) == everything.tolist()
    assert base.count == len(everything)
    assert base.p == pytest.approx(np.mean(everything[:, :, None] == np.arange(len(base.arms)), axis=0))
    table = np.random.default_rng(0).normal(size=(*base.p.shape, 3))
    statistics = table[np.arange(base.units), everything].sum(axis=1)
    assert base.root(table).T @ base.root(table) == pytest.approx(np.cov(statistics.T, bias=True), abs=1e-12)


@pytest.mark.parametrize("name", SMALL)
def test_the_rule_is_the_mahalanobis_distance_of_weighted_totals_and_draws_are_uniform_on_it(name):
    x, design, scheme = small(name)
    base, everything = scheme.base, slow_list(name, scheme.base)
    people, p = base.people.from_units(everything), base.people.from_units(base.p.T).T
    columns = np.column_stack([x, np.ones(len(x))])
    totals = [((people == arm) / p[:, arm]) @ columns for arm in range(len(base.arms))]
    gaps = np.hstack([total - totals[0] for total in totals[1:]])
    distance = np.einsum("ij,jk,ik->i", gaps, np.linalg.pinv(gaps.T @ gaps / len(gaps), 1e-10), gaps)
    acceptable = distance <= design.thresholds[0] * (1 + 1e-8)
    assert [design.accepts(z) for z in people[::7]] == acceptable[::7].tolist()
    assert_uniform(design.draw(20 * acceptable.sum(), rng=0), people[acceptable])
    chances = np.mean(people[acceptable][:, :, None] == np.arange(len(base.arms)), axis=0)
    assert design.probabilities() == pytest.approx(chances)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("sampler", ["enumeration", "best", "pair_switching", "local_search", "mirror"])
def test_other_samplers_give_acceptable_assignments_or_are_refused_by_name(name, sampler):
    swaps = sampler in ("pair_switching", "local_search")
    if (swaps and name == "split plot") or (sampler == "mirror" and name != "pairs"):
        with pytest.raises(rerand.RerandError, match=sampler):
            small(name, sampler=sampler)
    else:
        design = small(name, sampler=sampler)[1]
        draws = design.draw(40, rng=0)
        assert all(map(design.accepts, draws))
        assert len(np.unique(draws, axis=0)) > 3


@pytest.mark.parametrize(
    ("name", "contrast", "kept"),
    [
        ("three arms", "arm1", lambda z: z == 2),
        ("factorial", "a", lambda z: z // 2),
        ("all at once", "arm2 - arm1", lambda z: z == 0),
        ("split plot", "a", lambda z: z % 2),
        ("split plot", "b", lambda z: z // 2),
    ],
)
def test_redrawing_is_uniform_on_the_acceptable_assignments_that_keep_the_rest(name, contrast, kept):
    _, design, scheme = small(name, acceptance=0.9)
    z, listed = scheme.base.people.to_units(design.draw(rng=0)), scheme.randomization_set.listed
    wanted = listed[(kept(listed) == kept(z)).all(axis=1)]
    conditional = ConditionalRandomization.of(
        scheme, z, partners(scheme.base, scheme.base.arms.contrast(contrast).weights)
    )
    assert sorted(conditional.randomization_set.listed.tolist()) == sorted(wanted.tolist())
    assert_uniform(conditional.independent_draws(np.arange(30 * len(wanted), dtype=np.uint64)), wanted)


@pytest.mark.parametrize(
    "layout",
    [
        {"arms": [60, 25, 45], "strata": np.arange(130) // 50},
        {"arms": [60, 25, 45], "strata": np.arange(130) < 30},
        {"factors": ["a", "b"], "whole_plots": np.maximum(np.arange(130) // 10, 6), "whole_plot_factors": ["a"]},
        {"factors": ["a", "b"], "whole_plots": np.arange(130) // 27, "whole_plot_factors": ["a"]},
    ],
    ids=["strata", "a stratum past one word", "a plot past one word", "whole plots"],
)
def test_large_strata_give_each_unit_its_chances_and_an_imbalance_its_covariance(layout):
    """These are drawn by flipping bits, and the small ones above by dealing."""
    x = linear_data(130, 1)[0]
    design, imbalance = (
        rerand.Design(x, **layout, criterion="complete"),
        mechanism_of(rerand.Design(x, **layout)).scheme.imbalance,
    )
    z, p = design.draw(20_000, rng=0), imbalance.base.p
    assert all(map(design.accepts, z[:100]))
    shares = np.mean(z[:, :, None] == np.arange(p.shape[1]), axis=0)
    assert np.abs((shares - p) / np.sqrt(p * (1 - p) / len(z))).max() < Z + 1  # among 500 cells
    u = indicators(z, p.shape[1]) @ imbalance.weights + imbalance.offset
    assert u.T @ u / len(z) == pytest.approx(np.eye(imbalance.rank), abs=Z * (2 / len(z)) ** 0.5)


def test_a_walk_that_is_stuck_in_small_strata_starts_again():
    x = np.column_stack([linear_data(84, 1)[0], np.random.default_rng(3).random(84) < 0.5])
    sampler = mechanism_of(
        rerand.Design(x, strata=np.minimum(np.arange(84) // 5, 15), sampler="pair_switching")
    ).scheme.sampler
    assert all(sampler.find(seed, 100_000)[0] is not None for seed in range(500))


def test_the_two_arm_fast_path_is_the_general_one():
    x = linear_data(150, 4)[0]
    simple = Base.two_arms(150, 50)
    as_clusters = Base(simple.arms, simple.stratum, simple.counts, Observations(150, np.arange(150)))
    fast, general = (Imbalance(x, base, list("abcd")) for base in (simple, as_clusters))
    z = np.arange(150) % 3 == 0
    assert fast.loadings.T @ fast.loadings == pytest.approx(general.loadings.T @ general.loadings)
    assert z @ fast.weights @ fast.loadings == pytest.approx((z @ general.weights + general.offset) @ general.loadings)
    for criterion in ("mahalanobis", "euclidean", "ridge", "pca"):
        one, other = (Scheme(x, base, criterion=criterion, threshold="monte_carlo") for base in (simple, as_clusters))
        assert one.thresholds == pytest.approx(other.thresholds)
        assert np.array_equal(one.draw(int, 5)[0], other.draw(int, 5)[0])


@pytest.mark.parametrize("layout", [{"arms": [150, 70, 113]}, {"arms": 4, "strata": np.arange(333) % 7}])
def test_the_screen_agrees_with_float64_across_words_and_strata(layout):
    design = rerand.Design(linear_data(333, 5)[0], **layout)
    scheme = mechanism_of(design).scheme
    fast, slow = Candidates(scheme.rule), Candidates(scheme.rule)
    slow._screen = slow._screen._replace(error=np.inf)
    for seed in range(50):
        (z, tried), (expected, expected_tries) = (c.first_acceptable(seed, 10**6) for c in (fast, slow))
        assert (tried, z.tolist()) == (expected_tries, expected.tolist())
        assert design.accepts(z)


@pytest.mark.parametrize("criterion", ["every_pair", "against_control"])
def test_pairwise_rules_bound_each_distance_and_meet_the_acceptance_together(criterion):
    x = linear_data(120, 2)[0]
    design = rerand.Design(x, arms=[50, 30, 20, 20], criterion=criterion, acceptance=0.1)
    z = rerand.Design(x, arms=[50, 30, 20, 20], criterion="complete").draw(4000, rng=1)
    largest = np.zeros(len(z))
    for a, b in itertools.combinations(range(4), 2):
        if a == 0 or criterion == "every_pair":
            sizes = np.bincount(z[0])[[a, b]]
            gap = (z == a) @ x / sizes[0] - (z == b) @ x / sizes[1]
            largest = np.maximum(largest, np.sum(gap @ np.linalg.inv(np.cov(x.T)) * gap, axis=1) / np.sum(1 / sizes))
    accepted = largest <= design.thresholds[0]
    assert [design.accepts(row) for row in z[:500]] == accepted[:500].tolist()
    assert abs(accepted.mean() - 0.1) < Z * np.sqrt(0.09 / 4000 + 0.09 / 20_000)


def test_tiers_of_effects_are_independent_with_unequal_cells():
    x = linear_data(200, 2)[0]
    layout = {"factors": ["a", "b"], "arms": [80, 50, 40, 30]}
    scheme = mechanism_of(rerand.Design(x, **layout, criterion="effect_tiers", tier_acceptance=[0.1, 0.5])).scheme
    z = rerand.Design(x, **layout, criterion="complete").draw(6000, rng=0)
    u = indicators(z, 4) @ scheme.imbalance.weights + scheme.imbalance.offset
    main, both = (np.sum((u @ block.axes) ** 2, axis=1) for block in scheme.blocks)
    means = np.stack([(z == arm) @ x / size for arm, size in enumerate(layout["arms"])], axis=1)
    effects = np.hstack([np.array(signs) @ means for signs in ([-1, 1, -1, 1], [-1, -1, 1, 1])])
    assert np.corrcoef(main, np.sum(effects @ np.linalg.inv(np.cov(effects.T)) * effects, axis=1))[0, 1] > 0.995
    assert abs(np.corrcoef(main, both)[0, 1]) < Z / 6000**0.5
    assert scheme.thresholds == pytest.approx(stats.chi2.ppf([0.1, 0.5], [4, 2]))


@pytest.mark.parametrize(
    "options",
    [{"criterion": name} for name in ("euclidean", "ridge")]
    + [{"criterion": "pca", "components": 2}, {"criterion": "tiers", "tiers": [[0]]}]
    + [{"criterion": "quadratic", "matrix": np.diag([3, 1, 0])}, {"criterion": "bayesian", "prior_mean": [1, 2, 3]}],
    ids=lambda options: options["criterion"],
)
def test_other_criteria_treat_equal_arms_alike_and_give_an_interval(options):
    x, y = linear_data(240, 3)
    design = rerand.Design(x, arms=3, clusters=np.arange(240) ** 2 // 700 % 60, acceptance=0.05, **options)
    assert len(set(design.to_frame().iloc[0])) == 1
    draws = design.draw(20, rng=0)
    assert all(design.accepts((z + 1) % 3) and design.accepts((3 - z) % 3) for z in draws)
    fit = rerand.estimate(y, draws[0], design, contrast="arm1", interval="limit")
    assert fit.design_std_error < fit.std_error


@given(st.lists(st.integers(4, 30), min_size=1, max_size=30), st.lists(st.integers(1, 9), min_size=2, max_size=4))
def test_an_allocation_has_its_margins_and_every_arm_in_every_stratum(sizes, shares):
    sizes = np.array(sizes)
    totals = rounded(sizes.sum(), np.array(shares, dtype=float), len(sizes))
    counts = allocate_by_shares(sizes, np.array(shares, dtype=float))
    assert (counts.sum(axis=1).tolist(), counts.sum(axis=0).tolist()) == (sizes.tolist(), totals.tolist())
    quotas = np.outer(sizes, totals) / sizes.sum()
    assert counts.min() >= 1
    assert quotas.min() < 1 or np.abs(counts - quotas).max() < (1 if len(shares) == 2 else 2)


def test_a_later_wave_follows_zhous_rule_and_is_uniform_given_the_first():
    first = linear_data(12, 2)[0]
    x = np.vstack([first, first[::-1] + 5])  # alike but for a shift, so that ρ = 1/2
    design = rerand.Design(x[:12], acceptance=0.3)
    z = design.draw(rng=0)
    later = rerand.Design(x[12:], after=(design, z), acceptance=0.1)
    options = np.array([np.isin(range(12), chosen) for chosen in itertools.combinations(range(12), 6)], dtype=np.int8)
    carried, gaps = (2 * z - 1) @ first, (2 * options - 1) @ x[12:]
    precision = np.linalg.inv(2 * 12 * np.cov(first.T))
    bound = stats.ncx2.ppf(0.1, 2, 2 * carried @ precision @ carried) / 2
    assert later.thresholds == pytest.approx([bound])
    acceptable = np.sum((carried + gaps) @ precision * (carried + gaps), axis=1) <= bound
    assert_uniform(later.draw(20 * acceptable.sum(), rng=0), options[acceptable])
    assert later.accepts(options[acceptable][0])
    assert not later.accepts(np.r_[z, options[~acceptable][0]])


def test_a_wave_too_small_for_its_aim_keeps_its_best_assignments():
    x = linear_data(44, 3)[0]
    first = rerand.Design(x[:40], criterion="complete")
    later = rerand.Design(x[40:], after=(first, z := first.draw(rng=0)), acceptance=0.001)
    assert "too small to balance" in later.notes[-1]
    assert later.accepts(np.r_[z, later.draw(rng=1)])
    assert sum(later.accepts(np.isin(range(4), two)) for two in itertools.combinations(range(4), 2)) == 1
