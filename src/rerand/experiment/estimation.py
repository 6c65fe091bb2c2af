"""An estimate of the average treatment effect, with the interval that its design implies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators.missing import LEAST_RESPONSE
from rerand.estimators.sample import MODES, Sample, Spread
from rerand.experiment import inputs
from rerand.experiment.design import Design
from rerand.experiment.model import Model, ModelOptions
from rerand.inference import intervals

_ROUNDING = 1e-14  # of the largest outcome


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`std_error` is √(V̂/n), before the design's gain; `design_std_error` is after it.

    The interval and the p-value come from the design's law. `r2` is the share of the variance that the
    balanced covariates explain, and `adjusted_for` names the encoded covariates that were used.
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


def estimate(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    method: str | None = None,
    adjust: Any = None,
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
    folds: int = 2,
    stepwise: bool = False,
    rng: inputs.Seed = 0,
) -> Estimate:
    """Estimate the average effect of `z` on `y`. No `design` means complete randomization.

    `method` is difference, lin, dr_linear, dr_forest, dr_neural, or doubly_robust with a scikit-learn
    `learner`. It defaults to lin if `adjust` is given, and to difference if not. `adjust` defaults to
    the design's covariates. NaN in `y` marks a missing outcome. `rng` drives folds and learners.
    """
    model = Model(y, z, design, ModelOptions(method, adjust, learner, folds, stepwise))
    alpha, mode = check.probability("alpha", alpha), check.choice("variance", variance, MODES)
    seed = inputs.seeds(inputs.generator(rng), 1)[0]

    fit, law = _fit(model, mode, seed), model.mechanism.law.law
    margin = intervals.margin(fit.spread, model.n, law, alpha / 2)
    std_error = math.sqrt(fit.spread.variance / model.n)
    gain = 1 - (1 - law.variance_factor(fit.spread.direction)) * fit.spread.r2 if fit.spread.r2 else 1.0

    notes = (*model.notes, *_notes(model, fit, mode))
    inputs.warn(notes)
    return Estimate(
        estimate=fit.value,
        std_error=std_error,
        ci_low=fit.value - margin,
        ci_high=fit.value + margin,
        p_value=intervals.p_value(fit.value, fit.spread, model.n, law),
        design_std_error=std_error * math.sqrt(gain),
        r2=float(fit.spread.r2),
        method=model.method,
        variance=fit.mode,
        alpha=alpha,
        n=model.n,
        n_treated=int(np.sum(model.z)),
        adjusted_for=tuple(model.columns[j] for j in fit.columns),
        notes=notes,
    )


@dataclass(frozen=True)
class _Fit:
    value: float
    spread: Spread
    mode: str
    sample: Sample
    columns: Array


def _fit(model: Model, mode: str, seed: int) -> _Fit:
    effect, sample, columns = model.fit(model.y, model.z, model.mechanism.law.balanced, seed)
    if effect.spread("corrected").variance == math.inf:
        raise RerandError(
            f"{len(columns)} covariates fit an arm's outcomes exactly, which leaves nothing to estimate the "
            "variance from. Adjust for fewer, or use dr_forest."
        )
    if sample.response is not None and not model.estimator.learner:
        mode = "corrected"
    value, spread = effect.estimate, effect.spread(mode)
    rounding = _ROUNDING * np.nanmax(np.abs(model.y))
    if spread.variance <= model.n * rounding**2:  # or rounding error would pass for a significant effect
        spread = Spread(0.0)
        if abs(value) <= 10 * rounding:
            value = 0.0
    return _Fit(float(value), spread, mode, sample, columns)


def _notes(model: Model, fit: _Fit, asked_mode: str) -> Iterator[str]:
    if fit.mode != asked_mode:
        yield "The paper gives no variance for this estimator with missing outcomes, so the corrected one is used."
    if model.select and model.columns:
        yield (
            "The interval ignores that the covariates were selected, and is too short when there are many "
            "candidates for the sample size. A randomization test repeats the selection, and stays valid."
        )
    if not model.mechanism.law.known:
        yield (
            "No limit law is known for this design, so the interval is the conservative one of complete randomization."
        )
    if fit.spread.fallback:
        yield "The arms are too small to estimate all of the design's gain, so the interval is conservative."
    if fit.spread.variance == 0:
        yield "The outcome has no unexplained variation, so the standard error is zero."
    response = fit.sample.response
    if response is not None and response.max() >= 1 / LEAST_RESPONSE and model.columns:
        yield f"Some chances of being observed were raised to {LEAST_RESPONSE}, to bound their weights."
