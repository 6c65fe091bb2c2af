"""From covariates, a layout and a choice of rule to an assignment mechanism, with its notes."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.encoding import Encoded, encode
from rerand.design.gaps import safe_to_balance
from rerand.design.scheme import Scheme
from rerand.design.split_plot import SplitPlot
from rerand.design.waves import Wave, Waves
from rerand.experiment.design import probabilities
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.notes import gap_notes, scheme_notes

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


def single_wave(
    frame: pd.DataFrame, index: pd.Index | None, base: Base, rule: RuleOptions
) -> tuple[Mechanism, list[str]]:
    encoded = encode(frame)
    safe = _with_gaps_filled(encoded, base, rule)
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
        encoded, index, scheme, fills_gaps=safe is not None, thresholds=tuple(scheme.thresholds), options=options
    )
    notes = [
        *encoded.notes,
        *gap_notes(encoded, safe),
        *scheme_notes(scheme, balanced),
        *probabilities.notes(mechanism),
    ]
    return mechanism, notes


def _with_gaps_filled(encoded: Encoded, base: Base, rule: RuleOptions) -> Encoded | None:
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
    notes = list(encoded.notes)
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
