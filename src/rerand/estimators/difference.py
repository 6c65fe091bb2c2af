"""The difference in means, for any contrast in any design: Hájek's estimator Σ c·μ̂.

μ̂ is an arm's mean outcome, with each unit weighted by the inverse of its chance of that arm.
"""

from rerand._types import Array
from rerand.estimators.cells import Cells
from rerand.estimators.completion import pseudo_outcomes
from rerand.estimators.response import retained_strata
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression, effect_of


def difference(whole: Sample, x: Array) -> Effect:
    retained = retained_strata(whole)
    y = pseudo_outcomes(retained.sample, retained.sample.y)
    cells = Cells(retained.sample, y.rows)
    estimate, _ = cells.linearized(y.for_estimate, cells.hajek_weights)
    _, terms = cells.linearized(y.for_variance, cells.hajek_weights)
    return effect_of(estimate, [cells.within(terms)], Regression.unadjusted(cells), y, retained)


def arm_means(sample: Sample) -> Array:
    sample = retained_strata(sample).sample
    y = pseudo_outcomes(sample, sample.y)
    return Cells(sample, y.rows).arm_means(sample.base.people.totals(y.for_estimate))
