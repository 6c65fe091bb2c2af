"""An estimate of the average treatment effect, with the interval that its design implies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand import _checks as check
from rerand._errors import RerandError
from rerand.estimators.missing import LEAST_RESPONSE
from rerand.estimators.sample import MODES, Spread
from rerand.experiment import inputs
from rerand.experiment.design import Design
from rerand.experiment.model import Model
from rerand.inference import intervals
from rerand.inference.design_law import complete_law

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
    model = Model(y, z, design, method, adjust, learner, folds, stepwise)
    tail, mode = check.probability("alpha", alpha) / 2, check.choice("variance", variance, MODES)
    design_law = design._law if design else complete_law(model.n)
    law, notes = design_law.law, model.notes
    effect, sample, columns = model.fit(
        model.y, model.z, design_law.balanced, inputs.seeds(inputs.generator(rng), 1)[0]
    )
    if effect.spread("corrected").variance == math.inf:
        raise RerandError(
            f"{len(columns)} covariates fit an arm's outcomes exactly, which leaves nothing to estimate the "
            "variance from. Adjust for fewer, or use dr_forest."
        )
    spread = effect.spread(mode)
    value, rounding = effect.estimate, _ROUNDING * np.nanmax(np.abs(model.y))
    if spread.variance <= model.n * rounding**2:  # or rounding error would pass for a significant effect
        spread, value = Spread(0.0), value * (abs(value) > 10 * rounding)
    if sample.response is not None and not model.estimator.learner and mode == "paper":
        mode = "corrected"
        notes.append(
            "The paper gives no variance for this estimator with missing outcomes, so the corrected one is used."
        )
    if stepwise and model.columns:
        notes.append(
            "The interval ignores that the covariates were selected, and is too short when there are many "
            "candidates for the sample size. A randomization test repeats the selection, and stays valid."
        )
    if not design_law.known:
        notes.append(
            "No limit law is known for this design, so the interval is the conservative one of complete randomization."
        )
    if spread.fallback:
        notes.append("The arms are too small to estimate all of the design's gain, so the interval is conservative.")
    if spread.variance == 0:
        notes.append("The outcome has no unexplained variation, so the standard error is zero.")
    if sample.response is not None and sample.response.max() >= 1 / LEAST_RESPONSE and model.columns:
        notes.append(f"Some chances of being observed were raised to {LEAST_RESPONSE}, to bound their weights.")
    inputs.warn(notes)
    margin, std_error = intervals.margin(spread, model.n, law, tail), math.sqrt(spread.variance / model.n)
    gain = 1 - (1 - law.variance_factor(spread.direction)) * spread.r2 if spread.r2 else 1.0
    return Estimate(
        estimate=float(value),
        std_error=std_error,
        ci_low=value - margin,
        ci_high=value + margin,
        p_value=intervals.p_value(value, spread, model.n, law),
        design_std_error=std_error * math.sqrt(gain),
        r2=float(spread.r2),
        method=model.method,
        variance=mode,
        alpha=alpha,
        n=model.n,
        n_treated=int(np.sum(model.z)),
        adjusted_for=tuple(model.columns[j] for j in columns),
        notes=tuple(notes),
    )
