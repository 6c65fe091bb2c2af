"""The sharp null hypothesis of a contrast, and the assignments that can judge it."""

from dataclasses import dataclass

import numpy as np

from rerand._columns import centre_within
from rerand._types import Array
from rerand.design.redrawing import Redrawing, partners
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment.analysis.scales.difference import dose_of
from rerand.experiment.design.checked_assignment import Trial

Source = Scheme | Waves | Redrawing


@dataclass(frozen=True)
class SharpNull:
    """That an effect τ adds τ·dose to every outcome. Its test draws from `source`, and moves arms to their `partner`.

    Where no arms can be held fixed, there are no partners and the test is not exact: the arms' other differences are
    set to their estimates, and everything is redrawn. Studentized, that is valid in large samples (Wu and Ding, 2021).
    """

    trial: Trial
    weights: Array
    source: Source
    partner: Array | None

    @classmethod
    def of(cls, trial: Trial, weights: Array) -> "SharpNull":
        scheme = trial.mechanism.scheme
        partner = partners(trial.base, weights)
        if len(weights) == 2:
            return cls(trial, weights, scheme, partner)
        if partner is not None and isinstance(scheme, Scheme) and scheme.is_uniform:
            z = trial.base.people.to_units(trial.z)
            key = z.tobytes(), partner.tobytes()
            redrawing = trial.mechanism.remembered("redrawing", key, lambda: Redrawing.of(scheme, z, partner))
            if redrawing.census.failure is None:
                return cls(trial, weights, redrawing, partner)
        return cls(trial, weights, scheme, None)

    @property
    def is_exact(self) -> bool:
        return self.partner is not None

    @property
    def z(self) -> Array:
        """The observed assignment of the units."""
        return self.trial.base.people.to_units(self.trial.z)

    @property
    def mirror(self) -> Array:
        """That with partners exchanged."""
        return self.z if self.partner is None else self.partner[self.z]

    def blocks(self) -> Array:
        """A code for each person that no redrawing changes, or −1 for those who stay outside the contrast."""
        stratum = self.trial.base.stratum_of_people
        if self.partner is None:
            return stratum
        z = self.trial.z.astype(np.intp)
        return np.where(self.weights[z] != 0, stratum * len(self.weights) + np.minimum(z, self.partner[z]), -1)

    def as_tested(self, y: Array, x: Array) -> Array:
        """An exact test has no use for the arms outside the contrast. Any other takes out their estimated effects."""
        z = self.trial.z
        if self.is_exact:
            return np.where(self.weights[z] != 0, y, np.nan)
        effects = self._effects_of_arms(y, x)
        return y - (effects - dose_of(self.weights) * (self.weights @ effects))[z]

    def _effects_of_arms(self, y: Array, x: Array) -> Array:
        """Against the first, by least squares within strata."""
        arms = len(self.weights)
        seen = ~np.isnan(y)
        columns = np.column_stack([y, self.trial.z[:, None] == np.arange(1, arms), x])[seen]
        columns = centre_within(self.trial.base.stratum_of_people[seen], columns)
        slopes = np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
        return np.r_[0, slopes[: arms - 1]]
