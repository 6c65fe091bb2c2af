"""An estimator's variance under a design, from a few pilot fits. `docs/methods.md` derives the rules.

To first order, an estimator's error is the contrast of one column: what its fit leaves of the outcomes. What a design
does to a given column is known, or cheap to find. So one fit serves every design.

A contrast is held as its *root*, from `Base.root`: its squares add up to its variance under plain randomization.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rerand._columns import TINY, centre_within
from rerand._streams import stream, stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.scheme import Scheme
from rerand.estimators import paths
from rerand.estimators.cross_fitting import cross_fit
from rerand.estimators.sample import Sample
from rerand.inference.asymptotics import with_table
from rerand.inference.distributions import SphericalDistribution
from rerand.learners.linear import Span
from rerand.study.jobs import Cell, Job
from rerand.study.kept import KeptPredictions
from rerand.study.methods import Assignment, ByFunction, BySampler, estimator_of
from rerand.study.populations import Population
from rerand.study.simulation import Columns, adjusted_columns
from rerand.study.user_functions import failure_of

Contrast = tuple[float, ...]
_MOST_SHARE_BALANCED = 0.25  # of the imbalance's dimensions, beyond which only a spherical distribution is trusted


@dataclass(frozen=True, eq=False)
class _Fit:
    root: Array  # of the contrast of what it leaves of the outcomes
    contrast: Contrast
    fold: Array | None = None  # each unit's, if a learner was cross-fitted
    regressors: Array | None = None  # of a last step of least squares
    span: Array | None = None  # orthonormal roots of the regressors' contrasts


class Pilots:
    """Fits on plain randomizations of one population. Designs with the same strata and clusters share them."""

    def __init__(self, job: Job, population: Population, base: Base, key: int, kept: KeptPredictions | None) -> None:
        self.job = job
        self.population = population
        self.base = base
        self.key = key
        self._scheme = Scheme(population.x[:, :0], base, criterion="complete")
        self._estimator = cache(partial(_estimator, job, kept))
        self.assignment = cache(self._assign)
        self._columns = cache(self._select)
        self._of_learner = cache(self._fit_learner)
        self._of_lin = cache(lambda columns, contrast: self._fit_linearly(population.x[:, list(columns)], contrast))

    def fit(self, scenario: str, estimator: str, pilot: int) -> _Fit:
        spec = self.job.estimators[estimator]
        columns = self._columns(scenario, pilot) if spec.traits.adjusts else ()
        contrast = self._contrast(scenario)
        return (
            self._of_learner(estimator, columns, contrast, pilot) if spec.learner else self._of_lin(columns, contrast)
        )

    def observe(self, assignment: Assignment, contrast: Contrast) -> Sample:
        y = self.population.observed(assignment.z)
        return Sample(y, assignment.z, assignment.base, np.array(contrast), np.empty((self.base.units, 0)))

    def _assign(self, pilot: int) -> Assignment:
        z, _ = self._scheme.draw(partial(stream_seed, self.key), pilot)
        return Assignment(self.base.people.from_units(z), self.base, None)

    def _contrast(self, scenario: str) -> Contrast:
        return tuple(self.job.scenarios[scenario].weights(self.job.arm_count))

    def _select(self, scenario: str, pilot: int) -> Columns:
        spec = self.job.scenarios[scenario]
        if spec.stepwise is None:
            return tuple(spec.adjust)
        sample = self.observe(self.assignment(pilot), self._contrast(scenario))
        return adjusted_columns(spec, sample, self.population.x[:, spec.adjust], (self.key, pilot))

    def _fit_learner(self, name: str, columns: Columns, contrast: Contrast, pilot: int) -> _Fit:
        estimator = self._estimator(name)
        assert estimator.learner is not None
        x = self.population.x.take(columns, axis=1)
        sample = self.observe(self.assignment(pilot), contrast)
        folds = paths.random_folds(sample, self.job.folds, stream(self.key, pilot, "folds"))
        seed = stream_seed(self.key, pilot, "fit", name)
        fold = self.base.people.to_units(folds.labels)
        if estimator.calibrate:
            return self._fit_linearly(estimator.regressors(sample, x, folds, seed), contrast, fold)
        held_out = cross_fit(sample, x, estimator.learner, folds, seed)
        residuals = centre_within(folds.labels, self.population.outcomes(len(contrast)) - held_out.predictions.T)
        return _Fit(self._root(self.base.people.totals(residuals), contrast), contrast, fold)

    def _fit_linearly(self, x: Array, contrast: Contrast, fold: Array | None = None) -> _Fit:
        """Least squares on the whole population, with each arm's own slopes."""
        base = self.base
        outcomes = self.population.outcomes(len(contrast))
        totals = base.people.totals(outcomes - outcomes.mean(axis=0))
        if not x.shape[1]:
            return _Fit(self._root(totals, contrast), contrast, fold)
        basis = Span(centre_within(base.stratum, base.covariates(x)[:, : x.shape[1] + bool(base.groups)])).basis
        if basis.shape[1] + 2 >= base.counts.sum(axis=0)[np.array(contrast) != 0].min():
            raise FloatingPointError("least squares has no finite variance with so few units in an arm")
        span = base.root((contrast / base.p)[:, :, None] * basis[:, None])
        residuals = totals - basis @ (basis.T @ totals)
        return _Fit(self._root(residuals, contrast), contrast, fold, x, span / np.linalg.norm(span, axis=0))

    def _root(self, totals: Array, contrast: Contrast) -> Array:
        return self.base.root((totals * contrast / self.base.p)[:, :, None])[:, 0]


