"""An estimate of the average treatment effect, with the interval that its design implies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._notes import Caution, worst_first
from rerand.design.thresholds import FEW_GROUPS
from rerand.estimators.contrast import hajek_means
from rerand.estimators.sample import MODES
from rerand.estimators.two_arms.missing import LEAST_RESPONSE
from rerand.experiment import inputs
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.fitting import Model, ModelOptions
from rerand.experiment.analysis.hypothesis import Question
from rerand.experiment.analysis.notes import data_notes
from rerand.experiment.analysis.point_estimate import Point, point_estimate
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.solving import Interval, scale_of
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.design.design import Design
from rerand.experiment.design.rerandomization import dominance_notes

_SPLIT_MATTERS = 0.2  # of the standard error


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
    question = Question.checked(interval, alpha, alternative, scale, effect)
    analysis = Analysis.checked(
        ModelOptions(method, adjust, learner, folds, stepwise), question, variance, repeats, rng
    )
    result = analysis.estimate(y, trial_of(z, design, strata, clusters, control, [contrast]), contrast)
    inputs.warn(result.notes)
    return result


@dataclass(frozen=True)
class Analysis:
    """All that decides an estimate but the data and the contrast."""

    options: ModelOptions
    question: Question
    mode: str
    repeats: int
    seed: int

    @classmethod
    def checked(
        cls, options: ModelOptions, question: Question, mode: str, repeats: int, rng: inputs.Seed
    ) -> "Analysis":
        mode, repeats = check.choice("variance", mode, MODES), check.integer("repeats", repeats, 1, 10_000)
        if mode == "paper" and options.method is None and options.learner is None and options.adjust is not None:
            options = replace(options, method="lin")  # the paper has no recipe for what the default might step down to
        return cls(options, question, mode, repeats, inputs.seeds(inputs.generator(rng), 1)[0])

    def estimate(self, y: Any, trial: Trial, contrast: Any) -> Estimate:
        model, question = Model(y, trial, contrast, self.options), self.question
        if self.repeats > 1 and not model.outcome_model:
            raise RerandError(f"repeats is for cross-fitting, which '{model.method}' does not use.")
        point = point_estimate(model, self.mode, self.repeats, self.seed, keep_fits=question.scale != "difference")
        scale = scale_of(model, point, question)
        found, spread = interval_of(scale, self.seed), scale.spread
        std_error = math.sqrt(spread.variance / model.n)
        gain = 1 - (1 - scale.law.variance_factor(spread.direction)) * spread.r2 if spread.r2 else 1.0
        design_std_error = std_error * math.sqrt(gain)
        fit_notes = _fit_notes(model, point, self.mode, design_std_error * scale.unit)
        notes = [*model.notes, *data_notes(model), *fit_notes, *_interval_notes(model, point, found, question)]
        return Estimate(
            estimate=scale.value,
            std_error=std_error,
            ci_low=found.low,
            ci_high=found.high,
            p_value=found.p_value,
            design_std_error=design_std_error,
            r2=float(spread.r2),
            method=model.method,
            method_reason=model.reason,
            variance=point.mode,
            alpha=question.alpha,
            n=model.n,
            adjusted_for=tuple((point.fit.used if model.select else model.adjustment).columns),
            notes=tuple(worst_first(notes)),
            interval=found.kind,
            draws=found.draws,
            p_value_is_bound=found.p_value_is_bound,
            outcome=inputs.name_of(y),
            contrast=model.contrast.name,
            scale=question.scale,
            effect=question.effect,
            alternative=question.alternative,
            **_arms_compared(model),
        )


def _arms_compared(model: Model) -> dict[str, Any]:
    weights, means = model.contrast.weights, hajek_means(model.unadjusted_sample())
    facts: dict[str, Any] = {}
    for name, arms in (("treated", weights > 0), ("control", weights < 0)):
        facts[f"n_{name}"] = int(np.sum(arms[model.z]))
        facts[f"{name}_missing"] = int(np.sum(arms[model.z] & model.is_missing))
        facts[f"{name}_mean"] = float(np.average(means[arms], weights=weights[arms]))
    return facts


def _fit_notes(model: Model, point: Point, asked_mode: str, std_error: float) -> Iterator[str]:
    if point.mode != asked_mode:
        when = " with missing outcomes" if model.has_gaps else ""
        yield f"The paper gives no variance for this estimator{when}, so the corrected one is used."
    if point.spread.variance == 0:
        yield Caution("The outcome has no unexplained variation, so the standard error is zero.")
    response = point.fit.sample.response
    if response is not None and response.max() >= 1 / LEAST_RESPONSE and model.adjustment.columns:
        yield Caution(f"Some chances of being observed were raised to {LEAST_RESPONSE}, to bound their weights.")
    if model.outcome_model:
        yield from model.outcome_model.notes()
    if point.split_sd > _SPLIT_MATTERS * std_error and std_error > 1e-7 * np.nanstd(model.y):
        yield Caution(
            f"The random split into folds matters: another seed moves the estimate by about {point.split_sd:.2g}, "
            f"or {point.split_sd / std_error:.0%} of its standard error. Average over splits with repeats, such as 25."
        )


def _interval_notes(model: Model, point: Point, found: Interval, question: Question) -> Iterator[str]:
    base = model.base
    yield from dominance_notes(base)
    if question.kind == "limit" and base.groups and base.groups < FEW_GROUPS:
        yield Caution(
            f"With only {base.groups} {base.group_noun}s the limit interval can be far too short; use the default."
        )
    if question.scale != "difference" and math.isinf(found.high) and not question.side:
        yield Caution(f"These data cannot rule out a control mean of 0, so the {question.scale} has no upper bound.")
    is_exact = found.draws > 0 and not model.outcome_model
    if model.select and model.adjustment.columns and is_exact:
        yield "The standard error ignores that the covariates were selected; the interval allows for it."
    elif model.select and model.adjustment.columns:
        yield Caution(
            "The interval ignores that the covariates were selected, and is too short when there are many "
            "candidates for the sample size. A randomization test repeats the selection, and stays valid."
        )
    if found.kind == "randomization":
        if model.outcome_model:
            yield "The randomization interval keeps the learner's predictions fixed, so it is approximate."
        if point.spread.variance == 0:
            yield "The randomization interval assumes a constant effect, and for that these data leave no doubt."
    elif not model.trial.mechanism.law.known:
        yield (
            "No limit law is known for this design, so the interval is the conservative one of complete randomization."
        )
    elif point.spread.fallback:
        yield "The arms are too small to estimate all of the design's gain, so the interval is conservative."
    yield from found.notes
