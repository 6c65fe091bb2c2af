"""Randomization tests that redraw from the experiment's own design."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array, Progress, no_progress
from rerand.design.samplers import Enumeration
from rerand.experiment import inputs
from rerand.experiment.design import Design
from rerand.experiment.mechanism import Mechanism
from rerand.experiment.model import Model, ModelOptions
from rerand.inference import randomization

_NEARLY_EQUAL = 0.05  # treated share, from one half
_MOST_CELLS = 4_000_000_000


@dataclass(frozen=True, kw_only=True)
class RandomizationTest:
    """`draws` counts the reference assignments, and `exact` says that they are all there are.

    `null` says what was tested. Where `p_value_is_bound`, more draws might give a smaller one. The interval,
    for a constant effect, is None unless it was asked for.
    """

    p_value: float
    statistic: float
    draws: int
    exact: bool
    ci_low: float | None
    ci_high: float | None
    method: str
    notes: tuple[str, ...]
    null: str = ""
    p_value_is_bound: bool = False


def randomization_test(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    draws: int = 1000,
    method: str | None = None,
    adjust: Any = None,
    studentize: bool = False,
    effect: float = 0.0,
    interval: bool = False,
    alpha: float = 0.05,
    importance: bool = False,
    learner: Any = None,
    folds: int = 2,
    stepwise: bool = False,
    rng: inputs.Seed = None,
    progress: Progress | None = None,
) -> RandomizationTest:
    """Test, two-sided, that every unit's treatment effect equals `effect`.

    The statistic is that of `rerand.estimate`. With `studentize` it is divided by its standard error, which in
    large samples makes the test one of the average effect too. With `interval` the test is inverted. With
    `importance`, `draws` complete randomizations are weighted by their chance under the design, instead of
    sampling from it. `progress` is called with 1 after each assignment.
    """
    model = Model(y, z, design, ModelOptions(method, adjust, learner, folds, stepwise))
    effect, alpha = check.number("effect", effect), check.probability("alpha", alpha)
    draws = check.integer("draws", draws, 1, min(_MOST_CELLS // model.n, 10_000_000))
    generator = inputs.generator(rng)
    reference, exact = _reference(model, design, draws, importance, generator)
    statistics = _Statistics(model, [np.packbits(model.z), *reference], studentize, generator, progress or no_progress)
    step = float(np.nanstd(model.y) or 1) / math.sqrt(model.n)
    scale = 1.0 if studentize else step
    at_effect = statistics.refit(effect)
    low = high = None
    if interval:
        start = statistics.fit(0, 0.0, False)[0]
        # Without learners or selection the estimate is linear, and its variance quadratic, in the effect.
        linear = model.outcome_model is None and not stepwise
        at = statistics.interpolated(start, step * math.sqrt(model.n)) if linear else statistics.refit
        low, high = randomization.invert(
            lambda value: randomization.p_value(at(value), scale),
            start,
            4 * step,
            alpha,
            40 if linear else 10,
        )
    notes = model.notes
    if np.isnan(model.y).any():
        notes.append("The test also assumes that treatment does not change which outcomes are missing.")
    if 1 / (len(reference) + 1) > alpha:
        notes.append(f"With {len(reference)} reference assignment(s) the test can never reject at {alpha:g}.")
    if not studentize and abs(model.z.mean() - 0.5) > _NEARLY_EQUAL:
        notes.append(
            f"This tests that every unit's effect is {effect:g}. With unequal arms it can reject a true average "
            "effect far too often; studentize it to test the average."
        )
    inputs.warn(notes)
    null = f"every unit's effect is {effect:g}"
    if studentize:
        null += f"; in large samples, the average effect is {effect:g}"
    p_value = randomization.p_value(at_effect, scale)
    return RandomizationTest(
        p_value=p_value,
        statistic=float(at_effect[0]),
        draws=len(reference) + 1 if exact else len(reference),
        exact=exact,
        ci_low=low,
        ci_high=high,
        method=model.method,
        notes=tuple(notes),
        null=null,
        p_value_is_bound=not exact and p_value * (len(reference) + 1) < 1.5,
    )


def _reference(
    model: Model, design: Design | None, draws: int, importance: bool, rng: np.random.Generator
) -> tuple[list[Array], bool]:
    """Assignments as packed bits, and whether with the observed one they are the whole acceptable set."""
    scheme = model.mechanism.scheme
    if not importance:
        if isinstance(scheme.sampler, Enumeration):
            listed = scheme.sampler.acceptable
            return list(np.packbits(listed[(listed != model.z).any(axis=1)], axis=1)), True
        # Mirror pairs tie with each other and not with the observed assignment, so they are not used.
        return [np.packbits(z) for z in model.mechanism.draws(draws, rng, independent=True)], False
    if design is not None and scheme.sampler.law != "uniform":
        raise RerandError(
            f"importance sampling needs each assignment's chance, which is unknown for '{design.sampler}'."
        )
    proposals = Mechanism.complete(model.n, scheme.n_treated).draws(draws, rng)
    # An acceptable assignment's weight is a constant, and any other's is zero.
    return [np.packbits(z) for z in proposals if scheme.rule.score(z) <= 1], False


class _Statistics:
    """The statistic under each assignment, given a constant effect. Each keeps its own folds and seeds."""

    def __init__(
        self,
        model: Model,
        assignments: list[Array],
        studentize: bool,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.model, self.assignments = model, assignments
        self.studentize, self.progress = studentize, progress
        self.seeds = inputs.seeds(rng, len(assignments))

    def fit(self, index: int, effect: float, with_variance: bool) -> tuple[float, float]:
        model = self.model
        z, seen = np.unpackbits(self.assignments[index], count=model.n).view(np.int8), model.seen
        if min(treated := int(z[seen].sum()), seen.sum() - treated) < model.least_per_arm:
            return math.nan, math.nan  # counts as extreme, which is cautious
        result = model.fit(model.y - effect * model.z, z, np.empty((model.n, 0)), self.seeds[index]).effect
        return result.estimate, result.spread("corrected").variance / model.n if with_variance else 1.0

    def _fit_all(self, effect: float) -> Array:
        moments = np.empty((len(self.assignments), 2))
        for index in range(len(moments)):
            moments[index] = self.fit(index, effect, self.studentize)
            self.progress(1)
        return moments

    def refit(self, effect: float) -> Array:
        return _ratio(self._fit_all(effect))

    def interpolated(self, centre: float, step: float) -> Callable[[float], Array]:
        below, middle, above = (self._fit_all(centre + shift * step) for shift in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            slope, curve = (above - below) / 2, ((above + below) / 2 - middle) * [0, 1]

        def at(effect: float) -> Array:
            shift = (effect - centre) / step
            return _ratio(middle + shift * slope + shift**2 * curve)

        return at


def _ratio(moments: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return moments[:, 0] / np.sqrt(np.maximum(moments[:, 1], 0))
