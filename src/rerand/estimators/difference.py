"""The difference in means."""

from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.variance import corrected_spread, paper_spread


def difference(sample: Sample) -> Effect:
    """ȳ₁ − ȳ₀, with Neyman's variance."""
    outcomes = [sample.y[arm] for arm in sample.arms]
    means = [y.mean() for y in outcomes]

    def spread(mode: str) -> Spread:
        residuals = [y - mean for y, mean in zip(outcomes, means, strict=True)]
        if mode == "paper":
            return paper_spread(sample, residuals, subtract_heterogeneity=True)
        variances = [e @ e / (len(e) - 1) / len(e) for e in residuals]
        return corrected_spread(sample, residuals, variances, [len(e) - 1 for e in residuals])

    return Effect(float(means[1] - means[0]), spread)
