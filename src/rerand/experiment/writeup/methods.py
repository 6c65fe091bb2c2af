"""The methods of a trial's report, from the design file and the results themselves.

Each sentence says one thing, and together they should let a reader get the same estimate in other software.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import zip_longest

import numpy as np

from rerand._version import __version__
from rerand._words import capitalized, counted, listed
from rerand.design.split_plot import SplitPlot
from rerand.experiment.analysis.presenter import Results, hypothesis_in_words
from rerand.experiment.analysis.result import Row
from rerand.experiment.design.design_file import DesignFile
from rerand.experiment.writeup.flow import left_out

_CRITERIA = {
    "mahalanobis": "the Mahalanobis distance between the arms",
    "euclidean": "the Euclidean distance between the arms",
    "squares": "the Mahalanobis distance between the arms, with squares added,",
    "kernel": "a Gaussian kernel's distance between the arms",
    "every_pair": "the largest Mahalanobis distance between two arms",
    "against_control": "the largest Mahalanobis distance from the control",
}
_LEARNERS = {"dr_linear": "linear models", "dr_forest": "random forests", "dr_neural": "neural networks"}
_CODING = {
    "categories": "A categorical covariate entered as indicators of its levels.",
    "blanks": "A covariate's missing values got an indicator of their own, and numbers were filled with the mean.",
    "rare": "A covariate that varies in only a few clusters was first taken out, with one slope for all arms.",
}
_WIDENED = {
    "events": "The interval was widened, where needed, to allow for one more event and non-event in each arm.",
    "randomization": (
        "The interval was widened, where needed, to hold every constant effect that a studentized randomization test "
        "does not reject."
    ),
    "skew": "Since the residuals are skewed, the interval allows for one extreme value that an arm may have missed.",
    "ties": "Since outcomes tie, the interval was widened by the most that the ties can move the estimate.",
}


def methods(results: Results, by_subgroup: Results | None, record: DesignFile | None, seed: int) -> list[str]:
    """Three paragraphs: the design, the estimates and their uncertainty. `seed` is that of the analysis."""

    def for_each_kind(sentences_of: Callable[[Row, Results], Iterable[str]]) -> Iterator[str]:
        return _for_each_kind(results, sentences_of)

    estimates = [
        *_estimand(results),
        *for_each_kind(_measure),
        *_contrasts(results),
        *_covariates(results),
        *for_each_kind(_estimator),
        *for_each_kind(_missing_outcomes),
        *_exclusions(results),
    ]
    uncertainty = [
        *for_each_kind(_standard_error),
        *_degrees_of_freedom(results),
        *for_each_kind(_interval),
        *for_each_kind(_credit_for_balance),
        *_tests(results),
        *(_subgroups(by_subgroup, results) if by_subgroup else []),
        *_adjustments(by_subgroup or results),
        f"The analysis used rerand {__version__}, with seed {seed}.",
    ]
    return [" ".join(sentences) for sentences in (_design(results, record), estimates, uncertainty)]


def _for_each_kind(results: Results, sentences_of: Callable[[Row, Results], Iterable[str]]) -> Iterator[str]:
    """Each sentence once. One that does not hold for every row names those for which it does."""
    holders: dict[str, list[Row]] = {}
    for sentences in zip_longest(*(sentences_of(row, results) for row in results.estimated)):
        for row, sentence in zip(results.estimated, sentences, strict=True):
            if sentence:
                holders.setdefault(sentence, []).append(row)
    for sentence, rows in holders.items():
        label = results.label_of(rows)
        yield f"For {label}, {sentence[0].lower()}{sentence[1:]}" if label else sentence


# The design


def _design(results: Results, record: DesignFile | None) -> Iterator[str]:
    trial = results.data.trial
    base = trial.base
    waves = record.waves() if record else []
    people = counted(trial.size_as_given, "participant")
    if isinstance(base, SplitPlot):
        whole = listed(base.whole_factors)
        rest = listed(name for name in base.arms.factors if name not in base.whole_factors)
        yield f"We randomized {base.groups} whole plots to {whole}, and the {people} within them to {rest}."
    else:
        yield from _allocation(results, waves)
    if len(waves) > 1:
        yield f"They were enrolled in {len(waves)} waves, which count as strata."
    for number, wave in enumerate(waves, 1):
        when = f"In wave {number}, " if len(waves) > 1 else ""
        yield from _matching(wave, when)
        yield from _rule(wave, when)
    if trial.came_later:
        yield f"The {people} were recruited into those units afterwards."


def _allocation(results: Results, waves: list[DesignFile]) -> Iterator[str]:
    data = results.data
    trial = data.trial
    base = trial.base
    people = counted(trial.size_as_given, "participant")
    units = people
    if trial.came_later:
        units = counted(base.units, "unit")
    elif base.cluster is not None:
        column = f" ({listed(data.cluster_columns)})" if data.cluster_columns else ""
        units = f"{counted(base.units, 'cluster')}{column} of {people} in all"
    sizes = [f"{size:,} to {name}" for name, size in zip(results.arm_names, base.counts.sum(axis=0), strict=True)]
    arms = listed([*sizes[1:], sizes[0]])
    yield f"We randomized {units}: {arms}."

    strata = len(base.counts)
    if waves and all(wave.is_matched for wave in waves):
        yield f"Randomization was within {counted(strata, 'matched set')}."
    elif strata > max(len(waves), 1):
        columns = f", defined by {listed(data.strata_columns)}" if data.strata_columns else ""
        yield f"Randomization was within {strata:,} strata{columns}."
    if not waves:
        within = " in each stratum" * (strata > 1)
        yield f"The analysis assumes that every allocation with the same numbers{within} was equally likely."


def _matching(wave: DesignFile, when: str) -> Iterator[str]:
    if wave.structure and wave.structure.matched_within:
        subjects = (
            "clusters were matched on their sizes and means of" if wave.structure.cluster else "units were matched on"
        )
        strata = len(set(wave.structure.matched_within))
        within = f", within {strata:,} strata" if strata > 1 else ""
        yield capitalized(f"{when}{subjects} {listed(wave.covariate_names)}, by standardized distance{within}.")


def _rule(wave: DesignFile, when: str) -> Iterator[str]:
    seed = "" if wave.seed is None else f" The assignment's seed was {wave.seed}."
    if wave.criterion == "complete":
        yield capitalized(f"{when}there was no rerandomization.{seed}")
        return
    criterion = _CRITERIA.get(wave.criterion, f"the balance criterion “{wave.criterion}”")
    measure = f"{criterion} on {listed(wave.covariate_names)}" + (", over everyone so far," if wave.earlier else "")
    bound = listed(f"{value:.4g}" for value in dict.fromkeys(wave.thresholds)) if wave.thresholds else ""
    has_aim = wave.threshold_method != "given" and wave.criterion != "pvalue" and "tier_acceptance" not in wave.options
    aim = f". That bound accepts about {100 * wave.acceptance:g}% of assignments" if has_aim else ""
    if wave.sampler == "best":
        candidates = wave.options.get("candidates", round(1 / wave.acceptance))
        text = f"of {candidates:,} random assignments, the one was kept for which {measure} was least"
    elif wave.sampler in ("pair_switching", "local_search"):
        text = f"units were swapped between arms until {measure} was at most {bound}"
    else:
        text = f"the assignment was drawn again until {measure} was at most {bound} (Morgan and Rubin, 2012){aim}"
    yield capitalized(f"{when}{text}.{seed}")


# The estimates


def _estimand(results: Results) -> Iterator[str]:
    each = dict.fromkeys(row.estimand for row in results.estimated)
    yield from dict.fromkeys(one for same in zip_longest(*(own.methods() for own in each)) for one in same if one)
    if assumes := next(iter(each)).assumes:
        yield f"This assumes that {assumes[0].lower()}{assumes[1:]}"
    for outcome in results.data.outcomes:
        if outcome.event:
            yield f"For {outcome.label}, the event was {outcome.event}."
    if results.data.weights:
        yield f"Every mean and regression weights participants by {results.data.weights.label}."


def _measure(row: Row, results: Results) -> Iterator[str]:
    if row.estimand.has_other_scales:
        summary = row.fit.arm_summary if row.fit.treated_events is None else "risk"
        yield f"The effect is {results.options.scale.in_words.format(summary)}."


def _contrasts(results: Results) -> Iterator[str]:
    arms = results.data.trial.base.arms
    orders = {row.contrast.name.count(":") + 1 for row in results.rows if row.contrast.name in arms.effects}
    if 1 in orders and len(arms) > 2:
        yield "A factor's main effect compares the arms that have it with those that do not. The arms count equally."
    if 2 in orders:
        yield "The interaction of two factors is half the difference in differences."
    if max(orders, default=0) > 2:
        yield "Each further factor in an interaction takes a further difference, and halves it."


def _covariates(results: Results) -> Iterator[str]:
    """Named once for all the rows, though one may do without some."""
    rows = [row for row in results.estimated if row.fit.covariates]
    if not rows:
        return
    if results.options.stepwise:
        chosen = _for_each_kind(
            results, lambda row, _: [f"Forward selection chose {listed(row.fit.adjusted_for or ['none'])}."]
        )
        yield from chosen
    else:
        yield f"We adjusted for {listed(dict.fromkeys(name for row in rows for name in row.fit.covariates))}."
        if len({row.fit.covariates for row in rows}) > 1:
            yield "A covariate was left out of any analysis in which it is constant or redundant."
    codings = {name for row in rows for name in row.covariate_coding if name != "rare" or row.regression == "lin"}
    yield from (sentence for name, sentence in _CODING.items() if name in codings)


def _estimator(row: Row, results: Results) -> Iterator[str]:
    base = results.data.trial.base
    options = results.options
    outcome = row.estimand.compared
    has_strata = len(base.counts) > 1 and not isinstance(base, SplitPlot)
    learners = _LEARNERS.get(row.fit.method, "the learner")
    if row.fit.method == "difference" or not (row.fit.covariates or options.calibrate):
        if not has_strata:
            yield f"We compared the arms' mean {outcome}s, without adjustment."
        elif base.cluster is None:
            yield f"Each arm's mean {outcome} is the average of its means in the strata, weighted by their sizes."
        else:
            yield f"Each arm's mean {outcome} weights a participant by the inverse of their probability of that arm."
        return
    if row.fit.method in _LEARNERS or row.fit.method == "doubly_robust":
        splits = f", and averaged over {options.repeats} random splits" if options.repeats > 1 else ""
        yield f"We predicted each arm's {outcome}s by {learners}, cross-fitted in {options.folds} folds{splits}."
        if not options.calibrate:
            yield "An arm's mean is its mean prediction for everyone, plus its own mean residual (doubly robust)."
            return
        role = "joined" if options.calibrate == "covariates" else "replaced"
        yield f"Those predictions {role} the covariates (Cohen and Fogarty, 2024)."
    yield from _regression(row, results, has_strata)


def _regression(row: Row, results: Results, has_strata: bool) -> Iterator[str]:
    base = results.data.trial.base
    outcome = row.estimand.compared
    has_equal_shares = not has_strata or not np.ptp(base.shares, axis=0).any()
    predicted = "An arm's adjusted mean is its mean prediction for all participants"
    if row.regression == "common_slopes" or (row.regression == "lin_individual" and has_strata):
        terms = listed(["the arm", *["the stratum"] * has_strata, "the covariates"])
        slopes = "" if row.regression == "common_slopes" else ", with separate slopes in each arm"
        weighted = (
            "" if has_equal_shares else ", weighting participants by the inverse of their probability of their arm"
        )
        yield f"We regressed the {outcome} on {terms} by least squares{slopes}{weighted}."
        yield f"{predicted}."
    elif row.regression == "lin_individual" or (base.groups is None and not has_strata):
        yield f"In each arm, we regressed the {outcome} on the covariates by least squares."
        yield f"{predicted} (Lin, 2013)."
    elif base.groups is None and base.rows.are_the_units:
        weighted = (
            ""
            if has_equal_shares
            else ", weighting participants by the inverse square of their probability of that arm"
        )
        yield f"In each arm, we regressed the {outcome} on the stratum and the covariates by least squares{weighted}."
        yield f"{predicted} (Lin, 2013)."
    elif base.groups is None:
        yield f"We regressed the difference in {outcome}s within each matched set or stratum on each arm's covariates."
        yield "The estimate is that regression's prediction at the mean covariates (Lin, 2013; Fogarty, 2018)."
    else:
        noun = base.group_noun
        within = ", within strata" * has_strata
        yield f"In each arm, we regressed the {noun}s' total {outcome}s on their sizes and covariate totals{within}."
        yield (
            f"An arm's adjusted mean is the sum of its predictions for all {noun}s, divided by the number of "
            "participants (Su and Ding, 2021)."
        )


def _missing_outcomes(row: Row, results: Results) -> Iterator[str]:
    fit = row.fit
    if not (fit.treated_missing or fit.control_missing) or row.estimand.counts_the_lost:
        return
    has_strata = len(results.data.trial.base.counts) > 1
    given = listed(["the arm", *["the stratum"] * has_strata, *["the covariates"] * bool(fit.covariates)])
    yield f"Missing outcomes were left out, and taken to be missing at random given {given}."
    if fit.covariates:
        yield "Each observed residual was weighted by the inverse of its probability of being observed."
        if row.regression not in _LEARNERS:
            yield "The sum of those weighted residuals, over the arm's size, was added to its adjusted mean."
        if has_strata:
            yield "Each stratum's weights were first rescaled to add up to its size in that arm."
        yield (
            "The probabilities came from a logistic regression on the standardized covariates in each arm, with a "
            "ridge penalty of 1 and a floor of 0.05."
        )


def _exclusions(results: Results) -> Iterator[str]:
    for name, (_, reasons) in left_out(results).items():
        if reasons:
            counts = listed(f"{who.sum():,} for {reason}" for reason, who in reasons.items())
            yield f"Of the participants with a value of {name}, we left out {counts}."


# Their uncertainty


def _standard_error(row: Row, results: Results) -> Iterator[str]:
    base = results.data.trial.base
    if row.fit.variance == "paper":
        yield "The standard error is the plug-in one of Ribeiro Junior and Branson."
    elif base.groups is not None:
        fits_people = row.regression in ("lin_individual", "common_slopes")
        kind = "close to CR2" if fits_people else f"HC2 on the {base.group_noun}s' totals"
        yield f"The standard error is robust to clustering ({kind})."
    elif not base.rows.are_the_units:
        yield "Where a stratum has only one participant in an arm, the variance comes from comparing such strata."
    elif row.regression in _LEARNERS and not row.fit.calibrate:
        yield "The standard error comes from the residuals of the cross-fitted predictions."
    elif row.fit.covariates or row.fit.calibrate or results.data.weights:
        yield "The standard error is robust to unequal variances (HC2)."
    else:
        yield f"The standard error allows each arm its own variance{' in each stratum' * (len(base.counts) > 1)}."


def _degrees_of_freedom(results: Results) -> Iterator[str]:
    if dfs := [row.df for row in results.estimated if math.isfinite(row.df) and row.fit.interval != "randomization"]:
        extent = " to ".join(dict.fromkeys(f"{df:,.1f}" for df in (min(dfs), max(dfs))))
        yield f"It has {extent} degrees of freedom, by Satterthwaite's approximation."


def _interval(row: Row, results: Results) -> Iterator[str]:
    """It yields a place for each kind of sentence, so that different rows' sentences line up."""
    fit = row.fit
    level = f"{100 * (1 - fit.alpha):g}%" + ("" if fit.alternative == "two-sided" else " one-sided")
    first, *others = fit.interval_parts
    is_ratio = not results.options.scale.is_shift
    usual = "Fieller's interval" if is_ratio else "the t interval"
    starts = {
        "limit": "the normal interval" if fit.variance == "paper" else usual,
        "events": f"{usual}, after an event and a non-event are added to each arm (Agresti and Caffo, 2000)",
        "randomization": "the set of constant effects that a studentized randomization test does not reject",
    }
    own = row.estimand.interval_methods(fit, level)
    yield " ".join(own) if own else f"The {level} confidence interval is {starts[first]}."
    yield from (_WIDENED[part] * (part in others or (part == first and bool(own))) for part in _WIDENED)
    if "no effect" in others:
        test = "a randomization test" if fit.draws else "an exact test of Fisher's kind"
        yield f"The interval was extended to include no effect, unless {test} rejected that."


