"""What a reader should know of an estimate: missing data, covariates that look wrong, and the interval's limits."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rerand._columns import COVARIATE_ROUNDING
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution, bearing_on_a_result
from rerand.design.arms import Arms, Contrast
from rerand.design.thresholds import FEW_GROUPS
from rerand.estimators.cells import NOTHING_LEFT, Cells
from rerand.estimators.response import LEAST_RESPONSE, covariates_explain_response
from rerand.experiment.analysis.choosing import richest_method
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import Answer
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.population import FALSE_ALARMS
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.experiment.analysis.trial import Trial
from rerand.experiment.design.rerandomization import dominance_notes
from rerand.experiment.inputs import Column
from rerand.inference.padding import two_values
from rerand.tables.cells import as_text, name_key

_FEWEST_GROUPS = 20  # for an interval that no randomization test backs
_HEAVY_WEIGHT = 0.1
_LIKE_AN_ID = re.compile(r"(^|[_.])(\w?id|subject|participant|patient|person|household|cluster|village|school)($|[_.])")
_USUAL_DOUBT = 0.05  # the chance that an id's rows would share their arms anyway
_NO_ACCIDENT = 1e-9  # the same for a column of any name, of which a table may have thousands
_FEWEST_UNNAMED_CLUSTERS = 10  # a column with fewer values may be the cells of a factorial
_FEW_TO_REWEIGHT = 10  # people in a stratum's arm
_MANY_MISSING = 0.05  # of the outcomes
_SPLIT_MATTERS = 0.2  # of the standard error
_FITTED_EXACTLY = 1e-7  # a standard error this far below the outcome's SD is rounding, and so is the split's share


def notes_on_estimate(answer: Answer) -> list[str]:
    solution = answer.solution
    interval = answer.interval
    analysis = solution.analysis
    return bearing_on_a_result(
        [
            *answer.notes,
            *analysis.notes,
            *data_notes(analysis),
            *_fit_notes(solution),
            *_cautions_on_interval(solution, interval),
            *_basis_of_interval(solution, interval),
            *interval.notes,
        ]
    )


def notes_on_contrast(arms: Arms, contrast: Contrast) -> Iterator[str]:
    order = contrast.name.count(":") + 1
    if order > 1 and contrast.name in arms.effects:
        scaled = "half the difference in differences"
        if order > 2:
            scaled = f"the {order}-fold difference in differences, divided by {2 ** (order - 1)}"
        yield f"The interaction is {scaled}, so that it is on the scale of a main effect."


def data_notes(analysis: Analysis) -> Iterator[str]:
    if late := _far_out_of_balance(analysis):
        why = "Adjusting for what was measured after assignment biases the estimate."
        if analysis.data.trial.came_later:
            why = f"Recruitment may depend on the arm. {why}"
        yield Caution(f"The arms differ far more than randomization would give in: {listing(late, 8)}. {why}")
    if analysis.data.has_missing:
        yield from _missing_outcomes(analysis)
    if flat := _constant_in_an_arm(analysis):
        fate = "which takes its slope from the others" if analysis.regresses_on_covariates else "whose model omits it"
        yield f"Constant in an arm, {fate}: {listing(flat, 8)}."


def by_arm(z: Array, names: tuple[str, ...]) -> str:
    """Such as "3 treated, 1 control"."""
    return ", ".join(f"{np.sum(z == arm)} {names[arm]}" for arm in [*range(1, len(names)), 0])


def _missing_outcomes(analysis: Analysis) -> Iterator[str]:
    """Those of every arm are counted, so that one note serves all contrasts."""
    data = analysis.data
    is_missing = np.isnan(data.everyones_y)
    if analysis.covariates.columns:
        given = listing(analysis.covariates.sources, 8)
        how = f"The others are weighted by the inverse of their chance of being observed, given {given}."
        how += " That assumes missingness at random."
    elif len(data.base.counts) > 1:
        how = "The others stand for their stratum, which assumes missingness at random there; adjusting assumes less."
    else:
        how = "They are left out, which assumes missingness completely at random; adjusting assumes less."
    counts = by_arm(data.z[is_missing], data.base.arms.names)
    note = f"{is_missing.sum()} of {data.n} outcomes are missing: {counts}. {how}"
    yield Caution(note) if is_missing.mean() >= _MANY_MISSING else note

    people = data.base.people
    has_rows = people.any_by_unit(~data.trial.stands_in)
    if people.cluster is not None and (is_lost := has_rows & ~people.any_by_unit(~is_missing)).any():
        lost = by_arm(people.to_units(data.z)[is_lost], data.base.arms.names)
        yield Caution(
            f"{is_lost.sum()} of the {people.units} clusters have no outcome at all: {lost}. If the arm caused that, "
            "the estimate is biased."
        )

    if data.trial.pools_strata and not analysis.covariates.columns:
        yield "Units that are alone in their strata were pooled, so their strata no longer explain who is missing."

    aside = data.strata_set_aside(data.z)
    if aside.any():
        if analysis.reaches_everyone:
            estimand = "Their covariates still count, so the effect is that on everyone, if those explain who is lost."
        else:
            estimand = "The effect is that in the other strata."
        yield Caution(
            f"Set aside, since an arm has no outcome there or one that cannot show its variance: {aside.sum()} of the "
            f"strata, with {aside[data.base.stratum_of_people].sum()} units. {estimand}"
        )


def _constant_in_an_arm(analysis: Analysis) -> list[str]:
    if analysis.method == "common_slopes":
        return []
    arms = analysis.data.observed_arms
    coded = analysis.covariates.for_fits_on(arms)
    is_flat = np.any([np.ptp(coded.x[people], axis=0) == 0 for people in arms], axis=0)
    return coded.named([j for j in np.flatnonzero(is_flat).tolist() if not coded.flags_blanks(j)])


def _far_out_of_balance(analysis: Analysis) -> list[str]:
    """By two standard errors. That of the design is too small for a rare level, and the arms' own for a skewed one."""
    data = analysis.data
    covariates = analysis.covariates
    designs = data.trial.design_covariates
    if not covariates.columns or (designs is not None and covariates.as_given() is designs.frame):
        return []
    limit = -ndtri(FALSE_ALARMS / 2 / len(covariates.columns))
    cells = Cells(analysis.data.unadjusted_sample(), data.base.rows)
    totals = data.base.people.totals(covariates.x)
    signed = data.weights[cells.z] * cells.hajek_weights
    differences = np.abs(signed @ totals)
    suspects = np.flatnonzero(
        differences > limit * data.base.sd_of_differences(data.weights, totals) + COVARIATE_ROUNDING
    )
    if len(suspects):
        suspects = suspects[differences[suspects] > limit * _standard_errors(cells, totals[:, suspects], signed)]
    return covariates.named(suspects.tolist())


