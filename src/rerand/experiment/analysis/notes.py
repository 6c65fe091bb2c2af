"""What a reader should know of the data behind an estimate: gaps, and covariates that look wrong."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from rerand._errors import listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.estimators.cells import Cells
from rerand.estimators.sample import Sample
from rerand.experiment.analysis.fitting import LINEAR_METHODS, Model

_FALSE_ALARMS = 0.002  # the chance that covariates from before assignment are taken for later ones
_MANY_MISSING = 0.05  # of the outcomes


def data_notes(model: Model) -> Iterator[str]:
    if late := _far_out_of_balance(model):
        yield Caution(
            f"The arms differ far more than randomization would give in: {listing(late, 8)}. Adjusting for what was "
            "measured after assignment biases the estimate."
        )
    if model.has_gaps:
        yield from _gaps(model)
    if flat := _constant_in_an_arm(model):
        fate = "which takes its slope from the others" if model.method in LINEAR_METHODS else "whose model omits it"
        yield f"Constant in an arm, {fate}: {listing(flat, 8)}."


def by_arm(z: Array, names: tuple[str, ...]) -> str:
    """Such as "3 treated, 1 control"."""
    return ", ".join(f"{np.sum(z == arm)} {names[arm]}" for arm in [*range(1, len(names)), 0])


def _gaps(model: Model) -> Iterator[str]:
    """Those of every arm are counted, so that one note serves all contrasts."""
    base, is_missing = model.base, np.isnan(model.everyones_y)
    if model.adjustment.columns:
        how = "The others are weighted by their chance of being observed, which assumes missingness at random."
    else:
        how = "They are left out, which assumes missingness completely at random; adjusting assumes less."
    gaps = by_arm(model.z[is_missing], base.arms.names)
    note = f"{is_missing.sum()} of {model.n} outcomes are missing: {gaps}. {how}"
    yield Caution(note) if is_missing.mean() >= _MANY_MISSING else note

    aside = model.strata_set_aside(model.z)
    if aside.any():
        if model.outcome_model or model.method in ("lin", "lin_individual"):
            estimand = "Their covariates still count, so the effect is that on everyone, if those explain who is lost."
        else:
            estimand = "The effect is that in the other strata."
        yield Caution(
            f"Set aside, since an arm has no outcome there or one that cannot show its variance: {aside.sum()} of the "
            f"strata, with {aside[base.stratum_of_people].sum()} units. {estimand}"
        )


def _constant_in_an_arm(model: Model) -> list[str]:
    if model.method == "common_slopes":
        return []
    coded = model.adjustment.for_fits_on(model.observed_arms)
    is_flat = np.any([np.ptp(coded.x[people], axis=0) == 0 for people in model.observed_arms], axis=0)
    return [coded.columns[j] for j in np.flatnonzero(is_flat).tolist() if not coded.flags_blanks(j)]


def _far_out_of_balance(model: Model) -> list[str]:
    """By two standard errors. That of the design is too small for a rare level, and the arms' own for a skewed one."""
    adjustment, base, weights = model.adjustment, model.base, model.contrast.weights
    designs = model.trial.mechanism.encoded
    if not adjustment.columns or adjustment.as_given() is designs.frame:
        return []
    limit = -ndtri(_FALSE_ALARMS / 2 / len(adjustment.columns))
    totals, z = base.totals(adjustment.x), base.of_units(model.z)
    inverse_chance = 1 / base.p[np.arange(base.units), z]
    signed = weights[z] * inverse_chance / np.bincount(z, base.sizes * inverse_chance)[z]
    gaps = np.abs(signed @ totals)
    if base.is_simple:
        by_design = np.linalg.norm(signed) / np.sqrt(base.units * (base.units - 1))
    else:
        by_design = np.linalg.norm(base.root((weights / base.p)[:, :, None] * totals[:, None]), axis=0)
    suspects = np.flatnonzero(gaps > limit * by_design + 1e-9)
    if len(suspects):
        suspects = suspects[gaps[suspects] > limit * _standard_errors(model, totals[:, suspects], signed)]
    return [adjustment.columns[j] for j in suspects]


def _standard_errors(model: Model, totals: Array, signed: Array) -> Array:
    base = model.base
    sample = Sample(model.y, model.z, np.empty((model.n, 0)), design=base, contrast=model.contrast.weights)
    cells = Cells(sample, base.rows)
    terms = signed[:, None] * (totals - base.sizes[:, None] * cells.arm_means(totals)[cells.z])
    errors, room = cells.within(cells.summed(terms)), 1 - cells.intercept**2
    return np.sqrt((room > 1e-8) / np.maximum(room, 1e-8) @ errors**2)