def _credit_for_balance(row: Row, results: Results) -> Iterator[str]:
    trial = results.data.trial
    parts = row.fit.interval_parts
    if not trial.is_rerandomized:
        return
    if "design ignored" in parts or not trial.asymptotics.known:
        yield "The large-sample interval takes no credit for the balance."
        return
    yield "The large-sample interval allows for the rerandomization (Li, Ding and Rubin, 2018)."
    if "cut" in parts:
        yield "No limit lies beyond that of the same analysis with the rerandomization ignored."


def _tests(results: Results) -> Iterator[str]:
    options = results.options
    if draws := {row.fit.draws for row in results.estimated} - {0}:
        extent = " to ".join(f"{count:,}" for count in sorted({min(draws), max(draws)}))
        yield f"Randomization tests used {extent} other assignments."
    if hypothesis := hypothesis_in_words(options.alternative, options.effect, options.scale.no_effect):
        yield f"Tests were {hypothesis}."
    yield f"The p-value is the smallest significance level at which the interval excludes {options.effect:g}."


def _subgroups(results: Results, of_everyone: Results) -> Iterator[str]:
    columns = listed(own.name for own in results.data.subgroups)
    yield f"We repeated the analysis within each subgroup of {columns}."
    if any(row.fit.covariates for row in results.estimated):
        yield "A covariate that is constant in a subgroup was left out there."
    usual = {next(_estimator(row, of_everyone)) for row in of_everyone.estimated}
    yield from _for_each_kind(results, lambda row, _: {next(_estimator(row, results))} - usual)
    if any(row.fit.reference_subgroup is not None for row in results.rows):
        compared = "effects" if results.options.scale.is_shift else "log ratios"
        yield f"To test for interaction, we compared the subgroups' {compared} by Wald tests."


def _adjustments(results: Results) -> Iterator[str]:
    options = results.options
    which = f"The {len(results.rows)} p-values" + " of the subgroups' table" * bool(results.data.subgroups)
    if options.holm:
        yield f"{which} were also adjusted by Holm's method."
    if options.stepdown:
        kind = "max-T" if results.by_max_t else "min-P"
        yield f"{which} were also adjusted by the {kind} stepdown (Westfall and Young, 1993)."
        if len({row.contrast.name for row in results.rows}) > 1:
            yield "Contrasts were joined by Bonferroni's rule."