def _standard_errors(cells: Cells, totals: Array, signed: Array) -> Array:
    terms = signed[:, None] * (totals - cells.base.sizes[:, None] * cells.arm_means(totals)[cells.z])
    errors = cells.within(cells.summed(terms))
    room = 1 - cells.intercept**2
    return np.sqrt((room > NOTHING_LEFT) / np.maximum(room, NOTHING_LEFT) @ errors**2)


def _fit_notes(solution: Solution) -> Iterator[str]:
    analysis = solution.analysis
    point = solution.point
    if point.variance_type != analysis.options.variance:
        when = " with missing outcomes" if analysis.data.has_missing else ""
        yield f"The paper gives no variance for this estimator{when}, so the corrected one is used."
    if analysis.data.has_missing:
        yield from _missing_in_small_strata(solution)
    if point.variance_estimate.variance == 0:
        yield Caution("The outcome has no unexplained variation, so the standard error is zero.")
    response = point.fit.sample.response
    if response is not None and response.max() >= 1 / LEAST_RESPONSE and analysis.covariates.columns:
        yield Caution(f"Some chances of being observed were raised to {LEAST_RESPONSE}, to bound their weights.")
    if analysis.outcome_model:
        yield from analysis.outcome_model.notes()
    if (regressors := point.fit.calibrated_on) and regressors.columns:
        yield from richest_method(point.fit.sample, regressors.x).for_a_calibration()
    std_error = solution.design_std_error * solution.slope
    if point.split_sd > _SPLIT_MATTERS * std_error and std_error > _FITTED_EXACTLY * np.nanstd(analysis.data.y):
        yield Caution(
            f"The random split into folds matters: another seed moves the estimate by about {point.split_sd:.2g}, "
            f"or {point.split_sd / std_error:.0%} of its standard error. Average over splits with repeats, such as 25."
        )


