"""Which estimator to use: the one that was named, or the richest linear adjustment that the experiment can bear.

That rule never looks at the outcome's values.
A slope uses up degrees of freedom, of which an experiment has as many as it has clusters, pairs or people.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._columns import beyond_rounding, centre_within, sums_by, whitened
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution
from rerand.design.base import Base
from rerand.design.encoding import as_frame, blank_notes, encode
from rerand.estimators.cells import Cells, fitted_arms
from rerand.estimators.registry import METHODS
from rerand.estimators.response import ResponseCounts, retained_strata
from rerand.estimators.sample import Sample
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import BUILT_IN, Covariates, OutcomeModel
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.options import Options
from rerand.learners.linear import Span

# The degrees of freedom that each slope must have. `docs/methods.md` gives the reasons.
_FOR_A_SLOPE_ON_TOTALS = 10
_FOR_A_SLOPE_BETWEEN_CLUSTERS = 3
_FOR_ANY_SLOPE = 2
_MOST_INFLATION = 2.25  # of the variance, by the arms' own slopes over shared ones
_SHARE_DECIMALS = 6  # so that a covariate of the groups has a share of exactly 1


def analysis_of(data: Comparison, options: Options) -> Analysis:
    if options.variance == "paper" and not options.method and options.learner is None and options.adjust is not None:
        options = replace(options, method="lin")  # the paper has no variance for what the default might step down to
    analysis = _as_asked(data, options)
    _check_arms(analysis)
    if options.is_simulated:
        return replace(analysis, covariates=options.adjust.of(data.trial.rows))
    analysis = _with_covariates(analysis, options.adjust)
    if analysis.regresses_on_covariates:
        analysis = _without_what_tells_the_arms_apart(analysis)
    if analysis.method == "lin" and not options.stepwise:
        analysis = _no_richer_than_the_data(analysis)
    return analysis


def _as_asked(data: Comparison, options: Options) -> Analysis:
    if options.stepwise and not data.base.is_simple:
        raise RerandError("stepwise selection is for two arms without strata, clusters or waves, and without weights.")
    offered = [*(name for name, method in METHODS.items() if method.in_toolkit), *BUILT_IN]
    method = check.choice("method", options.method or _wanted_method(data, options), offered)
    outcome_model = _outcome_model(method, options.learner, data)
    if options.calibrate and not outcome_model:
        raise RerandError(f"calibrate needs a learner's predictions, and '{method}' has none; use one like dr_forest.")
    return Analysis(data, options, method, Covariates.none(data.n), outcome_model, notes=tuple(data.trial.notes))


def _wanted_method(data: Comparison, options: Options) -> str:
    if options.learner is not None:
        return "doubly_robust"
    designs = data.trial.design_covariates
    missing_calls_for_it = data.has_missing and designs is not None and bool(designs.columns)
    return "lin" if options.adjust is not None or missing_calls_for_it else "difference"


def _outcome_model(method: str, learner: Any, data: Comparison) -> OutcomeModel | None:
    takes_a_learner = method in METHODS and METHODS[method].cross_fits
    if (learner is not None) != takes_a_learner:
        raise RerandError("a learner goes with method='doubly_robust', and only with it.")
    if isinstance(learner, OutcomeModel):
        return learner
    if learner is not None:
        return OutcomeModel.of_user(learner, data.y)
    return OutcomeModel.built_in(method) if method in BUILT_IN else None


def _check_arms(analysis: Analysis) -> None:
    data = analysis.data
    for arm, count in zip(data.compared_arms, data.observed_units(data.z), strict=True):
        if count < analysis.least_per_arm:
            raise RerandError(
                f"the {data.base.arms.names[arm]} arm has {count} {data.base.people.unit_noun}(s) with an outcome; "
                f"'{analysis.method}' needs {analysis.least_per_arm}."
            )
    if data.has_missing and data.strata_set_aside(data.z).all():
        raise RerandError("no stratum has outcomes enough in every arm to compare them.")


def _with_covariates(analysis: Analysis, adjust: Any) -> Analysis:
    trial = analysis.data.trial
    if not analysis.traits.adjusts:
        unused = Caution("The difference in means adjusts for nothing, so the covariates to adjust for are unused.")
        return analysis.with_notes(unused) if adjust is not None or analysis.options.stepwise else analysis
    designs = trial.design_covariates
    if adjust is None:
        if designs is None:
            raise RerandError(f"method '{analysis.method}' needs covariates to adjust for, or a design that has some.")
        return replace(analysis, covariates=Covariates(designs))
    if designs is None and isinstance(adjust, str):
        raise RerandError("adjust can name columns only of a design's X; give the covariates themselves.")
    of_design = (designs or trial.mechanism.encoded).frame
    has_a_label_for_each = isinstance(adjust, list | tuple) and len(adjust) == trial.size_as_given
    if not has_a_label_for_each and (names := inputs.columns_named("adjust", adjust, of_design)):
        frame = of_design[names]
        encoded = encode(frame)
    else:
        frame = as_frame(adjust)
        if len(frame) != trial.size_as_given:
            raise RerandError(f"adjust has {len(frame)} rows, but z has {trial.size_as_given} units.")
        encoded = encode(frame if trial.is_as_given else frame.iloc[trial.rows])
    # In a subgroup some covariate is bound to be constant, and one count of blanks serves them all.
    notes = encoded.notes if trial.whole is None else blank_notes(frame)
    return replace(analysis, covariates=Covariates(encoded)).with_notes(*notes)


def _without_what_tells_the_arms_apart(analysis: Analysis) -> Analysis:
    """A slope cannot be told from the effect, where a covariate alone shows each unit's arm."""
    covariates, constant, telling = analysis.covariates.that_vary_in(analysis.data.observed_arms)
    notes = []
    if constant and analysis.data.trial.whole is None:
        notes.append(f"Not adjusted for, as constant among the outcomes compared: {listing(constant, 8)}.")
    if telling:
        notes.append(
            Caution(
                f"Not adjusted for, since the arm can be read from each: {listing(telling, 8)}. A covariate must "
                "be measured before assignment, and must not name the clusters."
            )
        )
    return replace(analysis, covariates=covariates).with_notes(*notes)


