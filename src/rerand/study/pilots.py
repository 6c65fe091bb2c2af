"""An estimator's variance under a design, from a few pilot fits. `docs/methods.md` derives the rules.

To first order, an estimator's error is the contrast of one column: what its fit leaves of the outcomes. What a design
does to a given column is known, or cheap to find. So one fit serves every design.

A column is held as its *terms*: each unit's part in the contrast, in each arm that it might get.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rerand._columns import centre_within
from rerand._streams import stream, stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.scheme import Scheme
from rerand.estimators import paths
from rerand.estimators.cross_fitting import calibration_columns, cross_fit
from rerand.estimators.sample import Sample
from rerand.inference.design_law import with_table
from rerand.inference.laws import SphericalLaw
from rerand.learners.linear import Span
from rerand.study.jobs import Job
from rerand.study.methods import Assignment, ByFunction, BySampler, estimator_of
from rerand.study.populations import Population
from rerand.study.simulation import Columns, adjusted_columns

Contrast = tuple[float, ...]
_MOST_SHARE_BALANCED = 0.25  # of the imbalance's dimensions, beyond which only a spherical law is trusted


@dataclass(frozen=True, eq=False)
class _Fit:
    terms: Array  # of what it leaves of the outcomes
    contrast: Contrast
    fold: Array | None = None  # each unit's, if a learner was cross-fitted
    regressors: Array | None = None  # of a last step of least squares
    span: Array | None = None  # orthonormal roots of the regressors' contrasts


class Pilots:
    """Fits on plain randomizations of one population. Designs with the same strata and clusters share them."""

    def __init__(self, job: Job, population: Population, base: Base, key: int) -> None:
        self.job = job
        self.population = population
        self.base = base
        self.key = key
        self._scheme = Scheme(population.x[:, :0], base, criterion="complete")
        self._estimator = cache(lambda name: estimator_of(job.estimators[name], job.engine))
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
        held_out = cross_fit(sample, x, estimator.learner, folds, stream_seed(self.key, pilot, "fit", name))
        fold = self.base.people.to_units(folds.labels)
        if estimator.calibrate:
            kept = x if estimator.calibrate == "covariates" else x[:, :0]
            return self._fit_linearly(np.hstack([kept, calibration_columns(held_out, kept)]), contrast, fold)
        residuals = centre_within(folds.labels, self.population.outcomes(len(contrast)) - held_out.predictions.T)
        return _Fit(self.base.people.totals(residuals) * contrast / self.base.p, contrast, fold)

    def _fit_linearly(self, x: Array, contrast: Contrast, fold: Array | None = None) -> _Fit:
        """Least squares on the whole population, with each arm's own slopes."""
        base = self.base
        outcomes = self.population.outcomes(len(contrast))
        totals = base.people.totals(outcomes - outcomes.mean(axis=0))
        scale = contrast / base.p
        if not x.shape[1]:
            return _Fit(totals * scale, contrast, fold)
        basis = Span(centre_within(base.stratum, base.covariates(x)[:, : x.shape[1] + bool(base.groups)])).basis
        if basis.shape[1] + 2 >= base.counts.sum(axis=0)[np.array(contrast) != 0].min():
            raise FloatingPointError("least squares has no finite variance with so few units in an arm")
        span = base.root(scale[:, :, None] * basis[:, None])
        residuals = totals - basis @ (basis.T @ totals)
        return _Fit(residuals * scale, contrast, fold, x, span / np.linalg.norm(span, axis=0))


class _Error(NamedTuple):
    """An estimator's error: the contrast of some terms, and a part that is uncorrelated with every contrast."""

    terms: Array
    further_variance: float = 0.0
    further_weights: Array | None = None  # by which that part comes from the units' residuals


