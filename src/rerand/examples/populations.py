"""Populations for `config/estimands.yaml` and `config/interference.yaml`."""

from collections.abc import Callable

import numpy as np

_PREDICTORS = 4
_SCORE_CUTS = (-0.6, 0.0, 0.6)  # in its standard deviations
_Outcomes = Callable[[np.ndarray], np.ndarray]


def with_a_subgroup(n: int, rng: np.random.Generator, noise: float = 0.5) -> tuple[np.ndarray, ...]:
    """Y(0) is a score plus noise. The effect is 1 in a subgroup of 40%, and 0.5 elsewhere.

    x1 to x4 are independent normal, and the score is their sum, scaled to a standard deviation of 1.
    x5 marks the subgroup.
    x6 to x8 say whether the score is below each of three cuts around its median.
    x9 to x12 are x1 to x4 in the subgroup, and 0 elsewhere.
    """
    predictors = rng.standard_normal((n, _PREDICTORS))
    score = predictors.sum(axis=1) / np.sqrt(_PREDICTORS)
    is_member = rng.permutation(n) < 0.4 * n
    x = np.column_stack([predictors, is_member, score[:, None] < _SCORE_CUTS, predictors * is_member[:, None]])
    y0 = score + noise * rng.standard_normal(n)
    return x, y0, y0 + 0.5 + 0.5 * is_member


def on_a_ring(
    n: int, rng: np.random.Generator, spillover: float = 0.0, estimand: str = "total", cluster_size: int = 10
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, _Outcomes]:
    """People sit on a ring, and clusters are arcs of it. Neighbours are alike in four covariates and in the noise.

    Treatment adds 1 to one's own outcome. It also adds `spillover` times the share treated among one's four nearest
    neighbours. The `total` effect is that of treating everyone rather than nobody. The `direct` effect is that of
    one's own treatment, with everyone else's held fixed.
    """
    if estimand not in ("total", "direct"):
        raise ValueError(f"the estimand is total or direct, not '{estimand}'")
    independent = rng.standard_normal((n, _PREDICTORS + 1))
    alike = (independent + 4 * _mean_of_neighbours(independent)) / np.sqrt(5)
    x = alike[:, :_PREDICTORS]
    untreated = x.sum(axis=1) / np.sqrt(_PREDICTORS) + 0.5 * alike[:, -1]

    def outcomes(z: np.ndarray) -> np.ndarray:
        return untreated + z + spillover * _mean_of_neighbours(z)

    treated = outcomes(np.ones(n)) if estimand == "total" else untreated + 1
    return x, untreated, treated, np.arange(n) // cluster_size, outcomes


def _mean_of_neighbours(values: np.ndarray) -> np.ndarray:
    return np.mean([np.roll(values, step, axis=0) for step in (-2, -1, 1, 2)], axis=0)
