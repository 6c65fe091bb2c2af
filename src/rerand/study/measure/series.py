"""One line of a figure against its target.

One margin separates a difference from no difference, so no line can support both a claim and its opposite.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from rerand._types import Array
from rerand.study.measure.checks import Cells, Check
from rerand.study.measure.lines import Key, Line, Lines
from rerand.study.measure.rounding import settled

LEAST_DRAWS = 500
LEAST_POPULATIONS = 3  # over all the sizes of a series
# Each is about the Monte Carlo error of one point in the paper's figures, so a smaller gap could hardly be seen there.
_RATIO_MARGIN = 0.05
_SHARE_MARGIN = 0.01
# Finding that all agree needs no allowance for their number. Finding one exception does: Bonferroni's, for
# 20 series and 100 cells. It is the same in every claim, so that two claims cannot judge one cell differently.
Z_ALL, Z_SERIES, Z_CELL = (float(-ndtri(0.025 / count)) for count in (1, 20, 100))
Standing = Literal["agrees", "open", "disagrees"]


@dataclass(frozen=True)
class Series:
    check: Check
    key: Key
    sizes: Array
    weights: Array
    values: Array
    targets: Array
    errors: Array  # of each gap
    shared_error: float  # of a target that all the cells share
    margin: float
    unstable: int  # cells, which are left out of all the above

    @property
    def gap(self) -> float:
        return float(self.weights @ (self.values - self.targets))

    @property
    def error(self) -> float:
        return float(np.hypot(np.linalg.norm(self.weights * self.errors), self.shared_error))

    @property
    def _directed(self) -> bool:
        return self.check.rule in ("below", "above")

    def _wrong_by(self, gap: Array | float) -> Array:
        """How far a gap lies in the direction that goes against the claim."""
        if self.check.rule == "near":
            return np.asarray(np.abs(gap))
        return np.asarray(gap if self.check.rule in ("below", "at_most") else -gap)

    @property
    def _past_the_margin(self) -> float:
        """How far the mean gap lies on the wrong side of the margin. A direction must clear it, and not stay within."""
        return float(self._wrong_by(self.gap)) + (self.margin if self._directed else -self.margin)

    @property
    def doubt(self) -> float:
        """Orders series from the best supported to the worst."""
        return float(settled((self._past_the_margin + Z_ALL * self.error) / self.margin))

    def supported(self, z: float) -> bool:
        """The mean gap is on the right side of the margin, and surely not a whole margin on the wrong side."""
        if self.check.rule == "unstable":
            return self.unstable > 0
        is_right = settled(self._past_the_margin) <= 0
        is_sure = settled(self._past_the_margin + z * self.error - self.margin) < 0
        return bool(is_right and is_sure)

    def _excluded(self) -> bool:
        return bool(settled(self._past_the_margin - Z_SERIES * self.error) > 0)

    def _surely_past_margin(self) -> Array:
        """By how much, for each cell."""
        noise = Z_CELL * np.hypot(self.errors, self.shared_error)
        return settled(self._wrong_by(self.values - self.targets) - noise - self.margin)

    @property
    def standing(self) -> Standing:
        if self.check.rule == "unstable":
            return "agrees" if self.unstable else "disagrees"
        if (self._surely_past_margin() > 0).any():
            return "disagrees"
        if self.supported(Z_ALL):
            return "agrees"
        return "disagrees" if self._excluded() else "open"

    def numbers(self) -> str:
        if self.check.rule == "unstable":
            low, high = self.check.n or (self.sizes.min(), self.sizes.max())
            return f"{self.unstable} unstable from n = {low} to {high}"
        value = float(self.weights @ self.values)
        target = float(self.weights @ self.targets)
        text = f"{_against(value, target)} (SE {settled(self.error):.3f})"
        if self.check.n:
            text += f" over n = {self.sizes.min()} to {self.sizes.max()}" if len(self.sizes) > 1 else ""
        worst = int(np.argmax(self._surely_past_margin()))
        if self._surely_past_margin()[worst] > 0:
            text += f", {_against(self.values[worst], self.targets[worst])} at n = {self.sizes[worst]}"
        return text


def _against(value: float, target: float) -> str:
    return f"{settled(value):z.3f} against {settled(target):z.3f}"


def series_of(check: Check, lines: Lines) -> list[Series] | None:
    """None unless the table has everything that the check names, with enough draws and populations."""
    chosen = check.of(lines)
    if any(set(wanted) - {getattr(key, name) for key in chosen} for name, wanted in check.named.items()):
        return None
    found = []
    for key, line in chosen.items():
        if (series := _series(check, key, _with_floor(key, line), lines)) is None:
            return None
        found.append(series)
    return list(_best_of_designs(found)) if check.either_design else found


def _best_of_designs(found: list[Series]) -> Iterator[Series]:
    rivals: dict[Key, list[Series]] = {}
    for one in found:
        rivals.setdefault(one.key._replace(design=""), []).append(one)
    for group in rivals.values():
        yield min(group, key=lambda one: (["agrees", "open", "disagrees"].index(one.standing), one.doubt))


def _series(check: Check, key: Key, line: Line, lines: Lines) -> Series | None:
    paired = _with_targets(check, key, line, lines)
    if paired is None or not len(line.n) or line.draws.min() < LEAST_DRAWS:
        return None
    line, shared_error = paired
    kept = line.where(~line.unstable)
    weights = line.weights()
    if check.rule != "unstable" and not (_is_enough(line) and np.isfinite(kept.value + kept.theory + kept.mc_se).all()):
        return None
    return Series(
        check=check,
        key=key,
        sizes=kept.n,
        weights=weights,
        values=kept.value,
        targets=kept.theory,
        errors=kept.mc_se,
        shared_error=shared_error,
        margin=check.within or (_SHARE_MARGIN if _is_share(key) else _RATIO_MARGIN),
        unstable=int(line.unstable.sum()),
    )


def _with_targets(check: Check, key: Key, line: Line, lines: Lines) -> tuple[Line, float] | None:
    """The line with its targets as `theory` and the gaps' errors as `mc_se`; and the error that all targets share."""
    if check.target == "theory":
        return line, 0.0
    if not isinstance(check.target, Cells):
        return replace(line, theory=np.full(len(line.n), check.target)), 0.0
    rival_key = key._replace(**{name: wanted for name, (wanted,) in check.target.named.items()})
    if rival_key not in lines:
        return None
    rival = _with_floor(rival_key, lines[rival_key]).between(check.target.n)
    if check.target.n:  # other sizes, whose mean is the target
        if not _is_enough(rival):
            return None
        kept = rival.where(~rival.unstable)
        weights = rival.weights()
        targets = np.full(len(line.n), weights @ kept.value)
        return replace(line, theory=targets), float(np.linalg.norm(weights * kept.mc_se))
    line = line.where(np.isin(line.n, rival.n))
    rival = rival.where(np.isin(rival.n, line.n))
    errors = np.hypot(line.mc_se, rival.mc_se)
    return replace(line, theory=rival.value, mc_se=errors, unstable=line.unstable | rival.unstable), 0.0


def _is_enough(line: Line) -> bool:
    return bool(line.populations.sum() >= LEAST_POPULATIONS and not line.unstable.all())


def _is_share(key: Key) -> bool:
    return key.metric.startswith(("coverage", "power", "r2"))


def _with_floor(key: Key, line: Line) -> Line:
    """A share of 0 or 1 has an estimated error of zero, but not a true one."""
    return replace(line, mc_se=np.maximum(line.mc_se, 1 / np.maximum(line.draws, 1))) if _is_share(key) else line
