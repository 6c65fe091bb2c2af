"""The cross-fitted plug-in estimator. With least squares it is Lin's, each unit predicted from the other folds."""

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.variance import corrected_spread, paper_spread


def plug_in(sample: Sample, predictions: Array) -> Effect:
    """The mean of μ̂₁ − μ̂₀. Nothing corrects the learner's bias, and no variance here allows for it."""
    errors = [sample.y[units] - predictions[arm][units] for arm, units in enumerate(sample.arms)]
    residuals = [e - e.mean() for e in errors]

    def spread(mode: str) -> Spread:
        if mode == "paper":
            return paper_spread(sample, residuals, subtract_heterogeneity=False)
        variances = [e @ e / (len(e) - 1) / len(e) for e in residuals]
        return corrected_spread(sample, residuals, variances, [len(e) - 1 for e in residuals])

    return Effect(float((predictions[1] - predictions[0]).mean()), spread)
