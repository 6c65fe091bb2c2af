"""An estimate of a treatment effect, with the interval that its design implies."""

from typing import Any

from rerand.experiment import inputs
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.estimands import estimand_of
from rerand.experiment.analysis.estimator_options import EstimatorOptions
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.design.design import Design
from rerand.experiment.design.later_rows import any_trial


def estimate(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    contrast: Any = None,
    strata: Any = None,
    clusters: Any = None,
    control: Any = None,
    belongs_to: Any = None,
    received: Any = None,
    per: Any = None,
    quantile: float | None = None,
    bounds: str | None = None,
    weights: Any = None,
    method: str | None = None,
    adjust: Any = None,
    interval: str = "auto",
    scale: str = "difference",
    effect: float | None = None,
    alternative: str = "two-sided",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
    calibrate: str | None = None,
    folds: int = 2,
    repeats: int = 1,
    stepwise: bool = False,
    rng: inputs.Seed = 0,
) -> Estimate:
    """Estimate an effect on `y`, averaged over all the people, with the interval that the design implies.

    Parameters
    ----------
    y, z : a value per unit
        The outcome, NaN where it is missing; and the arm, as a code or a name.
    design : Design
        What drew `z`. Without it, complete randomization within `strata`, of whole `clusters`.
    contrast : str or mapping
        Needed with more than two arms: an arm to compare with the control, "one - other", a factorial effect
        such as "price:reminder", or weights by arm that add up to 0.
    strata, clusters, control
        Without a design: a label per unit for each of the first two, and the control arm's name if it is unclear.
    belongs_to : a label per row
        For rows that were gathered after the design, such as patients of clinics: each one's unit in the design, by
        its id or position. `z` may then be the rows' or the design's units', or None for the one that it records.
    received : a value per unit
        Whether each one took the treatment, for the effect on compliers.
    per : a value per unit
        A denominator, for the effect on a ratio metric such as revenue per visit.
    quantile : float
        For the difference in that quantile, such as 0.5.
    bounds : str
        lee, for bounds on the effect where treatment may change whose outcome is missing.
    weights : a value per unit
        For the weighted average. They must have been fixed before assignment, and go with any of the four above.
    method : str
        difference, lin, lin_individual, common_slopes, dr_linear, dr_forest, dr_neural, or doubly_robust with a
        scikit-learn `learner`. The default adjusts if `adjust` is given, or if outcomes are missing and the design
        has covariates. It takes the first of lin, lin_individual and common_slopes that the experiment can bear.
    adjust : array, DataFrame, or names of the design's columns
        The covariates to adjust for; by default the design's.
    interval : str
        limit, randomization, or auto, which holds both and allows for rare events and skew.
    scale : str
        difference; ratio, of the treated mean to the control mean; or lift, which is the ratio less 1.
    effect, alternative, alpha
        The null hypothesis on that scale, by default no effect; two-sided, greater or less; and the level.
    variance : str
        corrected, or paper for the recipe that the study replicates.
    learner, folds, repeats
        For cross-fitting. `repeats` averages the estimate over that many random splits.
    calibrate : str
        predictions, for Lin's regression on a cross-fitted method's out-of-fold predictions; or covariates, for the
        same on those and the covariates.
    stepwise : bool
        Choose among the covariates by forward selection.
    rng : int or Generator
        Drives the splits, the learners and the reference assignments.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> design = rerand.Design(X)
    >>> z = design.draw(rng=1)
    >>> y = X.sum(axis=1) + 2 * z + np.random.default_rng(2).normal(size=100)
    >>> fit = rerand.estimate(y, z, design, method="lin")
    >>> fit.ci_low < 2 < fit.ci_high
    True
    """
    hypothesis = Hypothesis.checked(interval, alpha, alternative, scale, effect)
    options = EstimatorOptions(method, adjust, learner, folds, stepwise, calibrate)
    estimand = estimand_of({"received": received, "per": per, "quantile": quantile, "bounds": bounds})
    plan = AnalysisPlan.checked(options, hypothesis, variance, repeats, rng).of(estimand, weights)
    trial = any_trial(z, design, strata, clusters, control, [contrast], belongs_to)
    result = plan.estimate(y, trial, contrast)
    inputs.warn(result.notes)
    return result
