"""The arms of an experiment, the contrasts between them, and how many of each stratum's units go to each."""

import itertools
import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError, listing, unknown
from rerand._streams import stream_seed
from rerand._types import Array

MOST_ARMS = 64
MOST_FACTORS = 6
_ADDS_TO_ZERO = 1e-9  # of the largest weight; thirds add up to 0 only but for rounding
QUOTA_DECIMALS = 9  # 0.1 × 30 comes out just above 3, and equal remainders must tie


@dataclass(frozen=True, eq=False)
class Contrast:
    """Σ weight · the arm's mean outcome, with weights that add up to 0."""

    name: str
    weights: Array


@dataclass(frozen=True)
class Arms:
    """The first is the control. In a factorial, bit k of an arm's code is the level of factor k."""

    names: tuple[str, ...] = ("control", "treated")
    factors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 2 <= len(self.names) <= MOST_ARMS:
            raise RerandError(f"an experiment needs 2 to {MOST_ARMS} arms, not {len(self.names)}.")
        _check_names("arm", self.names)

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def numbered(cls, count: int) -> "Arms":
        count = check.integer("arms", count, 2, MOST_ARMS)
        return cls() if count == 2 else cls(("control", *(f"arm{code}" for code in range(1, count))))

    @classmethod
    def factorial(cls, factors: Sequence[str]) -> "Arms":
        if not 1 <= len(factors) <= MOST_FACTORS:
            raise RerandError(f"a factorial needs 1 to {MOST_FACTORS} factors, not {len(factors)}.")
        _check_names("factor", factors)
        if joined := [name for name in factors if ":" in name]:
            raise RerandError(f"factor '{joined[0]}' has a colon, which joins the factors of an interaction.")
        names = ["control"]
        for code in range(1, 2 ** len(factors)):
            present = [name for bit, name in enumerate(factors) if code >> bit & 1]
            names.append(" + ".join(present) if len(present) > 1 else f"{present[0]} only")
        return cls(tuple(names), tuple(factors))

    @cached_property
    def levels(self) -> Array:
        """Arm × factor, 0 or 1."""
        return np.arange(len(self))[:, None] >> np.arange(len(self.factors)) & 1

    @cached_property
    def effects(self) -> dict[str, Array]:
        """The weights of each main effect, then of each two-way interaction, and so on."""
        signs = 2.0 * self.levels - 1
        effects = {}
        for order in range(1, len(self.factors) + 1):
            for chosen in itertools.combinations(range(len(self.factors)), order):
                effects[":".join(self.factors[k] for k in chosen)] = signs[:, chosen].prod(axis=1) / (len(self) / 2)
        return effects

    @cached_property
    def basis(self) -> Array:
        """Orthogonal contrasts of equal length that span all the others, as rows."""
        if self.factors:
            return np.array(list(self.effects.values()))
        helmert = np.array([[-1] * q + [q] + [0] * (len(self) - q - 1) for q in range(1, len(self))])
        return helmert * np.sqrt(2) / np.linalg.norm(helmert, axis=1, keepdims=True)

    def code(self, arm: Any) -> int:
        """Of an arm that is given by its name, or by its code."""
        code = self.find(arm)
        if code is None:
            raise RerandError(unknown("arm", arm, self.names))
        return code

    def find(self, label: Any) -> int | None:
        """A name matches whatever its case, and a number however it is written. Words have their codes too."""
        keys = list(map(key_of, self.names))
        key = key_of(label)
        if key in keys:
            return keys.index(key)
        is_code = isinstance(key, float) and key in range(len(self))
        return int(key) if is_code and all(isinstance(own, str) for own in keys) else None

    def effect_name(self, name: str) -> str | None:
        """The factorial effect that `name` means, whatever the order of its factors."""
        parts = sorted(part.strip() for part in name.split(":"))
        return next((effect for effect in self.effects if sorted(effect.split(":")) == parts), None)

    def is_interaction(self, weights: Array) -> bool:
        """Whether no part of these weights is a factor's main effect."""
        return bool(self.factors) and np.allclose(weights @ self.levels / np.abs(weights).max(), 0)

    def pair(self, arm: int, other: int = 0) -> Contrast:
        weights = np.zeros(len(self))
        weights[arm] = 1
        weights[other] = -1
        return Contrast(f"{self.names[arm]} - {self.names[other]}", weights)

    def usual_contrasts(self) -> list[Contrast]:
        """The factorial effects, or each arm against the control."""
        return [Contrast(*effect) for effect in self.effects.items()] or [self.pair(q) for q in range(1, len(self))]

    def contrast(self, wanted: Any) -> Contrast:
        """From weights by arm, a factorial effect, an arm to compare with the control, or "one - other"."""
        if isinstance(wanted, Contrast):
            return wanted
        if wanted is None:
            if len(self) > 2:
                names = listing(f"'{contrast.name}'" for contrast in self.usual_contrasts())
                raise RerandError(f"with {len(self)} arms, say which contrast to estimate, such as {names}.")
            return self.usual_contrasts()[0]
        if isinstance(wanted, str):
            return self._named(wanted)
        weights = np.zeros(len(self))
        if hasattr(wanted, "items"):
            for arm, weight in wanted.items():
                weights[self.code(arm)] += check.number(f"the weight of '{arm}'", weight)
        elif isinstance(wanted, Sequence | np.ndarray) and len(wanted) == len(self):
            weights[:] = [check.number("a contrast's weight", weight) for weight in wanted]
        else:
            raise RerandError(f"contrast must be a name, or a weight for each of the arms {listing(self.names)}.")
        return self._weighted(weights)

    def _named(self, name: str) -> Contrast:
        if effect := self.effect_name(name):
            return Contrast(effect, self.effects[effect])
        if key_of(name) in map(key_of, self.names[1:]):
            return self.pair(self.code(name))
        for arm, other in itertools.permutations(range(len(self)), 2):
            if name.replace(" ", "") == self.pair(arm, other).name.replace(" ", ""):
                return self.pair(arm, other)
        if "," in name:
            raise RerandError(f"'{name}' is not one contrast; give each on its own.")
        raise RerandError(unknown("contrast", name, [contrast.name for contrast in self.usual_contrasts()]))

    def _weighted(self, weights: Array) -> Contrast:
        if not weights.any() or abs(weights.sum()) > _ADDS_TO_ZERO * np.abs(weights).max():
            raise RerandError(f"a contrast's weights must add up to 0 and not all be 0; these make {weights.sum():g}.")
        terms = []
        for code in sorted(np.flatnonzero(weights), key=lambda code: weights[code] < 0):
            size = "" if abs(weights[code]) == 1 else f"{abs(weights[code]):.3g} "
            terms.append(f"{'-' if weights[code] < 0 else '+'} {size}{self.names[code]}")
        return Contrast(" ".join(terms).removeprefix("+ "), weights)