class PilotedDesign:
    """A design on one population and one set of balanced columns. Without a law, each pilot has a `batch` of draws."""

    def __init__(self, job: Job, pilots: Pilots, columns: Columns, key: int, batch: int) -> None:
        self.pilots = pilots
        self.base = pilots.base
        self.batch = batch
        self._assigner: BySampler | ByFunction | None = None
        self._law = None
        if job.design.criterion != "complete":
            self._assigner = (ByFunction if job.design.function else BySampler)(job, pilots.population, [*columns], key)
            self._law = self._from_law(self._assigner)
        self._assignment = cache(self._assign)
        self._scores = cache(self._score_batch)
        self._error = cache(self._error_of)
        self._imbalance = cache(lambda fit, pilot: self._product(fit.span, fit.span, pilot))

    def mean_square(self, cells: Sequence[tuple[str, str]], pilot: int, other_pilot: int) -> float:
        """Of the error in one (scenario, estimator), or of the difference of two."""
        fits = [self.pilots.fit(*cell, pilot) for cell in cells]
        errors = [self._error(fit, pilot) for fit in fits]
        terms = _difference([error.terms for error in errors])
        root = self.base.root(terms[:, :, None])
        value = self._product(root, root, pilot) + _further_variance(errors)
        fold = next((fit.fold for fit in fits if fit.fold is not None), None)
        if fold is None or self._assigner is None:
            return value
        others = [self._error(self.pilots.fit(*cell, other_pilot), other_pilot).terms for cell in cells]
        return value + 2 * self._fitted_noise(terms, _difference(others), fold, pilot)

    def _fitted_noise(self, terms: Array, other_terms: Array, fold: Array, pilot: int) -> float:
        """The covariance of the contrasts of the noise and of the fit to it.

        A fixed column has that covariance, but a real fit has not: each arm's own level takes up its mean noise.
        How the fits follow the noise shows in how they differ between two splits.
        """
        count = fold.max() + 1
        is_inside = (fold[:, None] == np.arange(count))[:, None]
        moved = self.base.root((other_terms - terms)[:, :, None] * is_inside)
        trained_on = self.base.root(other_terms[:, :, None] * (1 - count * is_inside))
        return self._product(moved, trained_on, pilot) - float(np.vdot(moved, trained_on))

    def _error_of(self, fit: _Fit, pilot: int) -> _Error:
        """Least squares stretches its residuals' contrast, and pays for extrapolating across the imbalance."""
        if fit.regressors is None:
            return _Error(fit.terms)
        assignment = self._assignment(pilot)
        weights = paths.lin_weights(self.pilots.observe(assignment, fit.contrast), fit.regressors) * self.base.sizes
        z = self.base.people.to_units(assignment.z)
        unadjusted = (fit.contrast / assignment.base.p)[np.arange(len(z)), z] * self.base.sizes
        inflation = (weights @ weights) / (unadjusted @ unadjusted)
        imbalance = self._imbalance(fit, 0 if self._law or not self._assigner else pilot)
        stretch = 1 / (1 - imbalance / (self.base.units - len(self.base.counts)))
        root = self.base.root(fit.terms[:, :, None])
        further = (inflation - stretch) * stretch * self._product(root, root, pilot)
        return _Error(stretch * fit.terms, further, weights - unadjusted)

    def _product(self, first: Array, second: Array, pilot: int) -> float:
        """The covariance of two contrasts under this design, from their roots. Those of several columns add up."""
        if self._assigner is None:
            return float(np.vdot(first, second))
        if self._law is None:
            return float(np.vdot(self._scores(pilot) @ first, self._scores(pilot) @ second))
        axes, change, elsewhere = self._law
        return float(elsewhere * np.vdot(first, second) + np.vdot(axes.T @ first, change @ (axes.T @ second)))

    def _from_law(self, assigner: BySampler | ByFunction) -> tuple[Array, Array, float] | None:
        """The balanced directions, how their covariance differs from that elsewhere, and the variance elsewhere.

        Every assignment has the same length, so what the balanced directions lose goes to the others.
        """
        design = with_table(assigner.law, self.base)
        if not design.known or design.imbalance is None:
            return None
        free = self.base.freedom
        balanced = design.imbalance.shape[2]
        if not isinstance(design.law, SphericalLaw) and balanced > _MOST_SHARE_BALANCED * free:
            return None
        covariance = design.law.covariance(balanced)
        elsewhere = (free - np.trace(covariance)) / (free - balanced)
        return self.base.root(design.imbalance), covariance - elsewhere * np.eye(balanced), elsewhere

    def _assign(self, pilot: int, number: int = 0) -> Assignment:
        if self._assigner is None:
            return self.pilots.assignment(pilot)
        assignment = self._assigner.assign(2 * (pilot * self.batch + number))  # an odd one may mirror the one before
        if isinstance(assignment, str):
            raise FloatingPointError(assignment)
        return assignment

    def _score_batch(self, pilot: int) -> Array:
        """A row for each assignment. Times a column's root, they give its contrasts, centred and scaled."""
        base = self.base
        z = np.array([self._assign(pilot, number).z for number in range(self.batch)])
        is_chosen = base.people.to_units(z)[:, :, None] == np.arange(len(base.arms))
        sizes = base.counts.sum(axis=1)[base.stratum, None]
        scores = (is_chosen - is_chosen.mean(axis=0)) / np.sqrt(base.p * sizes / (sizes - 1))
        return scores.reshape(self.batch, -1) / math.sqrt(self.batch - 1)


def _difference(columns: list[Array]) -> Array:
    return columns[0] - columns[1] if columns[1:] else columns[0]


def _further_variance(errors: list[_Error]) -> float:
    """Two regressions' further parts are as correlated as their weights are."""
    total = sum(error.further_variance for error in errors)
    weights = [error.further_weights for error in errors if error.further_weights is not None]
    if len(weights) < 2 or not (weights[0].any() and weights[1].any()):
        return total
    correlation = weights[0] @ weights[1] / np.linalg.norm(weights[0]) / np.linalg.norm(weights[1])
    return total - 2 * correlation * np.sign(total) * math.sqrt(abs(math.prod(own.further_variance for own in errors)))
