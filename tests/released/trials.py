"""Designs with arms, strata, clusters, whole plots and waves. `trial-assignments.json` has their assignments."""

from functools import cache

import numpy as np
from released.designs import covariates, table

import rerand

FACTORS = ["price", "reminder"]
ARMS = ["control", "cash", "training"]


def groups(sizes):
    """A label for each unit, with the groups mixed so that none is a run of rows."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    order = np.argsort(np.random.PCG64(1).random_raw(len(labels)))
    return labels[order]


SITES = np.array(["north", "east", "south"])[groups([40, 32, 24])]
VILLAGES = groups([2, 3, 4, 5] * 12)

# By name: the number of units, and the keywords of `Design`.
LAYOUTS = {
    "three arms": (90, {"arms": ARMS}),
    "factorial": (96, {"factors": FACTORS}),
    "strata": (96, {"strata": SITES}),
    "pairs": (80, {"strata": groups([2] * 40)}),
    "clusters": (168, {"clusters": VILLAGES}),
    "arms, strata and clusters": (168, {"arms": ARMS, "strata": VILLAGES % 2, "clusters": VILLAGES}),
    "split plot": (144, {"factors": FACTORS, "whole_plots": groups([2, 4] * 24), "whole_plot_factors": ["price"]}),
    "a treated share": (75, {"n_treated": 0.3}),
    "two named arms, odd n": (41, {"arms": ["placebo", "drug"]}),
    "arms by number, with a remainder": (70, {"arms": 4}),
    "arms by count": (90, {"arms": {"control": 40, "cash": 30, "training": 20}}),
    "arms by share": (83, {"arms": {"control": 0.5, "cash": 0.3, "training": 0.2}}),
    "three factors": (96, {"factors": [*FACTORS, "visit"]}),
    "strata with their own shares": (96, {"strata": SITES, "n_treated": {"north": 0.5, "east": 0.25, "south": 0.75}}),
    "strata with their own arms": (
        60,
        {"strata": groups([36, 24]), "arms": {0: {"a": 18, "b": 9, "c": 9}, 1: {"a": 6, "b": 6, "c": 12}}},
    ),
    "odd strata": (77, {"strata": groups([7, 9, 11, 13, 17, 20])}),
    "odd strata, three arms": (77, {"strata": groups([7, 9, 11, 13, 17, 20]), "arms": 3}),
    "small strata": (80, {"strata": groups([2, 3, 4, 5, 6] * 4)}),
    "strata with fewer units than arms": (46, {"strata": groups([1, 2, 1, 12, 30]), "arms": 3}),
    # Strata of up to 16 units, of up to 64 and of more are each drawn in their own way.
    "strata of every size": (261, {"strata": groups([16, 17, 64, 65, 99]), "arms": 3}),
    "factorial in strata": (96, {"factors": FACTORS, "strata": SITES}),
    "few clusters": (56, {"clusters": groups([2, 3, 4, 5] * 4)}),
    "unequal arms of clusters": (168, {"clusters": VILLAGES, "n_treated": 16}),
    "pairs of clusters": (168, {"clusters": VILLAGES, "strata": VILLAGES // 2}),
    "split plot with three factors": (
        64,
        {"factors": [*FACTORS, "visit"], "whole_plots": groups([4] * 16), "whole_plot_factors": ["reminder"]},
    ),
    "nine units in three arms": (9, {"arms": 3}),
    "twelve units in strata": (12, {"strata": groups([4, 8])}),
    "ten clusters": (25, {"clusters": groups([2, 3] * 5)}),
}
CRITERIA = {
    "complete": {},
    "euclidean": {"standardize": True},
    "ridge": {"penalty": 0.01},
    "pca": {"components": 2},
    "tiers": {"tiers": [[0]], "tier_acceptance": [0.3, 0.5]},
    "quadratic": {"matrix": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]},
    "bayesian": {"prior_mean": [1, 2, 0], "prior_covariance": np.eye(3)},
    "every_pair": {},
    "against_control": {},
}
# By name: its options, and the layouts to draw with it.
SAMPLERS = {
    "mirror": ({}, ["strata", "pairs", "clusters"]),
    "best": ({"candidates": 20}, ["three arms", "factorial", "strata", "clusters", "split plot"]),
    "pair_switching": ({"gamma": 5}, ["three arms", "factorial", "strata", "pairs", "clusters"]),
    "local_search": ({}, ["three arms", "factorial", "strata", "pairs", "clusters"]),
    "enumeration": ({}, ["nine units in three arms", "twelve units in strata", "ten clusters"]),
}
# By name: each wave's number of units and keywords.
WAVES = {
    "two waves": [(40, {}), (50, {})],
    "three waves": [(30, {"acceptance": 0.2}), (32, {"acceptance": 0.1}), (34, {"acceptance": 0.05})],
    "waves of three arms": [(45, {"arms": ARMS, "acceptance": 0.1}), (48, {"acceptance": 0.1})],
    "waves of a factorial": [(40, {"factors": FACTORS, "acceptance": 0.1}), (44, {"acceptance": 0.1})],
    "waves that keep their shares": [(40, {"n_treated": 10}), (48, {})],
    "waves in strata": [(40, {"strata": groups([16, 24])}), (42, {"strata": groups([20, 22])})],
    "waves of clusters": [(40, {"clusters": groups([2, 3] * 8)}), (50, {"clusters": 100 + groups([2, 3] * 10)})],
    "a complete wave first": [(40, {"criterion": "complete"}), (50, {})],
    "a complete wave last": [(40, {}), (50, {"criterion": "complete"})],
    "a wave too small for its bound": [(40, {"criterion": "complete"}), (4, {})],
}


def _laid_out(layout, **rule):
    n, keywords = LAYOUTS[layout]
    return [(covariates(n), keywords | rule)]


def trials():
    """By name: X and the keywords of `Design`, for each wave."""
    found = {layout: _laid_out(layout, acceptance=0.1) for layout in LAYOUTS}
    for layout in ("three arms", "strata", "clusters", "few clusters", "split plot"):
        found[f"{layout}: default rule"] = _laid_out(layout)
    for criterion, options in CRITERIA.items():
        for layout in ("three arms", "strata", "arms, strata and clusters", "split plot"):
            found[f"{layout}: {criterion}"] = _laid_out(layout, criterion=criterion, acceptance=0.1, **options)
    for layout in ("factorial", "three factors", "split plot"):
        found[f"{layout}: effect_tiers"] = _laid_out(layout, criterion="effect_tiers", acceptance=0.1)
    found["factorial: own effect_tiers"] = _laid_out(
        "factorial", criterion="effect_tiers", tiers=[["price"], ["reminder"]], tier_acceptance=[0.2, 0.5, 1]
    )
    for sampler, (options, layouts) in SAMPLERS.items():
        for layout in layouts:
            found[f"{layout}: {sampler}"] = _laid_out(layout, sampler=sampler, acceptance=0.1, **options)
    for sampler in ("best", "pair_switching", "local_search"):
        found[f"three arms: every_pair, {sampler}"] = _laid_out(
            "three arms", criterion="every_pair", sampler=sampler, acceptance=0.1
        )
    for threshold in ("chi2", "monte_carlo", 3.0):
        for layout in ("three arms", "clusters"):
            found[f"{layout}: threshold {threshold}"] = _laid_out(layout, threshold=threshold, acceptance=0.1)

    found["strata from a column"] = [(table(80, gaps=0), {"strata": "site"})]
    found["crossed strata"] = [(table(80, gaps=0).assign(sex=["f", "m"] * 40), {"strata": ["site", "sex"]})]
    for indicators in ("auto", "all"):
        keywords = {"missing_indicators": indicators, "acceptance": 0.1}
        found[f"gaps, {indicators} indicators"] = [(table(80, gaps=2), keywords | {"n_treated": 20})]
        found[f"gaps in three arms, {indicators} indicators"] = [(table(80, gaps=2), keywords | {"arms": 3})]
    for name, waves in WAVES.items():
        found[name] = [(covariates(n), keywords) for n, keywords in waves]
    return found


@cache
def enrolled(name):
    """The last wave's design, and every wave's assignment from seed 1, earliest first."""
    after = None
    assignments = []
    for X, keywords in trials()[name]:
        design = rerand.Design(X, after=after, **keywords)
        z = design.draw(rng=1)
        assignments.append(z)
        after = (design, z)
    return design, np.concatenate(assignments)


def assignments_of(name):
    """As text: everyone's from seed 1, then two more of the last wave."""
    design, z = enrolled(name)
    return ["".join(map(str, row)) for row in (z, *design.draw(2, rng=2024))]
