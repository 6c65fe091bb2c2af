"""From covariates, a layout and a choice of rule to a mechanism, with notes on what a user might not expect."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.encoding import Encoded, encode
from rerand.design.gaps import safe_to_balance
from rerand.design.scheme import Scheme
from rerand.design.split_plot import SplitPlot
from rerand.design.thresholds import FEW_GROUPS
from rerand.design.waves import Wave, Waves
from rerand.experiment.design import probabilities
from rerand.experiment.design.assignment_mechanism import Mechanism

_USUAL_ALPHA = 0.05
_SIZED_OPTIONS = ("matrix", "prior_mean")  # these have an entry for each of the encoded columns


@dataclass(frozen=True)
class RuleOptions:
    """The arguments of `rerand.Design` that say what is balanced, and how."""

    criterion: str
    acceptance: float
    threshold: Any
    sampler: str
    missing_indicators: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Assembled:
    """`options` are the rule's, in terms of the encoded columns."""

    mechanism: Mechanism
    thresholds: tuple[float, ...]
    options: dict[str, Any]
    notes: list[str]


def single_wave(frame: pd.DataFrame, index: pd.Index | None, base: Base, rule: RuleOptions) -> Assembled:
    encoded, options, safe = encode(frame), dict(rule.options), None
    is_auto = check.choice("missing_indicators", rule.missing_indicators, ("auto", "all")) == "auto"
    if is_auto and rule.criterion != "complete" and options.keys().isdisjoint(_SIZED_OPTIONS):
        safe = safe_to_balance(encoded, base)
    balanced = safe or encoded
    if safe and options.get("components") in range(len(safe.columns) + 1, len(encoded.columns) + 1):
        options["components"] = len(safe.columns)
    options = {name: _for_encoded(name, value, balanced) for name, value in options.items()}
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
    mechanism = Mechanism(encoded, index, scheme, fills_gaps=safe is not None)
    notes = [
        *encoded.notes,
        *_gap_notes(encoded, safe),
        *_scheme_notes(scheme, balanced),
        *probabilities.notes(mechanism),
    ]
    return Assembled(mechanism, tuple(scheme.thresholds), options, notes)


def later_wave(
    frame: pd.DataFrame, index: pd.Index | None, base: Base, rule: RuleOptions, before: Mechanism, z: Array
) -> Assembled:
    """`z` is the assignment of everyone in the waves `before`."""
    first = before.scheme.first if isinstance(before.scheme, Waves) else before.scheme
    later = before.scheme.later if isinstance(before.scheme, Waves) else []
    _check_waves(first, base, rule)
    encoded = encode(_stacked(before.encoded.frame, frame))
    x = encoded.matrix[:, : 0 if rule.criterion == "complete" else None]
    wave, earlier = Wave(x, Base.stacked([before.base, base]), base, rule.acceptance), before.base.of_units(z)
    if rule.criterion != "complete" and not wave.balances:
        raise RerandError(
            "no covariate varies in this wave, so there is nothing to balance; use the complete criterion."
        )
    index = None if index is None or before.index is None else before.index.append(index)
    mechanism = Mechanism(encoded, index, Waves(first, [*later, wave]), earlier=earlier)
    notes, bound = list(encoded.notes), wave.bound(earlier)
    if bound > wave.aim(wave.carried(earlier)):
        notes.append(
            f"This wave is too small to balance as closely as asked, so its bound is the best of {wave.pilot_size:,} "
            "trial assignments, and few are acceptable. Raise its acceptance."
        )
    return Assembled(mechanism, (bound,) if wave.balances else (), {}, notes)


def _check_waves(first: Scheme, base: Base, rule: RuleOptions) -> None:
    if isinstance(first.base, SplitPlot) or isinstance(base, SplitPlot):
        raise RerandError("a split plot cannot be enrolled in waves.")
    if not first.is_uniform:
        raise RerandError("a first wave needs the rejection, mirror or enumeration sampler for others to follow it.")
    is_plain = (rule.threshold, rule.sampler, rule.options) == ("auto", "rejection", {})
    if rule.criterion not in ("mahalanobis", "complete") or not is_plain:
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
    labelled, columns = value.rename(index=str), encoded.columns
    try:
        return labelled.loc[columns] if value.ndim == 1 else labelled.rename(columns=str).loc[columns, columns]
    except KeyError:
        raise RerandError(f"{name} must be labelled by the encoded columns: {', '.join(columns)}.") from None


def _gap_notes(encoded: Encoded, safe: Encoded | None) -> Iterator[str]:
    if safe is not None:
        left_out = [name for name in encoded.columns if name not in safe.columns]
        also = f", and leaves out {', '.join(left_out)}" if left_out else ""
        yield (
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


def _scheme_notes(scheme: Scheme, balanced: Encoded) -> Iterator[str]:
    base = scheme.base
    if scheme.gave_up_chi2:
        yield "These covariates put the χ² threshold out of reach, so a Monte Carlo threshold is used."
    if scheme.blocks and len(base.counts) > 1:
        varies = np.abs(scheme.imbalance.by_contrast()).sum(axis=(0, 1)) > 0
        if fixed := [name for column, name in enumerate(balanced.columns) if not varies[column]]:
            yield f"Constant within every stratum, and so balanced already: {listing(fixed, 10)}."
    if scheme.blocks and base.groups and base.groups < FEW_GROUPS:
        yield (
            f"With only {base.groups} {base.group_noun}s the limit law is unsafe, so keep the default interval, which "
            f"holds a randomization test. The acceptance is {scheme.acceptance:g}."
        )
    yield from dominance_notes(base)
    count = scheme.census.count
    # With equal arms an assignment always ties with its mirror image in a two-sided test.
    smallest_p = min((2 if base.has_equal_arms else 1) / count, 1)
    if smallest_p > _USUAL_ALPHA:
        yield (
            f"Only about {max(count, 1):.0f} assignment(s) are acceptable, so a randomization test cannot give "
            f"a p-value below {smallest_p:.2g} and could never reject at {_USUAL_ALPHA}. Raise the acceptance, "
            "or set threshold to monte_carlo."
        )
