"""Samplers that walk from a complete randomization to an acceptable one by swapping units.

Neither is uniform on the acceptable set. `units` lists the treated first, and `sums` is weights′z.
"""

import numpy as np

from rerand._compiled import random
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.design.rejection import score_of
from rerand.design.rule import Rule


def pair_switching(rule: Rule, seed: int, budget: int, gamma: float) -> tuple[Array | None, int]:
    """Zhu and Liu: swap a random pair with probability min(1, (score / new score)^γ)."""
    return _result(rule, *_switch_pairs(rule.weights, rule.ends, rule.n_treated, random.start(seed), budget, gamma))


def local_search(rule: Rule, seed: int, budget: int) -> tuple[Array | None, int]:
    """Lu and others: pass over disjoint pairs, keep improving swaps, and force one if a pass has none."""
    return _result(rule, *_search_locally(rule.weights, rule.ends, rule.n_treated, random.start(seed), budget))


def _result(rule: Rule, units: Array, score: float, scored: int) -> tuple[Array | None, int]:
    z = np.zeros(rule.n, dtype=np.int8)
    z[units[: rule.n_treated]] = 1
    return (z if score <= 1 else None), scored


@inline
def _randomize(weights: Array, units: Array, n_treated: int, sums: Array, state: Array) -> None:
    random.shuffle(state, units)
    for unit in units[:n_treated]:
        for column in range(len(sums)):
            sums[column] += weights[unit, column]


@inline
def _swap(weights: Array, ends: Array, units: Array, sums: Array, treated: int, control: int) -> float:
    """Swap two places and return the new score. A second call undoes it."""
    leaving, joining = weights[units[treated]], weights[units[control]]
    for column in range(len(sums)):
        sums[column] += joining[column] - leaving[column]
    units[treated], units[control] = units[control], units[treated]
    return score_of(sums, ends)


@kernel
def _switch_pairs(
    weights: Array, ends: Array, n_treated: int, state: Array, budget: int, gamma: float
) -> tuple[Array, float, int]:
    units, sums = np.arange(len(weights)), np.zeros(weights.shape[1])
    _randomize(weights, units, n_treated, sums, state)
    score, scored = score_of(sums, ends), 1
    while score > 1 and scored < budget:
        treated = random.below(state, n_treated)
        control = n_treated + random.below(state, len(units) - n_treated)
        proposed = _swap(weights, ends, units, sums, treated, control)
        scored += 1
        if random.uniform(state) <= (score / proposed) ** gamma:
            score = proposed
        else:
            _swap(weights, ends, units, sums, treated, control)
    return units, score, scored


@kernel
def _search_locally(weights: Array, ends: Array, n_treated: int, state: Array, budget: int) -> tuple[Array, float, int]:
    units, sums = np.arange(len(weights)), np.zeros(weights.shape[1])
    _randomize(weights, units, n_treated, sums, state)
    score, scored = score_of(sums, ends), 1
    while score > 1 and scored < budget:
        before = score
        for pair in range(min(n_treated, len(units) - n_treated)):
            proposed = _swap(weights, ends, units, sums, pair, n_treated + pair)
            scored += 1
            if proposed < score * (1 - 1e-9):
                score = proposed
                if score <= 1:
                    return units, score, scored
            else:
                _swap(weights, ends, units, sums, pair, n_treated + pair)
        random.shuffle(state, units[:n_treated])
        random.shuffle(state, units[n_treated:])
        if score == before:
            score = _swap(weights, ends, units, sums, 0, n_treated)
            scored += 1
    return units, score, scored
