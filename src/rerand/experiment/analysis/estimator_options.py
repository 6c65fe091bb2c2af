"""From the arguments that choose an estimator to an `Analysis`, with notes on what was chosen for the user."""

from dataclasses import dataclass, replace
from typing import Any

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand.design.encoding import as_frame, encode
from rerand.estimators.registry import CALIBRATIONS, METHODS
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import Covariates
from rerand.experiment.analysis.default_method import richest_method
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.outcome_models import BUILT_IN, OutcomeModel


@dataclass(frozen=True)
class EstimatorOptions:
    """The arguments of `rerand.estimate`, as given."""

    method: str | None
    adjust: Any
    learner: Any
    folds: int
    stepwise: bool
    calibrate: str | None = None


UNADJUSTED = EstimatorOptions("difference", adjust=None, learner=None, folds=2, stepwise=False)


def analysis_of(data: Comparison, options: EstimatorOptions) -> Analysis:
    analysis = _as_asked(data, options)
    _check_arms(analysis)
    analysis = _with_covariates(analysis, options.adjust)
    if analysis.regresses_on_covariates:
        analysis = _without_what_tells_the_arms_apart(analysis)
    if analysis.method == "lin" and not analysis.selects:
        analysis = _no_richer_than_the_data(analysis, options)
    return analysis


def _as_asked(data: Comparison, options: EstimatorOptions) -> Analysis:
    folds = check.integer("folds", options.folds, 2)
    if options.stepwise and not data.base.is_simple:
        raise RerandError("stepwise selection is for two arms without strata, clusters or waves, and without weights.")
    offered = [*(name for name, method in METHODS.items() if method.in_toolkit), *BUILT_IN]
    method = check.choice("method", options.method or _wanted_method(data, options), offered)
    outcome_model = _outcome_model(method, options.learner, data)
    calibrate = None if options.calibrate is None else check.choice("calibrate", options.calibrate, CALIBRATIONS)
    if calibrate and not outcome_model:
        raise RerandError(f"calibrate needs a learner's predictions, and '{method}' has none; use one like dr_forest.")
    nothing = Covariates.none(data.n)
    notes = tuple(data.trial.notes)
    return Analysis(data, method, nothing, outcome_model, folds, options.stepwise, notes=notes, calibrate=calibrate)


def _wanted_method(data: Comparison, options: EstimatorOptions) -> str:
    if options.learner is not None:
        return "doubly_robust"
    designs = data.trial.design_covariates
    gaps_call_for_it = data.has_gaps and designs is not None and bool(designs.columns)
    return "lin" if options.adjust is not None or gaps_call_for_it else "difference"


def _outcome_model(method: str, learner: Any, data: Comparison) -> OutcomeModel | None:
    takes_a_learner = method in METHODS and METHODS[method].cross_fits
    if (learner is not None) != takes_a_learner:
        raise RerandError("a learner goes with method='doubly_robust', and only with it.")
    if learner is not None:
        return OutcomeModel.own(learner, data.y)
    return OutcomeModel.built_in(method) if method in BUILT_IN else None


def _check_arms(analysis: Analysis) -> None:
    data = analysis.data
    for arm, count in zip(data.compared_arms, data.observed_units(data.z), strict=True):
        if count < analysis.least_per_arm:
            raise RerandError(
                f"the {data.base.arms.names[arm]} arm has {count} {data.base.people.unit_noun}(s) with an outcome; "
                f"'{analysis.method}' needs {analysis.least_per_arm}."
            )
    if data.has_gaps and data.strata_set_aside(data.z).all():
        raise RerandError("no stratum has outcomes enough in every arm to compare them.")


def _with_covariates(analysis: Analysis, adjust: Any) -> Analysis:
    trial = analysis.data.trial
    if not analysis.traits.adjusts:
        unused = Caution("The difference in means adjusts for nothing, so the covariates to adjust for are unused.")
        return analysis.with_notes(unused) if adjust is not None or analysis.selects else analysis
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
        encoded = encode(of_design[names])
    else:
        frame = as_frame(adjust)
        if len(frame) != trial.size_as_given:
            raise RerandError(f"adjust has {len(frame)} rows, but z has {trial.size_as_given} units.")
        encoded = encode(frame if trial.is_as_given else frame.iloc[trial.rows])
    return replace(analysis, covariates=Covariates(encoded)).with_notes(*encoded.notes)


def _without_what_tells_the_arms_apart(analysis: Analysis) -> Analysis:
    """A slope cannot be told from the effect, where a covariate alone shows each unit's arm."""
    covariates, constant, telling = analysis.covariates.that_vary_in(analysis.data.observed_arms)
    notes = []
    if constant:
        notes.append(f"Not adjusted for, as constant among the outcomes compared: {listing(constant, 8)}.")
    if telling:
        notes.append(
            Caution(
                f"Not adjusted for, since the arm can be read from each: {listing(telling, 8)}. A covariate must "
                "be measured before assignment, and must not name the clusters."
            )
        )
    return replace(analysis, covariates=covariates).with_notes(*notes)


def _no_richer_than_the_data(analysis: Analysis, options: EstimatorOptions) -> Analysis:
    """The default steps down from Lin's estimator to one that fits. A named one stands, with a note."""
    choice = richest_method(analysis.data.unadjusted_sample(), analysis.covariates.x)
    if options.method is not None:
        return analysis.with_notes(*choice.for_a_named_lin()) if analysis.covariates.columns else analysis
    notes = choice.for_gaps() if options.adjust is None else choice.for_given_covariates()
    chosen = replace(analysis, method=choice.method, reason=choice.reason).with_notes(*notes)
    if not chosen.traits.adjusts:
        return replace(chosen, covariates=Covariates.none(analysis.data.n))
    if options.adjust is None:
        return replace(chosen, reason="; ".join(filter(None, ["outcomes are missing", choice.reason])))
    return chosen
