"""The difference in means, for any contrast in any design: Hájek's estimator Σ c·μ̂.

μ̂ is an arm's mean outcome, with each unit weighted by the inverse of its chance of that arm.
"""

from rerand._types import Array
from rerand.estimators.cells import Cells
from rerand.estimators.completion import completed
from rerand.estimators.remains import remains_of
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression, effect_of


def difference(whole: Sample, x: Array) -> Effect:
    remains = remains_of(whole)
    y = completed(remains.sample, remains.sample.y)
    cells = Cells(remains.sample, y.rows)
    estimate, _ = cells.linearized(y.for_estimate, cells.hajek_weights)
    _, terms = cells.linearized(y.for_variance, cells.hajek_weights)
    return effect_of(estimate, [cells.within(terms)], Regression.unadjusted(cells), y, remains)


def arm_means(whole: Sample) -> Array:
    sample = remains_of(whole).sample
    y = completed(sample, sample.y)
    return Cells(sample, y.rows).arm_means(sample.base.people.totals(y.for_estimate))
