"""The cross-fitted doubly robust estimator, for any contrast in any design."""

from rerand._types import Array
from rerand.estimators.cells import Cells
from rerand.estimators.completion import pseudo_outcomes
from rerand.estimators.cross_fitting import HeldOut, own_arm_residuals
from rerand.estimators.response import retained_strata
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression, effect_of


def doubly_robust(whole: Sample, held_out: HeldOut) -> Effect:
    """Hájek's estimator on the held-out residuals, plus everyone's mean predicted contrast."""
    retained = retained_strata(whole)
    base = retained.sample.base
    residuals = whole.y - held_out.of_own_arm(whole)
    residual = pseudo_outcomes(retained.sample, residuals[retained.people])
    split = held_out.folds.split
    cells = Cells(retained.sample, residual.rows, None if split is None else split[retained.units])

    predicted = whole.contrast @ held_out.predictions
    correction, _ = cells.linearized(residual.for_estimate, cells.hajek_weights)
    estimate = correction + float(whole.base.people.mean(predicted))

    # Adding a constant statistic changes only the bound's slack. Both bounds are valid, so the smaller serves.
    _, terms = cells.linearized(residual.for_variance, cells.hajek_weights)
    totals = base.people.totals(predicted[retained.people])
    constant = cells.summed(totals - base.sizes * totals.sum())
    bounds = [cells.within(terms), cells.within(terms + constant)]
    return effect_of(estimate, bounds, Regression.unadjusted(cells), residual, retained)


def held_out_residuals(sample: Sample, held_out: HeldOut) -> Array:
    return own_arm_residuals(sample, held_out)
