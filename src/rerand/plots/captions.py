"""Titles and captions, written from a figure's spec. The Snakefile imports this, so it stays light."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rerand._words import listed
from rerand.estimators.registry import OWN
from rerand.study.figures import FigureSpec
from rerand.study.metrics import METRICS, Metric, kind_of
from rerand.study.tables import in_words

VARIANCE_TYPES = {
    "printed": "Paper's formula, as printed",
    "paper": "Paper's formula, without its misprint",
    "corrected": "Corrected variance",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_CONJECTURE = Metric(
    heading="Conjectured precision gain",
    meaning="A sketch, not a simulation. An adjusted estimator's variance ratio is expected to start near "
    "the limit for the difference in means (dashed) and rise to 1 as n grows. The room between those bounds "
    "shrinks with more covariates, a lower R² and a looser threshold.",
)
GAP_AXIS = "Gap from the true effect"
_OF_DRAWS = {
    "distribution": Metric(
        heading="Sampling distribution",
        axis="Density",
        meaning="A histogram of each estimator's errors under each design. Each panel has its own scale.",
    ),
    "zip": Metric(
        heading="Zip plot of the intervals",
        axis="Share of intervals",
        meaning="Each horizontal line is one draw's {level}interval. They are stacked by the estimate's error, "
        "as a share of the interval's reach, so the colour changes at the coverage. "
        "A lean to one side shows bias or skew.",
    ),
}


def kind(spec: FigureSpec) -> str:
    return kind_of(spec.metrics[0])


def wording(spec: FigureSpec) -> Metric:
    if spec.user_metric:
        label, function = spec.user_metric
        meaning = f"Computed from each cell's draws by {function}. Its error is from resampling them."
        return Metric(heading=label, axis=label.replace("{", "{{").replace("}", "}}"), meaning=meaning)
    return (METRICS | _OF_DRAWS).get(kind(spec), _CONJECTURE)


def title(spec: FigureSpec) -> str:
    printed = ", as printed" if spec.printed_version_of else ""
    if spec.title or kind(spec) == "conjecture":
        return (spec.title or wording(spec).heading) + printed
    return f"{wording(spec).heading}{_theme(spec)}{printed}: {'; '.join(spec.settings.values())}"


def _theme(spec: FigureSpec) -> str:
    """What sets a figure apart from others of its metric and setting."""
    if spec.against_full:
        return ", Stepwise against Full"
    if len(spec.scenarios) == 2 and spec.any_scenario_has("stepwise"):
        return " with and without selection"
    methods = [own.method for own in spec.estimators.values()]
    return " by outcome model" if methods.count("doubly_robust") > 1 and "lin" not in methods else ""


def variance_label(spec: FigureSpec) -> str:
    """Empty unless the figure shows intervals of one variance type."""
    is_ours = any(own.method != OWN for own in spec.estimators.values())
    if len(spec.metrics) > 1 or kind(spec) not in ("coverage", "power", "length", "zip") or not is_ours:
        return ""
    return VARIANCE_TYPES.get(spec.metrics[0].partition("_")[2] or spec.variance_type or "", "")


def level(spec: FigureSpec) -> str:
    """As it stands before the word intervals. Empty where it is varied."""
    return f"{100 * (1 - spec.alpha):g}% " if spec.alpha else ""


def values_in_words(spec: FigureSpec, values: Mapping[str, str]) -> str:
    return in_words({column: shortened(spec.varied[column])[text] for column, text in values.items() if text})


def shortened(texts: list[str]) -> dict[str, str]:
    """0.30000000000000004 is shown as 0.3, unless that would make two of these values look alike."""
    short = {text: f"{float(text):.6g}" if re.fullmatch(r"-?\d+\.\d{7,}", text) else text for text in texts}
    return short if len(set(short.values())) == len(short) else {text: text for text in texts}


def summary_of(spec: FigureSpec) -> dict[str, Any]:
    """What a study's record keeps of a figure."""
    words = {"title": title(spec), "caption": caption(spec), "settings": list(spec.settings)}
    named = spec.model_dump(include={"name", "number", "lead", "printed_version_of"})
    return named | words | {"is_sketch": kind(spec) == "conjecture"}


def caption(spec: FigureSpec) -> str:
    """What is plotted. The legend explains the marks, and `findings.py` says what the data show."""
    parts = [wording(spec).meaning.format(level=level(spec))]
    if spec.any_scenario_has("estimand") or spec.has_interference:
        parts[0] = parts[0].replace("true average effect", "true effect")
    if spec.against_full:
        parts.append("Each line compares one estimator after stepwise selection with itself on all covariates.")
    elif kind(spec) == "coherence" and spec.set:
        parts.append("Overall is the mean of the pairs.")
    if variance_label(spec):
        has_users = any(own.method == OWN for own in spec.estimators.values())
        but = ", but a function gives its own" if has_users else ""
        parts.append(f"Intervals: {variance_label(spec).lower()}{but}.")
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
