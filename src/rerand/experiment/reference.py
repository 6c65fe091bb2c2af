"""The assignments with which an interval compares the observed one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rerand._streams import stream_seed
from rerand._types import Array
from rerand.experiment.mechanism import Mechanism

_MOST_LISTED = 2000
# Fewer draws as each costs more. The test is exact with any number; more only sharpen it.
_DRAWS_BY_COST = ((4e4, 999), (5e6, 499), (math.inf, 199))
_MOST_COST = 1e10  # about 20 seconds


@dataclass(frozen=True)
class Reference:
    """With the observed assignment there are `count` + 1, and if `exact` they are all that the design can draw."""

    assignments: Iterable[Array]  # matrices of them
    count: int
    exact: bool
    affordable: bool


def reference_for(mechanism: Mechanism, z: Array, covariates: int, alpha: float, seed: int) -> Reference:
    scheme = mechanism.scheme
    listed = scheme.census.listed
    if scheme.sampler.law == "uniform" and listed is not None and len(listed) <= max(_MOST_LISTED, 100 / alpha):
        others = listed[(listed != z).any(axis=1)]
        return Reference([others], len(others), exact=True, affordable=True)
    cost = max(scheme.n, 64) * (scheme.census.tries + 20 + covariates**2 / 4)
    count = next(draws for most, draws in _DRAWS_BY_COST if cost <= most)
    if 2 / (count + 1) > alpha:
        count = math.ceil(10 / alpha)
    # Keyed by z, so that the luck of one set of draws does not hold for every experiment under a design.
    own_seed = stream_seed("reference", seed, np.packbits(z).tobytes().hex())
    return Reference(mechanism.remembered_draws(count, own_seed), count, False, count * cost <= _MOST_COST)