def _estimator(job: Job, kept: KeptPredictions | None, name: str) -> paths.Estimator:
    estimator = estimator_of(job.estimators[name], job.engine)
    assert estimator.learner is not None
    return replace(estimator, learner=kept.around(estimator.learner, job, name)) if kept else estimator


class _Error(NamedTuple):
    """An estimator's error: a contrast, and a further part that is uncorrelated with every contrast."""

    root: Array
    further: Array  # weights of the units, scaled so that their squares add up to that part's variance
    shortfall: float = 0.0  # one pilot may put that variance below 0, and this keeps its mean right
    fold: Array | None = None


class PilotedDesign:
    """A design on one population and one set of balanced columns. Without theory, a pilot has a `batch` of draws."""

    def __init__(self, job: Job, pilots: Pilots, columns: Columns, key: int, batch: int) -> None:
        self.pilots = pilots
        self.base = pilots.base
        self.batch = batch
        self._assigner: BySampler | ByFunction | None = None
        self._covariance_parts = None
        if job.design.criterion != "complete":
            self._assigner = (ByFunction if job.design.function else BySampler)(job, pilots.population, [*columns], key)
            self._covariance_parts = self._from_asymptotics(self._assigner)
        self._assignment = cache(self._assign)
        self._scores = cache(self._score_batch)
        self._error = cache(self._error_of)
        self._imbalance = cache(lambda fit, pilot: np.trace(self._covariance(fit.span, fit.span, pilot)))

    def covariance(self, cells: Sequence[Cell], pilot: int, other_pilot: int) -> Array:
        """Of the errors of these (scenario, estimator), as one pilot has it. It is NaN for those that failed."""
        errors, others = ([self._error_in(cell, one) for cell in cells] for one in (pilot, other_pilot))
        roots = np.column_stack([error.root for error in errors])
        further = np.column_stack([error.further for error in errors])
        covariance = self._covariance(roots, roots, pilot) + further.T @ further
        covariance -= np.diag([error.shortfall for error in errors])
        fold = next((error.fold for error in errors if error.fold is not None), None)
        if fold is None or self._assigner is None:
            return covariance
        other_roots = np.column_stack([error.root for error in others])
        moved = (other_roots - roots) * [error.fold is not None for error in errors]
        fitted_noise = self._fitted_noise(moved, other_roots, fold, pilot)
        return covariance + fitted_noise + fitted_noise.T

    def _fitted_noise(self, moved: Array, roots: Array, fold: Array, pilot: int) -> Array:
        """The covariance of the contrasts of the noise and of the fit to it.

        A fixed column has that covariance, but a real fit has not: each arm's own level takes up its mean noise.
        How the fits follow the noise shows in how they `moved` from another split, which left these `roots`.
        """
        count = fold.max() + 1
        total = np.zeros((roots.shape[1], roots.shape[1]))
        for is_inside in fold == np.arange(count)[:, None]:
            held_out = self._weighted(moved, is_inside)
            trained_on = self._weighted(roots, 1 - count * is_inside)
            total += self._covariance(held_out, trained_on, pilot) - held_out.T @ trained_on
        return total

    def _weighted(self, roots: Array, by_unit: Array) -> Array:
        weighted = roots.reshape(len(by_unit), -1) * by_unit[:, None]
        has_strata = len(self.base.counts) > 1
        centred = centre_within(self.base.stratum, weighted) if has_strata else weighted - weighted.mean(axis=0)
        return centred.reshape(roots.shape)

    def _error_in(self, cell: Cell, pilot: int) -> _Error:
        try:
            return self._error(self.pilots.fit(*cell, pilot), pilot)
        except Exception as error:
            failure_of(error)
            return _Error(np.full(self.base.p.size, math.nan), np.zeros(self.base.units))

    def _error_of(self, fit: _Fit, pilot: int) -> _Error:
        """Least squares stretches its residuals' contrast, and pays for extrapolating across the imbalance."""
        if fit.regressors is None:
            return _Error(fit.root, np.zeros(self.base.units), fold=fit.fold)
        if isinstance(assignment := self._assignment(pilot), str):
            raise FloatingPointError(assignment)
        weights = paths.lin_weights(self.pilots.observe(assignment, fit.contrast), fit.regressors) * self.base.sizes
        z = self.base.people.to_units(assignment.z)
        unadjusted = (fit.contrast / assignment.base.p)[np.arange(len(z)), z] * self.base.sizes
        inflation = (weights @ weights) / (unadjusted @ unadjusted)
        imbalance = self._imbalance(fit, 0 if self._covariance_parts or not self._assigner else pilot)
        stretch = 1 / (1 - imbalance / (self.base.units - len(self.base.counts)))
        variance = (
            (inflation - stretch) * stretch * self._covariance(fit.root[:, None], fit.root[:, None], pilot).item()
        )
        further = (weights - unadjusted) / max(np.linalg.norm(weights - unadjusted), TINY) * abs(variance) ** 0.5
        return _Error(stretch * fit.root, further, further @ further - variance, fit.fold)

    def _covariance(self, first: Array, second: Array, pilot: int) -> Array:
        """Of two sets of contrasts under this design, from their roots."""
        if self._assigner is None:
            return first.T @ second
        if self._covariance_parts is None:
            return (self._scores(pilot) @ first).T @ (self._scores(pilot) @ second)
        axes, change, elsewhere = self._covariance_parts
        return elsewhere * first.T @ second + (axes.T @ first).T @ change @ (axes.T @ second)

    def _from_asymptotics(self, assigner: BySampler | ByFunction) -> tuple[Array, Array, float] | None:
        """The balanced directions, how their covariance differs from that elsewhere, and the variance elsewhere.

        Every assignment has the same length, so what the balanced directions lose goes to the others.
        """
        design = with_table(assigner.asymptotics, self.base)
        if not design.known or design.imbalance is None:
            return None
        free = self.base.freedom
        balanced = design.imbalance.shape[2]
        if not isinstance(design.distribution, SphericalDistribution) and balanced > _MOST_SHARE_BALANCED * free:
            return None
        covariance = design.distribution.covariance(balanced)
        elsewhere = (free - np.trace(covariance)) / (free - balanced)
        return self.base.root(design.imbalance), covariance - elsewhere * np.eye(balanced), elsewhere

    def _assign(self, pilot: int, number: int = 0) -> Assignment | str:
        if self._assigner is None:
            return self.pilots.assignment(pilot)
        return self._assigner.assign(2 * (pilot * self.batch + number))  # an odd one may mirror the one before

    def _score_batch(self, pilot: int) -> Array:
        """A row for each assignment. Times a column's root, they give its contrasts, centred and scaled."""
        base = self.base
        drawn = [self._assign(pilot, number) for number in range(self.batch)]
        z = np.array([assignment.z for assignment in drawn if isinstance(assignment, Assignment)])
        if len(z) < 2:
            return np.full((1, base.p.size), math.nan)
        is_chosen = base.people.to_units(z)[:, :, None] == np.arange(len(base.arms))
        sizes = base.counts.sum(axis=1)[base.stratum, None]
        scores = (is_chosen - is_chosen.mean(axis=0)) / np.sqrt(base.p * sizes / (sizes - 1))
        return scores.reshape(len(z), -1) / math.sqrt(len(z) - 1)
