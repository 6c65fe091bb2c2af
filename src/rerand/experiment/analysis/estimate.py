"""An estimate of the average treatment effect, with the interval that its design implies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand.estimators import paths
from rerand.estimators.sample import MODES
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimator_options import EstimatorOptions, analysis_of
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.notes import notes_on_estimate
from rerand.experiment.analysis.point_estimate import point_estimate
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.design.design import Design

_MOST_REPEATS = 10_000


def estimate(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    contrast: Any = None,
    strata: Any = None,
    clusters: Any = None,
    control: Any = None,
    method: str | None = None,
    adjust: Any = None,
    interval: str = "auto",
    scale: str = "difference",
    effect: float | None = None,
    alternative: str = "two-sided",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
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
    options = EstimatorOptions(method, adjust, learner, folds, stepwise)
    plan = AnalysisPlan.checked(options, hypothesis, variance, repeats, rng)
    trial = trial_of(z, design, strata, clusters, control, [contrast])
    result = plan.estimate(y, trial, contrast)
    inputs.warn(result.notes)
    return result


@dataclass(frozen=True)
class AnalysisPlan:
    """All that decides an estimate but the data and the contrast."""

    options: EstimatorOptions
    hypothesis: Hypothesis
    mode: str
    repeats: int
    seed: int

    @classmethod
    def checked(
        cls, options: EstimatorOptions, hypothesis: Hypothesis, mode: str, repeats: int, rng: inputs.Seed
    ) -> "AnalysisPlan":
        mode = check.choice("variance", mode, MODES)
        repeats = check.integer("repeats", repeats, 1, _MOST_REPEATS)
        if mode == "paper" and options.method is None and options.learner is None and options.adjust is not None:
            options = replace(options, method="lin")  # the paper has no recipe for what the default might step down to
        return cls(options, hypothesis, mode, repeats, inputs.seeds(inputs.generator(rng), 1)[0])

    def estimate(self, y: Any, trial: Trial, contrast: Any) -> Estimate:
        analysis = analysis_of(y, trial, contrast, self.options)
        if self.repeats > 1 and not analysis.outcome_model:
            raise RerandError(f"repeats is for cross-fitting, which '{analysis.method}' does not use.")
        keep_fits = not self.hypothesis.estimand.is_shift
        point = point_estimate(analysis, self.mode, self.repeats, self.seed, keep_fits)
        solution = solve(point, self.hypothesis)
        return self._result(solution, interval_of(solution, self.seed), inputs.name_of(y))

    def _result(self, solution: Solution, interval: Interval, outcome: str | None) -> Estimate:
        analysis = solution.analysis
        adjusted_for = solution.point.fit.used if analysis.selects else analysis.covariates
        return Estimate(
            estimate=solution.value,
            std_error=solution.std_error,
            ci_low=interval.low,
            ci_high=interval.high,
            p_value=interval.p_value,
            design_std_error=solution.design_std_error,
            r2=float(solution.spread.r2),
            method=analysis.method,
            method_reason=analysis.reason,
            variance=solution.point.mode,
            alpha=self.hypothesis.alpha,
            n=analysis.data.n,
            adjusted_for=tuple(adjusted_for.columns),
            notes=tuple(notes_on_estimate(solution, interval, self.mode)),
            interval=interval.kind,
            draws=interval.draws,
            p_value_is_bound=interval.p_value_is_bound,
            outcome=outcome,
            contrast=analysis.data.contrast.name,
            scale=self.hypothesis.estimand.name,
            effect=self.hypothesis.effect,
            alternative=self.hypothesis.alternative,
            **_arms_compared(analysis.data),
        )


def _arms_compared(data: Comparison) -> dict[str, Any]:
    means = paths.arm_means(data.unadjusted_sample())
    facts: dict[str, Any] = {}
    for name, arms in (("treated", data.weights > 0), ("control", data.weights < 0)):
        facts[f"n_{name}"] = int(np.sum(arms[data.z]))
        facts[f"{name}_missing"] = int(np.sum(arms[data.z] & data.is_missing))
        facts[f"{name}_mean"] = float(np.average(means[arms], weights=data.weights[arms]))
    return facts
