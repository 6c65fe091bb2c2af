"""The cross-fitted plug-in estimator. With least squares it is Lin's, each unit predicted from the other folds."""

from functools import partial

from rerand.estimators.cross_fitting import HeldOut
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.two_arms.variance import variance_of_means


def plug_in(sample: Sample, held_out: HeldOut) -> Effect:
    """The mean of μ̂₁ − μ̂₀. Nothing corrects the learner's bias, and no variance here allows for it."""
    predictions = held_out.predictions
    errors = [sample.y[units] - predictions[arm][units] for arm, units in enumerate(sample.arms)]
    residuals = [e - e.mean() for e in errors]
    variance_estimate = partial(variance_of_means, sample, residuals, subtract_heterogeneity=False)
    return Effect(float((predictions[1] - predictions[0]).mean()), variance_estimate, has_paper_variance=True)
