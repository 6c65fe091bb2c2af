"""The paper's populations: equicorrelated normal covariates and an additive outcome."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rerand._types import Array
from rerand.study.dgps import groups
from rerand.study.dgps.base import AssumedEffect, Population, numbered
from rerand.study.fields import Count, Number


def piecewise(x: Array) -> Array:
    """The paper's g."""
    return np.where(x < -1, x + 0.4, np.where(x < 1, x**2 - 1.6, np.sin(x) - 1.45))


class Gaussian(AssumedEffect):
    """Y(0) = Σⱼ wⱼ·g(Xⱼ) + δ, where the SD of δ is `noise` times that of the sum.

    A stratum's people share `stratum_share` of the variance of each covariate and of δ, and a cluster's `icc`.
    """

    covariates: Annotated[Count, Field(le=1000)]
    correlation: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    response: Literal["linear", "piecewise"] = "linear"
    weights: list[Number] | None = None
    noise: Annotated[Number, Field(ge=0)] = 1.0
    strata: Count | None = None
    stratum_share: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    cluster_size: Annotated[Number, Field(gt=1)] | None = None
    cluster_size_cv: Annotated[Number, Field(ge=0, le=2)] = 0.0
    icc: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    def groups(self) -> list[str]:
        return [name for name, given in (("stratum", self.strata), ("cluster", self.cluster_size)) if given]

    def sources(self) -> list[str]:
        if (self.stratum_share and not self.strata) or ((self.icc or self.cluster_size_cv) and not self.cluster_size):
            raise ValueError("stratum_share needs strata, and icc and cluster_size_cv need cluster_size")
        if self.stratum_share + self.icc >= 1:
            raise ValueError("stratum_share and icc must add up to less than 1")
        if self.weights is not None and (len(self.weights) != self.covariates or not any(self.weights)):
            raise ValueError(f"weights needs {self.covariates} numbers, one a covariate, and not all 0")
        return numbered(self.covariates)

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        stratum, cluster = groups.made_up(n, self.strata, self.cluster_size, self.cluster_size_cv, rng)

        def normal(*columns: int) -> Array:
            values = (1 - self.stratum_share - self.icc) ** 0.5 * rng.standard_normal((n, *columns))
            for group, share in ((stratum, self.stratum_share), (cluster, self.icc)):
                if group is not None:
                    values += share**0.5 * rng.standard_normal((group.max() + 1, *columns))[group]
            return values

        shared = normal(1)
        own = normal(self.covariates)
        x = self.correlation**0.5 * shared + (1 - self.correlation) ** 0.5 * own
        # Not a matrix product: its last bit varies with the processor, and a forest's ties turn on that bit.
        signal = (self._terms(x) * self._weights()).sum(axis=1)
        population = self.with_effect(x, signal + self.noise * signal.std(ddof=1) * normal(), rng)
        return replace(population, stratum=stratum, cluster=cluster)

    def conditional_means(self, x: Array, given: list[int]) -> tuple[Array, Array]:
        # Given k covariates, each of the others is normal with the same mean and variance.
        pull = self.correlation / (1 + (len(given) - 1) * self.correlation)
        mean = pull * x[:, given].sum(axis=1)
        sd = (1 - len(given) * pull * self.correlation) ** 0.5
        nodes = np.linspace(-6, 6, 601)
        masses = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        grid = np.linspace(mean.min(), mean.max(), 500)
        hidden_term = np.interp(mean, grid, self._terms(grid[:, None] + sd * nodes) @ masses)
        known = np.isin(np.arange(self.covariates), given)
        control = np.where(known, self._terms(x), hidden_term[:, None]) @ self._weights()
        return control, control + np.where(known, x, mean[:, None]) @ self.slopes()

    def _terms(self, x: Array) -> Array:
        return piecewise(x) if self.response == "piecewise" else x

    def _weights(self) -> Array:
        return np.ones(self.covariates) if self.weights is None else np.array(self.weights)
