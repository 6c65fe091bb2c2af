"""An estimate of the average treatment effect, with the interval that its design implies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand.estimators.missing import LEAST_RESPONSE
from rerand.estimators.sample import MODES
from rerand.experiment import inputs
from rerand.experiment.design import Design
from rerand.experiment.interval import KINDS, Interval, interval_of
from rerand.experiment.model import Model, ModelOptions
from rerand.experiment.point import Point, point_estimate

_SPLIT_MATTERS = 0.2  # of the standard error


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`std_error` is √(V̂/n), before the design's gain; `design_std_error` is after it.

    `interval` says where the interval and the p-value come from: the limit law, a randomization test with
    `draws` assignments, or the two `combined`. Where `p_value_is_bound`, more draws might give a smaller one.
    `r2` is the share of the variance that the balanced covariates explain, and `adjusted_for` names the
    encoded covariates that were used. The arms' means are those of the observed outcomes, unadjusted.
    """

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    design_std_error: float
    r2: float
    method: str
    variance: str
    alpha: float
    n: int
    n_treated: int
    adjusted_for: tuple[str, ...]
    notes: tuple[str, ...]
    interval: str = "limit"
    draws: int = 0
    p_value_is_bound: bool = False
    outcome: str | None = None
    treated_mean: float = math.nan
    control_mean: float = math.nan
    treated_missing: int = 0
    control_missing: int = 0


def estimate(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    method: str | None = None,
    adjust: Any = None,
    interval: str = "auto",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
    folds: int = 2,
    repeats: int = 1,
    stepwise: bool = False,
    rng: inputs.Seed = 0,
) -> Estimate:
    """Estimate the average effect of `z` on `y`. No `design` means complete randomization.

    `method` is difference, lin, dr_linear, dr_forest, dr_neural, or doubly_robust with a scikit-learn
    `learner`. It defaults to lin if `adjust` is given, or if outcomes are missing (NaN in `y`) and the design
    has covariates; otherwise to difference. `adjust` defaults to the design's covariates.

    `interval` is limit, randomization, or auto, which holds both and allows for rare events and skew.
    `repeats` averages a doubly robust estimate over that many splits into `folds`. `rng` drives the splits,
    the learners and the reference assignments.
    """
    model = Model(y, z, design, ModelOptions(method, adjust, learner, folds, stepwise))
    alpha, mode = check.probability("alpha", alpha), check.choice("variance", variance, MODES)
    kind, repeats = check.choice("interval", interval, KINDS), check.integer("repeats", repeats, 1, 10_000)
    if repeats > 1 and not model.outcome_model:
        raise RerandError(f"repeats is for cross-fitting, which '{model.method}' does not use.")
    seed = inputs.seeds(inputs.generator(rng), 1)[0]

    point = point_estimate(model, mode, repeats, seed)
    found = interval_of(kind, model, point, alpha, seed)
    spread, law = point.spread, model.mechanism.law.law
    std_error = math.sqrt(spread.variance / model.n)
    gain = 1 - (1 - law.variance_factor(spread.direction)) * spread.r2 if spread.r2 else 1.0
    design_std_error = std_error * math.sqrt(gain)

    notes = (*model.notes, *_fit_notes(model, point, mode, design_std_error), *_interval_notes(model, point, found))
    inputs.warn(notes)
    control, treated = (model.y[units] for units in model.observed_arms)
    n_treated = int(np.sum(model.z))
    return Estimate(
        estimate=point.value,
        std_error=std_error,
        ci_low=found.low,
        ci_high=found.high,
        p_value=found.p_value,
        design_std_error=design_std_error,
        r2=float(spread.r2),
        method=model.method,
        variance=point.mode,
        alpha=alpha,
        n=model.n,
        n_treated=n_treated,
        adjusted_for=tuple((point.fit.used if model.select else model.adjustment).columns),
        notes=notes,
        interval=found.kind,
        draws=found.draws,
        p_value_is_bound=found.p_value_is_bound,
        outcome=str(y.name) if isinstance(y, pd.Series) and y.name is not None else None,
        treated_mean=float(treated.mean()),
        control_mean=float(control.mean()),
        treated_missing=n_treated - len(treated),
        control_missing=model.n - n_treated - len(control),
    )


def _fit_notes(model: Model, point: Point, asked_mode: str, std_error: float) -> Iterator[str]:
    if point.mode != asked_mode:
        yield "The paper gives no variance for this estimator with missing outcomes, so the corrected one is used."
    if point.spread.variance == 0:
        yield "The outcome has no unexplained variation, so the standard error is zero."
    response = point.fit.sample.response
    if response is not None and response.max() >= 1 / LEAST_RESPONSE and model.adjustment.columns:
        yield f"Some chances of being observed were raised to {LEAST_RESPONSE}, to bound their weights."
    if model.outcome_model:
        yield from model.outcome_model.notes()
    if point.split_sd > _SPLIT_MATTERS * std_error and std_error > 1e-7 * np.nanstd(model.y):
        yield (
            f"The random split into folds matters: another seed moves the estimate by about {point.split_sd:.2g}, "
            f"or {point.split_sd / std_error:.0%} of its standard error. Average over splits with repeats, such as 25."
        )


def _interval_notes(model: Model, point: Point, found: Interval) -> Iterator[str]:
    is_exact = found.draws > 0 and not model.outcome_model
    if model.select and model.adjustment.columns and is_exact:
        yield "The standard error ignores that the covariates were selected; the interval allows for it."
    elif model.select and model.adjustment.columns:
        yield (
            "The interval ignores that the covariates were selected, and is too short when there are many "
            "candidates for the sample size. A randomization test repeats the selection, and stays valid."
        )
    if found.kind == "randomization":
        if model.outcome_model:
            yield "The randomization interval keeps the learner's predictions fixed, so it is approximate."
        if point.spread.variance == 0:
            yield "The randomization interval assumes a constant effect, and for that these data leave no doubt."
    elif not model.mechanism.law.known:
        yield (
            "No limit law is known for this design, so the interval is the conservative one of complete randomization."
        )
    elif point.spread.fallback:
        yield "The arms are too small to estimate all of the design's gain, so the interval is conservative."
    yield from found.notes
