"""A methods paragraph that says what was done, from the design file and the results themselves."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import pandas as pd

from rerand._version import __version__
from rerand._words import listed
from rerand.design.split_plot import SplitPlot
from rerand.experiment.analysis.many_estimates import ManyEstimates
from rerand.experiment.analysis.result import Estimate, label_of
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.records.design_file import DesignFile
from rerand.experiment.writeup.flow import left_out

_CRITERIA = {
    "mahalanobis": "the Mahalanobis distance between the arms",
    "euclidean": "the Euclidean distance between the arms",
    "squares": "the Mahalanobis distance between the arms, with squares added,",
    "kernel": "a Gaussian kernel's distance between the arms",
    "every_pair": "the largest Mahalanobis distance between two arms",
    "against_control": "the largest Mahalanobis distance from the control",
}
_METHODS = {
    "difference": "a difference in means",
    "lin": "least squares within each arm (Lin, 2013)",
    "lin_individual": "least squares on people within each arm (Lin, 2013)",
    "common_slopes": "least squares with slopes that the arms share",
}
_MODELS = {"dr_linear": "linear models", "dr_forest": "random forests", "dr_neural": "neural networks"}
_PARTS = {
    "limit": "the large-sample interval",
    "events": "the large-sample interval with a success and a failure added to each arm",
    "skew": "a large-sample interval that is widened for skew",
    "randomization": "the inversion of a studentized randomization test",
    "no effect": "no effect, unless a randomization test rejects that",
}


def methods_paragraph(
    analysis: ManyEstimates,
    fits: Sequence[Estimate],
    record: DesignFile | None,
    columns: Mapping[str, pd.Series],
    seed: int,
) -> str:
    """`seed` is that of the analysis."""
    own = [fit for fit in fits if fit.interval_parts]  # a gap between subgroups has none
    sentences = [
        *_design(analysis.trial, record),
        *_estimand(own[0], fits, analysis),
        *_for_each_kind(own, lambda fit: _estimator(fit, analysis)),
        *_for_each_kind(own, lambda fit: _missing(fit, analysis)),
        *_exclusions(analysis, columns),
        *_for_each_kind(own, lambda fit: _interval(fit, analysis.trial)),
        *_tests(own, analysis, len(fits)),
        f"The analysis used rerand {__version__}, with seed {seed}.",
    ]
    return " ".join(sentences)


def _design(trial: Trial, record: DesignFile | None) -> Iterator[str]:
    base = trial.base
    people = f"{trial.size_as_given:,} people"
    counts = base.p.sum(axis=0).round() if isinstance(base, SplitPlot) else base.counts.sum(axis=0)
    arms = listed(f"{name} ({count:,.0f})" for name, count in zip(base.arms.names, counts, strict=True))
    strata = len(base.counts) - (len(record.waves()) - 1 if record else 0)
    is_matched = record and all(wave.is_matched for wave in record.waves())
    within = f", within {len(base.counts):,} {'matched sets' if is_matched else 'strata'}" if strata > 1 else ""
    units = f"{base.units:,} units"
    if base.cluster is not None and not trial.came_later:
        units = f"{base.units:,} clusters, of {people} in all,"
    if isinstance(base, SplitPlot):
        whole = listed(base.whole_factors)
        yield f"In a split plot, {base.groups} whole plots were randomized to {whole}, and their {units} to the rest."
    elif record:
        yield f"{units} were assigned at random to {arms}{within}."
    else:
        yield f"The analysis assumes that {units} were assigned completely at random to {arms}{within}."
    if record:
        waves = record.waves()
        if len(waves) > 1:
            yield f"They were enrolled in {len(waves)} waves, which count as strata."
        for number, wave in enumerate(waves, 1):
            when = f"In wave {number}, " if len(waves) > 1 else ""
            yield from _matching(wave, when)
            yield from _rule(wave, when)
    if trial.came_later:
        yield f"The {people} were recruited into those units afterwards, and errors are clustered by unit."


def _matching(wave: DesignFile, when: str) -> Iterator[str]:
    if wave.structure and wave.structure.matched_within:
        subjects = (
            "clusters were matched on their sizes and means of" if wave.structure.cluster else "units were matched on"
        )
        strata = len(set(wave.structure.matched_within))
        within = f", within {strata:,} strata" if strata > 1 else ""
        yield _capitalized(f"{when}{subjects} {listed(wave.covariate_names)}, by standardized distance{within}.")


def _rule(wave: DesignFile, when: str) -> Iterator[str]:
    seed = "" if wave.seed is None else f" The assignment's seed was {wave.seed}."
    if wave.criterion == "complete":
        yield _capitalized(f"{when}there was no rerandomization.{seed}")
        return
    criterion = _CRITERIA.get(wave.criterion, f"the balance criterion “{wave.criterion}”")
    measure = f"{criterion} on {listed(wave.covariate_names)}" + (", over everyone so far," if wave.earlier else "")
    bound = listed(f"{value:.4g}" for value in dict.fromkeys(wave.thresholds)) if wave.thresholds else ""
    has_aim = wave.threshold_method != "given" and wave.criterion != "pvalue" and "tier_acceptance" not in wave.options
    aim = f", a bound set to accept about {100 * wave.acceptance:g}% of assignments" if has_aim else ""
    if wave.sampler == "best":
        candidates = wave.options.get("candidates", round(1 / wave.acceptance))
        text = f"of {candidates:,} random assignments, the one was kept for which {measure} was least"
    elif wave.sampler in ("pair_switching", "local_search"):
        text = f"units were swapped between arms until {measure} was at most {bound}"
    else:
        text = f"the assignment was rerandomized (Morgan and Rubin, 2012) until {measure} was at most {bound}{aim}"
    yield _capitalized(f"{when}{text}.{seed}")


def _estimand(fit: Estimate, fits: Sequence[Estimate], analysis: ManyEstimates) -> Iterator[str]:
    if fit.first_stage is not None:
        yield (
            "We estimated the effect on compliers, with assignment as the instrument for what was received. That "
            "assumes that assignment affects outcomes in no other way, and that there are no defiers. Confidence sets "
            "invert tests (Anderson and Rubin, 1949), so they hold however weak the instrument."
        )
    elif fit.quantile is not None:
        levels = listed(dict.fromkeys(f"{own.quantile:g}" for own in fits))
        yield f"We estimated differences between the arms' quantiles at {levels}, with errors by linearisation."
        yield "A quantile is the least outcome with that share of its arm at or below it."
    elif fit.bound_low is not None:
        yield (
            "We bounded the effect on those who would respond in either arm (Lee, 2009), which assumes that treatment "
            "moves response in one direction only."
        )
    elif fit.per:
        yield f"We estimated the effect on each outcome's total per {fit.per}, with errors by the delta method."
    else:
        yield "We estimated the average effect of assignment (intention to treat)."
    if fit.scale != "difference":
        yield "Effects are ratios to the control" + (", less 1." if fit.scale == "lift" else ".")
    if fit.weights:
        yield f"People were weighted by {fit.weights}."
    if analysis.subgroups:
        has_gaps = any(not own.interval_parts for own in fits)
        gaps = " Gaps between subgroups have large-sample intervals that take no credit for balance." * has_gaps
        yield f"Each subgroup by {analysis.subgroups.name} was analysed on its own.{gaps}"


def _for_each_kind(fits: Sequence[Estimate], clause_for: Callable[[Estimate], str]) -> Iterator[str]:
    """A sentence for each clause that some rows need, which names those rows unless it holds for all."""
    holders: dict[str, list[Estimate]] = {}
    for fit in fits:
        holders.setdefault(clause_for(fit), []).append(fit)
    for clause, own in holders.items():
        if clause:
            label = label_of(own, fits)
            yield f"For {label}, {clause}." if label else _capitalized(f"{clause}.")


def _estimator(fit: Estimate, analysis: ManyEstimates) -> str:
    base = analysis.trial.base
    plan = analysis.plans[0][1]
    method = _METHODS.get(fit.method, fit.method)
    if fit.method == "lin" and base.cluster is not None:
        method = "least squares on the clusters' totals within each arm (Lin, 2013; Su and Ding, 2021)"
    if models := _MODELS.get(fit.method):
        method = f"a cross-fitted doubly robust estimator with {models}"
        if fit.calibrate:
            also = "the covariates and " if fit.calibrate == "covariates" else ""
            method = (
                f"least squares within each arm on {also}the out-of-fold predictions of {models} "
                "(Lin, 2013; Cohen and Fogarty, 2024)"
            )
        method += f", in {plan.options.folds} folds" + (f" and {plan.repeats} splits" if plan.repeats > 1 else "")
    chosen = " (chosen by forward selection)" if plan.options.stepwise else ""
    columns = fit.adjusted_for if chosen else _without_levels(fit.adjusted_for)
    adjusted = f", adjusted for {listed(columns)}{chosen}" if fit.adjusted_for else ""
    strata = ", with strata weighted by their size" if len(base.counts) > 1 and not isinstance(base, SplitPlot) else ""
    is_a_mean = fit.quantile is None and not fit.per and fit.bound_low is None
    return f"the {'estimator was' if is_a_mean else 'linearised outcome was compared by'} {method}{adjusted}{strata}"


def _without_levels(columns: Sequence[str]) -> list[str]:
    """A covariate with several indicators, as in site=coast and site=hills, is named once."""
    stems = [name.partition("=")[0] for name in columns]
    return list(
        dict.fromkeys(stem if stems.count(stem) > 1 else name for stem, name in zip(stems, columns, strict=True))
    )


def _missing(fit: Estimate, analysis: ManyEstimates) -> str:
    if not (fit.treated_missing or fit.control_missing) or fit.bound_low is not None:
        return ""
    given = ["the arm", *["the stratum"] * (len(analysis.trial.base.counts) > 1)]
    given += ["those covariates"] * bool(fit.adjusted_for)
    weighted = ", and the others were weighted by the inverse of their estimated chance of being observed"
    return f"missing outcomes were taken to be missing at random, given {listed(given)}" + weighted * (len(given) > 1)


def _exclusions(analysis: ManyEstimates, columns: Mapping[str, pd.Series]) -> Iterator[str]:
    for name, (_, reasons) in left_out(analysis, columns).items():
        if reasons:
            counts = listed(f"{who.sum():,} for {reason}" for reason, who in reasons.items())
            yield f"Of the people with a value of {name}, we left out {counts}."


def _interval(fit: Estimate, trial: Trial) -> str:
    level = f"{100 * (1 - fit.alpha):g}%" + ("" if fit.alternative == "two-sided" else " one-sided")
    parts = [_PARTS[part] for part in fit.interval_parts if part in _PARTS]
    if fit.bound_low is not None:
        text = f"the {level} interval is Imbens and Manski's (2004), in large samples"
        if "at random" in fit.interval_parts:
            text += ", extended where needed to hold the interval that takes outcomes to be missing at random"
    elif len(parts) == 1:
        text = f"the {level} interval is {parts[0]}"
    else:
        text = f"the {level} interval is the shortest that holds {listed(parts)}"
    if "ties" in fit.interval_parts:
        text += ", widened for ties"
    if not trial.is_rerandomized:
        return text
    if "design ignored" in fit.interval_parts or not trial.law.known:
        return f"{text}; its large-sample part takes no credit for the balance"
    text += "; it allows for the rerandomization (Li, Ding and Rubin, 2018)"
    return text + (", and is intersected with the interval that ignores it" if "cut" in fit.interval_parts else "")


def _tests(fits: Sequence[Estimate], analysis: ManyEstimates, rows: int) -> Iterator[str]:
    if draws := {fit.draws for fit in fits} - {0}:
        extent = " to ".join(f"{count:,}" for count in sorted({min(draws), max(draws)}))
        yield f"Randomization tests used {extent} assignments."
    if fits[0].variance == "paper":
        yield "Variances follow the plug-in recipe of Ribeiro Junior and Branson."
    if analysis.holm:
        yield f"The {rows} p-values were also adjusted by Holm's method."
    if analysis.stepdown:
        across = ", with Bonferroni's rule across contrasts" if len(analysis.contrasts) > 1 else ""
        kind = "max-T" if analysis.steps_down_by_max_t else "min-P"
        yield (
            f"The {rows} p-values were also adjusted by the {kind} stepdown (Westfall and Young, 1993), on assignments "
            f"redrawn as the original was{across}."
        )


def _capitalized(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