def _no_richer_than_the_data(analysis: Analysis) -> Analysis:
    """The default steps down from Lin's estimator to one that fits. A named one stands, with a note."""
    options = analysis.options
    choice = richest_method(analysis.data.unadjusted_sample(), analysis.covariates.x)
    if options.method is not None:
        return analysis.with_notes(*choice.for_a_named_lin()) if analysis.covariates.columns else analysis
    notes = choice.for_missing_outcomes() if options.adjust is None else choice.for_given_covariates()
    chosen = replace(analysis, method=choice.method, reason=choice.reason).with_notes(*notes)
    if not chosen.traits.adjusts:
        return replace(chosen, covariates=Covariates.none(analysis.data.n))
    if options.adjust is None:
        return replace(chosen, reason="; ".join(filter(None, ["outcomes are missing", choice.reason])))
    return chosen


@dataclass(frozen=True)
class Choice:
    """`reason` says why the method is not Lin's, if it is not."""

    method: str
    reason: str = ""

    def for_a_named_lin(self) -> list[str]:
        """The notes, if Lin's estimator is used all the same."""
        if not self.reason:
            return []
        return [f"Lin's estimator may be imprecise here: {self.reason}. The default would be '{self.method}'."]

    def for_a_calibration(self) -> list[str]:
        """The notes, if Lin's estimator follows a learner."""
        return [f"Calibration may cost more precision than it gains here: {self.reason}."] if self.reason else []

    def for_given_covariates(self) -> list[str]:
        """A result names its method and the reason, so only giving up on adjustment is worth a note."""
        return [Caution(f"Nothing is adjusted for, since {self.reason}.")] if self.method == "difference" else []

    def for_missing_outcomes(self) -> list[str]:
        """The notes, if it is only those that call for adjustment."""
        note = (
            "Too few outcomes are left to adjust for all of the design's covariates. Adjust for those that "
            "predict who is missing."
        )
        return [Caution(note)] if self.method == "difference" else []


