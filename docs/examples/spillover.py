"""A population whose units affect their neighbours. `spillover.yaml` runs it."""

import numpy as np


def with_spillover(n, rng, spillover):
    x = rng.normal(size=(n, 2))
    untreated = x.sum(axis=1) + rng.normal(size=n)

    def outcomes(z):
        return untreated + z + spillover * np.roll(z, 1)

    return x, outcomes(np.zeros(n)), outcomes(np.ones(n)), outcomes