def arms_and_amounts(arms: Any, factors: Sequence[str] | None = None) -> tuple[Arms, list[float] | None]:
    """From a number of arms, their names, their counts or shares, or a mapping of names to those."""
    names = None
    amounts = None
    if isinstance(arms, Mapping):
        names = [str(name) for name in arms]
        amounts = list(arms.values())
    elif isinstance(arms, list | tuple | np.ndarray):
        if all(isinstance(item, str) for item in arms):
            names = [str(name) for name in arms]
        else:
            amounts = list(arms)
    count = len(names or amounts or []) or check.integer("arms", 2 if arms is None else arms, 2, MOST_ARMS)
    if amounts is not None:
        amounts = [check.number("an arm's count or share", amount, 0) for amount in amounts]
    if factors is None:
        return Arms(tuple(names)) if names else Arms.numbered(count), amounts
    factorial = Arms.factorial(factors)
    if arms is not None and (count != len(factorial) or set(names or []) - set(factorial.names)):
        raise RerandError(
            f"these factors make the arms {listing(factorial.names, 8)}, and each needs units: "
            "fractional factorials are not supported."
        )
    if names and amounts:
        amounts = [amounts[names.index(name)] for name in factorial.names]
    return factorial, amounts


def control_first(arms: Any, factors: Sequence[str] | None, control: Any) -> Any:
    """The same `arms`, as if `control` had been listed first."""
    if isinstance(arms, Mapping) and all(isinstance(own, Mapping) for own in arms.values()):
        return {stratum: control_first(own, factors, control) for stratum, own in arms.items()}
    named, amounts = arms_and_amounts(arms, factors)
    code = named.find(control)
    if code is None:
        raise RerandError("the control: " + unknown("arm", control, named.names))
    if code == 0:
        return arms
    if factors is not None:
        raise RerandError("a factorial's control is the arm that has none of the factors.")
    if not isinstance(arms, Mapping) and (amounts or not np.iterable(arms)):
        raise RerandError(f"to make '{control}' the control, give the arms' names.")
    order = [code, *(other for other in range(len(named)) if other != code)]
    if isinstance(arms, Mapping):
        given = list(arms.items())
        return dict(given[place] for place in order)
    return [named.names[place] for place in order]