def _cautions_on_interval(solution: Solution, interval: Interval) -> Iterator[str]:
    base = solution.data.base
    options = solution.options
    is_untested = interval.kind == "limit" or "at random" in interval.parts  # no test backs the ends of bounds
    yield from dominance_notes(base)
    if options.interval == "limit" and base.groups and base.groups < FEW_GROUPS:
        yield Caution(
            f"With only {base.groups} {base.group_noun}s the limit interval can be far too short; use the default."
        )
    elif is_untested and not interval.notes and base.groups and base.groups < _FEWEST_GROUPS:
        yield Caution(f"With only {base.groups} {base.group_noun}s this large-sample interval may be too short.")
    if base.people.is_weighted and base.groups is None and (largest := base.sizes.max()) > _HEAVY_WEIGHT:
        yield Caution(f"One unit has {largest:.0%} of all the weight. If its effect is unusual, no interval is safe.")
    has_one_piece = not (options.scale.is_shift or options.scale.can_pass_infinity)
    if has_one_piece and math.isinf(interval.high) and not options.side:
        yield Caution(options.scale.why_unbounded())


def _missing_in_small_strata(solution: Solution) -> Iterator[str]:
    """Response weights are rescaled in each stratum's arm, which undoes most of them where that has few people."""
    sample = solution.point.fit.sample
    strata = len(sample.base.counts)
    has_small_strata = strata > 1 and min(map(len, sample.arms)) < _FEW_TO_REWEIGHT * strata
    if sample.set_weights is not None:
        yield "The covariates predict who is missing, so the sets that are complete are weighted to stand for all."
    elif has_small_strata and covariates_explain_response(sample, solution.analysis.covariates.x):
        yield Caution(
            "The covariates predict who is missing, but the strata are too small to weight for that. So the estimate "
            "rests on the model of the outcome, and is biased if that is wrong. Compare it with Lee's bounds."
        )


def cautions_on_codes(data: Comparison, is_a_ratio: bool) -> Iterator[str]:
    """A ratio depends on the outcome's origin, which a difference does not."""
    seen = data.y[~np.isnan(data.y)]
    values = two_values(seen) if is_a_ratio and len(seen) else None
    if values and values[0] != 0:
        yield Caution(
            f"The outcome has only the values {values[0]:g} and {values[1]:g}, so this is a ratio of those codes, and "
            "not of risks. For risks, name the event with event (--event)."
        )


def notes_on_weights(weights: Column, trial: Trial, options: Options) -> list[str]:
    notes = []
    if left_out := np.sum(weights.values == 0):
        notes.append(f"{left_out} row(s) have a weight of 0, and are left out.")
    if unknown := np.isnan(weights.values).sum():
        notes.append(f"{unknown} row(s) have no outcome and no weight. They count as missing, at the mean weight.")
    ranks = pd.Series(weights.values).rank().to_numpy()
    return notes + cautions_if_changed_by_treatment(weights.label, [ranks], trial, options)


