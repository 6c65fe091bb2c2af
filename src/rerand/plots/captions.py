"""Titles and captions, written from a figure's spec. The Snakefile imports this, so it stays light."""

import itertools
import re
from collections.abc import Iterator

from rerand._words import listed
from rerand.estimators.registry import OWN
from rerand.study.config.figure_spec import FigureSpec
from rerand.study.measure.metrics import LOOKS, kind_of
from rerand.study.measure.metrics.base import Look
from rerand.study.measure.metrics.own import own_look

RECIPES = {
    "printed": "Paper's recipe as printed",
    "paper": "Paper's recipe, misprints mended",
    "corrected": "Corrected variance",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_CONJECTURE = Look(
    heading="Conjectured precision gain",
    axis="",
    meaning="A sketch, not a simulation. An adjusted estimator's variance ratio is expected to start near "
    "the limit for the difference in means (dashed) and rise to 1 as n grows. The room between those bounds "
    "shrinks with more covariates, a lower R² and a looser threshold.",
)
GAP_AXIS = "Gap from the true effect"
_OF_DRAWS = {
    "distribution": Look(
        heading="Sampling distribution",
        axis="Density",
        meaning="A histogram of each estimator's errors under each design. Each panel has its own scale.",
    ),
    "zip": Look(
        heading="Zip plot of the intervals",
        axis="Share of intervals",
        meaning="Each horizontal line is one draw's {level:g}% interval. They are stacked by the estimate's error, "
        "as a share of the interval's reach, so the colour changes at the coverage. "
        "A lean to one side shows bias or skew.",
    ),
}


def kind(spec: FigureSpec) -> str:
    return kind_of(spec.metrics[0])


def look(spec: FigureSpec) -> Look:
    if spec.own_metric:
        return own_look(*spec.own_metric)
    return (LOOKS | _OF_DRAWS).get(kind(spec), _CONJECTURE)


def title(spec: FigureSpec) -> str:
    printed = ", as printed" if spec.printed_version_of else ""
    if spec.title or kind(spec) == "conjecture":
        return (spec.title or look(spec).heading) + printed
    return f"{look(spec).heading}{_theme(spec)}{printed}: {'; '.join(spec.settings.values())}"


def _theme(spec: FigureSpec) -> str:
    """What sets a figure apart from others of its metric and setting."""
    if spec.against_full:
        return ", Stepwise against Full"
    if len(spec.scenarios) == 2 and spec.selects:
        return " with and without selection"
    methods = [look.method for look in spec.estimators.values()]
    return " by outcome model" if methods.count("doubly_robust") > 1 and "lin" not in methods else ""


def recipe(spec: FigureSpec) -> str:
    """Empty unless the figure shows intervals of one recipe."""
    is_ours = any(look.method != OWN for look in spec.estimators.values())
    if len(spec.metrics) > 1 or kind(spec) not in ("coverage", "power", "length", "zip") or not is_ours:
        return ""
    return RECIPES[spec.metrics[0].partition("_")[2] or spec.recipe]


def caption(spec: FigureSpec) -> str:
    """What is plotted. The legend explains the marks, and `findings.py` says what the data show."""
    parts = [look(spec).meaning.format(level=100 * (1 - spec.alpha))]
    if spec.has_other_estimands or spec.has_interference:
        parts[0] = parts[0].replace("true average effect", "true effect")
    if spec.against_full:
        parts.append("Each line compares one estimator after stepwise selection with itself on all covariates.")
    elif kind(spec) == "coherence" and spec.set:
        parts.append("Overall is the mean of the pairs.")
    if recipe(spec):
        has_own = any(look.method == OWN for look in spec.estimators.values())
        but = ", but a function gives its own" if has_own else ""
        parts.append(f"Intervals: {recipe(spec).lower()}{but}.")
    return " ".join(parts)


def _in_runs(numbers: list[int]) -> Iterator[str]:
    for _, places in itertools.groupby(enumerate(numbers), lambda place: place[1] - place[0]):
        run = [f"X{number}" for _, number in places]
        yield from [f"{run[0]}–{run[-1]}"] if len(run) > 2 else run


def covariates(names: list[str], most_letters: int = 60) -> str:
    """By name, as far as there is room. A run of x1, x2, … becomes X₁–X₉."""
    if all(re.fullmatch(r"x\d+", name) for name in names):
        names = [text.translate(_SUBSCRIPTS) for text in _in_runs([int(name[1:]) for name in names])]
    shown = len(names)
    while shown > 1 and len(", ".join(names[:shown])) > most_letters:
        shown -= 1
    return ", ".join(names) if shown == len(names) else listed([*names[:shown], f"{len(names) - shown} more"])