def key_of(label: Any) -> str | float:
    text = " ".join(unicodedata.normalize("NFC", str(label)).split()).casefold()
    try:
        number = float({"true": "1", "false": "0"}.get(text, text.replace(",", ".")))
    except ValueError:
        return text
    return number if math.isfinite(number) else text


def _check_names(kind: str, names: Sequence[str]) -> None:
    keys = list(map(key_of, names))
    if "" in keys:
        raise RerandError(f"every {kind} needs a name.")
    if len(set(keys)) < len(keys):
        repeated = max(keys, key=keys.count)
        first, second, *_ = (name for name, key in zip(names, keys, strict=True) if key == repeated)
        if first == second:
            raise RerandError(f"{kind} '{first}' is named twice.")
        raise RerandError(
            f"{kind} '{first}' is named twice: '{second}' differs only in case, spacing or the way a number is written."
        )


def rounded(total: int, shares: Array, least: int = 1) -> Array:
    """Whole numbers that add up to `total`, by largest remainders. Earlier arms win ties."""
    quotas = total * shares / shares.sum()
    counts = np.maximum(np.floor(quotas + 10.0**-QUOTA_DECIMALS), least).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax((quotas - counts).round(QUOTA_DECIMALS))] += 1
    while counts.sum() > total:
        counts[np.argmax(np.where(counts > least, (counts - quotas).round(QUOTA_DECIMALS), -np.inf))] -= 1
    return counts


def allocate_by_shares(sizes: Array, shares: Array, least: int = 1) -> Array:
    """Stratum × arm counts of at least 1, each near its quota. Each arm's total is its share, and at `least` so many.

    Which strata round which way is drawn once from a fixed seed, before any assignment. Estimates weight by
    the counts that result, so they need not be random.
    """
    totals = rounded(sizes.sum(), shares, max(least, len(sizes)))
    quotas = np.outer(sizes, totals) / totals.sum()
    counts = allocate_separately(sizes, totals)
    # Raw PCG64 output is the same in every numpy release.
    luck = np.random.PCG64(stream_seed("allocation")).random_raw(len(sizes))
    while (surplus := counts.sum(axis=0) - totals).any():
        over = surplus.argmax()
        under = surplus.argmin()
        excess = counts - quotas
        cost = np.where(counts[:, over] > 1, (excess[:, under] - excess[:, over]).round(QUOTA_DECIMALS), np.inf)
        cheapest = np.lexsort((luck, cost))[: min(surplus[over], -surplus[under], np.sum(cost == cost.min()))]
        counts[cheapest, over] -= 1
        counts[cheapest, under] += 1
    return counts


def allocate_separately(sizes: Array, shares: Array) -> Array:
    """Stratum × arm counts of at least 1. No stratum makes up for another's rounding, so the totals may be off."""
    by_size = {size: rounded(size, shares) for size in np.unique(sizes).tolist()}
    return np.array([by_size[size] for size in sizes.tolist()])


def allocate_in_turns(sizes: Array, shares: Array) -> Array:
    """Like `allocate_separately`, but arms that tie for a stratum's odd unit take turns at it."""
    distinct, size_code = np.unique(sizes, return_inverse=True)
    arms = range(len(shares))
    # Size × the arm that wins ties × arm.
    options = np.array([[np.roll(rounded(size, np.roll(shares, -arm)), arm) for arm in arms] for size in distinct])
    has_tie = (options != options[:, :1]).any(axis=(1, 2))[size_code]
    turn = (np.cumsum(has_tie) - 1) % len(shares)
    return options[size_code, turn]


def pool_small_strata(stratum: Array, least: int) -> tuple[Array, Sequence[int]]:
    """Strata of fewer than `least` units become one, with the smallest other if that is still too few.

    Returns the new codes, in order of first appearance, and the old codes of those that were pooled.
    """
    sizes = np.bincount(stratum)
    pooled = sizes < least
    if not pooled.any() or len(sizes) == 1:
        return stratum, []
    if sizes[pooled].sum() < least and not pooled.all():
        pooled[np.argmin(np.where(pooled, np.inf, sizes))] = True
    merged = np.where(pooled[stratum], pooled.argmax(), stratum)
    return np.unique(merged, return_inverse=True)[1], np.flatnonzero(pooled).tolist()