def cautions_if_changed_by_treatment(name: str, columns: list[Array], trial: Trial, options: Options) -> list[str]:
    """For what must have been fixed before assignment. Each column has a value for every row of the data."""
    contrasts = trial.base.arms.usual_contrasts()
    for column, contrast in itertools.product(columns, contrasts):
        try:
            data = Comparison.checked(column, trial.without_rerandomization, contrast, None)
            p_value = solve(data, options.for_a_check("limit")).large_sample_interval().p_value
        except RerandError:  # too few to tell
            continue
        if p_value < FALSE_ALARMS / len(columns) / len(contrasts):
            finding = f"The arms differ far more than randomization would give in '{name}'."
            return [Caution(f"{finding} If it was measured after assignment, these estimates are biased.")]
    return []


def cautions_on_repeats(columns: Mapping[str, Any], trial: Trial) -> list[str]:
    """For an experiment that we did not design. Each column has a cell for every row, and may name what was assigned.

    The sign is that rows with the same value always have the same arm.
    """
    if trial.is_designed:
        return []
    counts = {name: _units_named_by(name, column, trial) for name, column in columns.items()}
    found = [name for name in counts if counts[name]]
    if not found:
        return []
    name = min(found, key=lambda own: (not _is_named_like_an_id(own), counts[own]))
    return [
        Caution(
            f"Rows with the same '{name}' always have the same arm: its {counts[name]} values count as "
            f"{trial.base.units} {trial.base.people.unit_noun}s. If '{name}' is what was assigned, the interval is too "
            "short; give it as the clusters."
        )
    ]


def _units_named_by(name: str, column: Any, trial: Trial) -> int:
    """How many there are, if this column groups the assignment units within arms by more than chance. Otherwise 0."""
    base = trial.base
    is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "biuf"
    code, values = pd.factorize(column if is_numeric else np.array([as_text(cell) or None for cell in column], object))
    people = np.flatnonzero(code >= 0)
    if len(values) == len(people):
        return 0
    group = pd.factorize(code[people] * len(base.counts) + base.stratum_of_people[people])[0]  # ids may restart there
    first = people[~pd.Index(group).duplicated()]
    if (trial.z[people] != trial.z[first][group]).any():
        return 0
    distinct = people[~pd.Index(group * base.units + base.people.unit[people]).duplicated()]
    by_chance = np.prod(base.probability_of(trial.z)[np.setdiff1d(distinct, first)])
    in_each_arm = [len(np.unique(code[first[trial.z[first] == arm]])) for arm in range(len(base.arms))]
    if min(in_each_arm) < 2:  # such as a dose, or the arm under another name
        return 0
    if _is_named_like_an_id(name):
        return len(first) * bool(by_chance < _USUAL_DOUBT)
    return len(first) * bool(by_chance < _NO_ACCIDENT and len(values) >= _FEWEST_UNNAMED_CLUSTERS)


def _is_named_like_an_id(name: str) -> bool:
    return bool(_LIKE_AN_ID.search(name_key(name)))


def _basis_of_interval(solution: Solution, interval: Interval) -> Iterator[str]:
    analysis = solution.analysis
    estimated = solution.point.variance_estimate
    if analysis.options.stepwise and analysis.covariates.columns:
        if interval.draws and not analysis.outcome_model:
            yield "The standard error ignores that the covariates were selected; the interval allows for it."
        else:
            yield Caution(
                "The interval ignores that the covariates were selected, and is too short when there are many "
                "candidates for the sample size. A randomization test repeats the selection, and stays valid."
            )
    if interval.kind == "randomization":
        if analysis.outcome_model:
            yield "The randomization interval keeps the learner's predictions fixed, so it is approximate."
        if estimated.variance == 0:
            yield "The randomization interval assumes a constant effect, and for that these data leave no doubt."
    elif not analysis.data.trial.asymptotics.known:
        yield (
            "No distribution is known under this design, so the interval is the cautious one of complete randomization."
        )
    elif estimated.fallback:
        yield "The arms are too small to estimate all of the design's gain, so the interval is conservative."
