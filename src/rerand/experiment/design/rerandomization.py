"""From covariates, groups and a choice of rule to an assignment mechanism, with notes on what may surprise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution, Routine
from rerand.design.base import Base
from rerand.design.encoding import Encoded, encode, safe_to_balance
from rerand.design.features import FEATURES
from rerand.design.scheme import Scheme, split_options
from rerand.design.split_plot import SplitPlot
from rerand.design.thresholds import FEW_GROUPS
from rerand.design.waves import Wave, Waves
from rerand.experiment.design.groups import Groups, Matching
from rerand.experiment.design.mechanism import Mechanism, probability_notes

_SIZED_OPTIONS = ("matrix", "prior_mean")  # these have an entry for each of the encoded columns
_ENOUGH_ASSIGNMENTS = 400  # ten times what a test at 0.05 needs, since a χ² bound accepts less than it aims at
_LOOSEST_USEFUL = 0.5
_USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class RuleOptions:
    """The arguments of `rerand.Design` that say what is balanced, and how."""

    criterion: str
    acceptance: float
    threshold: Any
    sampler: str
    missing_indicators: str
    options: dict[str, Any]


def single_wave(
    frame: pd.DataFrame, index: pd.Index | None, base: Base, rule: RuleOptions
) -> tuple[Mechanism, list[str]]:
    encoded = encode(frame)
    safe = _with_blanks_filled(encoded, base, rule)
    balanced = safe or encoded
    options = {name: _for_encoded(name, value, balanced) for name, value in rule.options.items()}
    if (
        safe
        and rule.criterion == "pca"
        and options.get("components") in range(len(safe.columns) + 1, len(encoded.columns) + 1)
    ):
        options["components"] = len(safe.columns)
    scheme = Scheme(
        balanced.matrix,
        base,
        sources=balanced.sources,
        criterion=rule.criterion,
        acceptance=rule.acceptance,
        threshold=rule.threshold,
        sampler=rule.sampler,
        options=options,
    )
    mechanism = Mechanism(
        encoded, index, scheme, fills_blanks=safe is not None, thresholds=tuple(scheme.thresholds), options=options
    )
    notes = [
        *map(Routine, encoded.notes),
        *_notes_on_filling(encoded, safe),
        *scheme_notes(scheme, balanced),
        *probability_notes(mechanism),
    ]
    return mechanism, notes


def _with_blanks_filled(encoded: Encoded, base: Base, rule: RuleOptions) -> Encoded | None:
    """What to balance in place of the encoded covariates, if their indicators could bar a unit from an arm."""
    is_auto = check.choice("missing_indicators", rule.missing_indicators, ("auto", "all")) == "auto"
    if is_auto and rule.criterion != "complete" and rule.options.keys().isdisjoint(_SIZED_OPTIONS):
        return safe_to_balance(encoded, base)
    return None


def later_wave(
    frame: pd.DataFrame, index: pd.Index | None, base: Base, rule: RuleOptions, before: Mechanism, z: Array
) -> tuple[Mechanism, list[str]]:
    """`z` is the assignment of everyone in the waves `before`."""
    waves = before.scheme if isinstance(before.scheme, Waves) else None
    first = waves.first if waves else before.scheme
    assert isinstance(first, Scheme)
    _check_waves(first, base, rule)
    encoded = with_earlier_waves(frame, before)
    x = encoded.matrix[:, :0] if rule.criterion == "complete" else encoded.matrix
    wave = Wave(x, Base.stacked([before.base, base]), base, rule.acceptance)
    if rule.criterion != "complete" and not wave.balances:
        raise RerandError(
            "no covariate varies in this wave, so there is nothing to balance; use the complete criterion."
        )

    earlier = before.base.people.to_units(z)
    bound = wave.bound(earlier)
    notes: list[str] = list(map(Routine, encoded.notes))
    if bound > wave.aim(wave.carried(earlier)):
        notes.append(
            f"This wave is too small to balance as closely as asked, so its bound is the best of {wave.pilot_size:,} "
            "trial assignments, and few are acceptable. Raise its acceptance."
        )
    index = None if index is None or before.index is None else before.index.append(index)
    scheme = Waves(first, [*(waves.later if waves else []), wave])
    return Mechanism(encoded, index, scheme, earlier=earlier, thresholds=(bound,) if wave.balances else ()), notes


def with_earlier_waves(frame: pd.DataFrame, before: Mechanism | None) -> Encoded:
    """Everyone's covariates so far, this wave's last."""
    return encode(_stacked(before.encoded.frame, frame) if before else frame)


def _check_waves(first: Scheme, base: Base, rule: RuleOptions) -> None:
    if isinstance(first.base, SplitPlot) or isinstance(base, SplitPlot):
        raise RerandError("a split plot cannot be enrolled in waves.")
    if not first.is_uniform:
        raise RerandError("a first wave needs the rejection, mirror or enumeration sampler for others to follow it.")
    has_defaults = (rule.threshold, rule.sampler, rule.options) == ("auto", "rejection", {})
    if rule.criterion not in ("mahalanobis", "complete") or not has_defaults:
        raise RerandError(
            "a later wave takes the mahalanobis or complete criterion and an acceptance; other criteria, thresholds, "
            "samplers and options are not supported."
        )
    if base.arms != first.base.arms:
        raise RerandError(f"every wave needs the first one's arms, in its order: {listing(first.base.arms.names, 8)}.")


def _stacked(earlier: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    if set(earlier.columns) != set(frame.columns):
        raise RerandError(f"every wave needs the same covariates; the earlier had {listing(earlier.columns, 20)}.")
    stacked = pd.concat([earlier, frame[earlier.columns]], ignore_index=True)
    categorical = [name for name in stacked if "category" in (earlier[name].dtype, frame[name].dtype)]
    return stacked.astype(dict.fromkeys(categorical, "category"))


def _for_encoded(name: str, value: Any, encoded: Encoded) -> Any:
    """An option in terms of the encoded columns: tiers lose dropped covariates, and labels give the order."""
    if name == "tiers" and isinstance(value, list | tuple):
        dropped = set(encoded.covariates) - set(encoded.sources)
        return [
            [member for member in tier if str(member) not in dropped] if isinstance(tier, list | tuple) else tier
            for tier in value
        ]
    if not isinstance(value, pd.Series | pd.DataFrame) or isinstance(value.index, pd.RangeIndex):
        return value
    labelled = value.rename(index=str)
    columns = encoded.columns
    try:
        return labelled.loc[columns] if value.ndim == 1 else labelled.rename(columns=str).loc[columns, columns]
    except KeyError:
        raise RerandError(f"{name} must be labelled by the encoded columns: {', '.join(columns)}.") from None


def to_match_on(frame: pd.DataFrame, before: Mechanism | None, first_set: int) -> Matching:
    encoded = with_earlier_waves(frame, before)
    own = encoded.matrix[len(encoded.matrix) - len(frame) :]
    return Matching(own, encoded.sources, first_set, bool(before))


def rule_after_matching(
    rule: RuleOptions, matching: Matching, groups: Groups, has_default_acceptance: bool
) -> RuleOptions:
    """Matching may leave nothing to balance, or too few assignments to choose among. The groups then get a note."""
    from rerand.design.matching import leaves_imbalance

    if rule.criterion == "complete":
        return rule
    split_options(rule.criterion, rule.sampler, rule.options)  # a misspelt one is refused, even if it goes unused
    plain = replace(rule, criterion="complete", threshold="auto", sampler="rejection", options={})
    if not leaves_imbalance(matching.x, groups.base):
        groups.notes.append(
            Routine("Each matched set agrees in every covariate, so there is nothing left to rerandomize.")
        )
        return plain
    needed = float(f"{_ENOUGH_ASSIGNMENTS / groups.base.count:.1g}")
    has_own_bound = not has_default_acceptance or not isinstance(rule.threshold, str) or rule.criterion == "pvalue"
    if needed <= rule.acceptance or has_own_bound or matching.is_later_wave:
        return rule
    few = f"The matched sets allow only {groups.base.count:,.0f} assignments, and a test needs many of them"
    if needed > _LOOSEST_USEFUL:
        groups.notes.append(Routine(f"{few}, so they are not rerandomized. To insist, give an acceptance."))
        return plain
    groups.notes.append(Routine(f"{few}, so the acceptance is {needed:g}."))
    return replace(rule, acceptance=needed)


def _notes_on_filling(encoded: Encoded, safe: Encoded | None) -> Iterator[str]:
    if safe is not None:
        left_out = [name for name in encoded.columns if name not in safe.columns]
        also = f", and leaves out {', '.join(left_out)}" if left_out else ""
        yield Routine(
            "So that units with a missing covariate can get either arm, the balance criterion predicts missing "
            f"values from the other covariates{also}."
        )


def dominance_notes(base: Base) -> Iterator[str]:
    effective = 1 / np.sum(base.group_shares**2)
    if base.groups and effective < min(base.groups, FEW_GROUPS) / 2:
        yield Caution(
            f"The largest {base.group_noun} has {base.group_shares.max():.0%} of the units, so the {base.groups} count "
            f"like {effective:.0f} equal ones. If its effect is unlike the others', no interval can be trusted. To "
            f"average over {base.group_noun}s instead of people, give a row of means for each."
        )


def scheme_notes(scheme: Scheme, balanced: Encoded) -> Iterator[str]:
    base = scheme.base
    if scheme.gave_up_chi2:
        yield Routine("These covariates put the χ² threshold out of reach, so a Monte Carlo threshold is used.")
    if scheme.blocks and len(base.counts) > 1 and scheme.criterion not in FEATURES:
        varies = np.abs(scheme.imbalance.by_contrast()).sum(axis=(0, 1)) > 0
        if fixed := [name for column, name in enumerate(balanced.columns) if not varies[column]]:
            yield Routine(f"Constant within every stratum, and so balanced already: {listing(fixed, 10)}.")
    if scheme.blocks and base.groups and base.groups < FEW_GROUPS:
        yield Routine(
            f"With only {base.groups} {base.group_noun}s the limit interval is unsafe, so keep the default one, which "
            f"holds a randomization test. The acceptance is {scheme.acceptance:g}."
        )
    yield from dominance_notes(base)
    count = scheme.randomization_set.count
    # With equal arms an assignment always ties with its mirror image in a two-sided test.
    smallest_p = min((2 if base.has_equal_arms else 1) / count, 1)
    if smallest_p > _USUAL_ALPHA:
        yield (
            f"Only about {max(count, 1):.0f} assignment(s) are acceptable, so a randomization test cannot give "
            f"a p-value below {smallest_p:.2g} and could never reject at {_USUAL_ALPHA}. Raise the acceptance, "
            "or set threshold to monte_carlo."
        )