def richest_method(sample: Sample, x: Array) -> Choice:
    """Of the sample's outcomes, only which are missing counts."""
    if not x.shape[1]:
        return Choice("difference", "no covariate is left to adjust for")
    retained = retained_strata(sample)
    sample = retained.sample
    x = (x - x.mean(axis=0))[retained.people]
    base = sample.base
    slopes = x.shape[1]
    seen = ~np.isnan(sample.y)
    arms = [sample.arms[arm][seen[sample.arms[arm]]] for arm in np.flatnonzero(sample.contrast)]
    in_an_arm, in_all = _freedom(sample, seen)
    has_people_enough = min(map(len, arms)) >= _FOR_ANY_SLOPE * (slopes + 1)
    if base.groups is None:
        noun = "units" if base.rows.are_the_units else "strata"
        bears_lin = in_an_arm > _FOR_ANY_SLOPE * slopes
    else:
        noun = f"{base.group_noun}s"
        bears_lin = in_an_arm >= _FOR_A_SLOPE_ON_TOTALS * (slopes + 1)
    used = slopes if bears_lin or base.groups is None else shares_between_groups(base, x)[1].sum()
    bears_own_slopes = bears_lin or (has_people_enough and in_an_arm >= _FOR_A_SLOPE_BETWEEN_CLUSTERS * used)
    too_few = f"the {noun} are too few for"

    if bears_own_slopes and _extrapolates(sample, x, arms):
        return Choice("common_slopes", "an arm's own slopes would reach far beyond its covariates")
    if bears_lin:
        return Choice("lin")
    if bears_own_slopes:
        return Choice("lin_individual", f"{too_few} {slopes + 1} slopes on their totals")
    if in_all >= _FOR_ANY_SLOPE * used and sum(map(len, arms)) - len(arms) >= _FOR_ANY_SLOPE * slopes:
        return Choice("common_slopes", f"{too_few} {slopes} slope(s) in each arm")
    return Choice("difference", f"{too_few} {slopes} covariate(s)")


def _freedom(sample: Sample, seen: Array) -> tuple[float, float]:
    """The degrees of freedom of the compared arm that has fewest, and of them all, before any slopes."""
    base = sample.base
    response_counts = ResponseCounts.of(base, sample.z, sample.y, sample.contrast)
    rows = response_counts.rows
    if rows.are_the_units:  # each stratum's arm is a cell, whose intercept uses one
        free = np.maximum(response_counts.observed - 1, 0).sum(axis=0)[sample.contrast != 0]
        return float(free.min()), float(free.sum())
    cells = Cells(sample, rows)
    has_outcome = cells.summed(base.people.totals(seen)) > 0
    fitted = fitted_arms(cells.rows, sample.contrast)
    by_arm = np.zeros(len(base.arms))
    in_all = 0
    for group in np.unique(cells.group):
        members = (cells.group == group) & has_outcome
        arms = np.intersect1d(cells.z[members[cells.rows.row]], fitted)
        if sample.contrast[arms].any():
            free_rows = int(members.sum()) - len(np.unique(cells.cell[members]))
            by_arm[arms] += free_rows / len(arms)
            in_all += free_rows
    return float(by_arm[sample.contrast != 0].min()), in_all


def shares_between_groups(base: Base, x: Array) -> tuple[Array, Array]:
    """Uncorrelated mixtures of the covariates within strata, and the share of each one's variance between groups.

    That share is also how much of a degree of freedom its slope takes from the groups, if it is fitted to people.
    """
    basis = beyond_rounding(centre_within(base.stratum_of_people, whitened(x)), len(x))
    group = base.group_of_people
    sizes = np.bincount(group)
    between = sums_by(group, basis, len(sizes)) / np.sqrt(sizes)[:, None]
    shares, mixtures = np.linalg.eigh(between.T @ between)
    return basis @ mixtures, shares.round(_SHARE_DECIMALS)


def _extrapolates(sample: Sample, x: Array, arms: Sequence[Array]) -> bool:
    """As when one arm has a covariate's only large values.

    `x` is centred on everyone's mean. The variances are those of equal, independent noise.
    """
    weights = sample.contrast[sample.contrast != 0]
    inverse_chance = 1 / sample.base.probability_of(sample.z)
    means = np.array([np.average(x[units], axis=0, weights=inverse_chance[units]) for units in arms])
    unadjusted = weights**2 @ [1 / len(units) for units in arms]
    reaches = [np.sum((mean @ Span(x[units]).solver) ** 2) for mean, units in zip(means, arms, strict=True)]
    with_own = unadjusted + weights**2 @ reaches
    if with_own <= _MOST_INFLATION * unadjusted:
        return False
    pooled = Span(np.vstack([x[units] - x[units].mean(axis=0) for units in arms]))
    with_shared = unadjusted + np.sum((weights @ means @ pooled.solver) ** 2)
    return bool(with_own > _MOST_INFLATION * with_shared)
