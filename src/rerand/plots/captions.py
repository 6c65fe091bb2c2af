"""Titles and captions, written from a figure's spec. The Snakefile imports this, so it stays light."""

from rerand.study.config.figure_spec import FigureSpec

HEADINGS = {
    "conjecture": "Conjectured precision gain",
    "precision": "Precision gain",
    "coherence": "Coherence gain",
    "coverage": "Coverage",
    "power": "Power",
    "cost": "Cost",
    "bias": "Bias",
    "rmse": "Root mean squared error",
    "length": "Interval length",
}
RECIPES = {
    "printed": "Paper's variance, printed law",
    "paper": "Paper's variance",
    "corrected": "Corrected variance",
}
_MEANINGS = {
    "conjecture": "A sketch, not a simulation. An adjusted estimator's variance ratio is expected to start near "
    "the limit for the difference in means (dashed) and rise to 1 as n grows. The room between those bounds "
    "shrinks with more covariates, a lower R² and a looser threshold.",
    "precision": "Each estimator's variance under the design shown, divided by that under the baseline design. "
    "Below 1, the design helps.",
    "coherence": "The mean squared gap between two estimates under the design shown, divided by that under the "
    "baseline design. Below 1, the choice between them matters less.",
    "coverage": "The share of {level:g}% intervals that hold the true average effect.",
    "power": "The share of {level:g}% intervals that exclude zero.",
    "cost": "The number of assignments scored for each one returned.",
    "bias": "The mean gap between the estimate and the true average effect.",
    "rmse": "The root of the mean squared gap between the estimate and the true average effect.",
    "length": "The mean length of the {level:g}% intervals. A point is left out if any of its intervals has no bounds.",
}


def kind(spec: FigureSpec) -> str:
    return spec.metrics[0].split("_")[0]


def title(spec: FigureSpec) -> str:
    if spec.title or kind(spec) == "conjecture":
        return spec.title or HEADINGS["conjecture"]
    heading = HEADINGS[kind(spec)] + (", Stepwise against Full" if spec.against_full else "")
    return f"{heading}: {'; '.join(spec.settings.values())}"


def caption(spec: FigureSpec) -> str:
    parts = [_MEANINGS[kind(spec)].format(level=100 * (1 - spec.alpha))]
    if kind(spec) == "conjecture":
        return parts[0]
    if spec.against_full:
        parts.append("Each line compares one estimator after stepwise selection with itself on all covariates.")
    elif kind(spec) == "coherence" and spec.set:
        parts.append("Overall is the mean of the pairs.")
    if kind(spec) != "cost":
        parts.append(f"Estimators: {', '.join(look.label for look in spec.estimators.values())}.")
    if spec.metrics[0] in ("coverage", "power", "length"):
        parts.append(f"Intervals: {RECIPES[spec.recipe].lower()}.")
    parts.append("Bands are 95% Monte Carlo intervals.")
    if kind(spec) in ("precision", "coherence"):
        borrowed = ", ".join(dict.fromkeys(spec.borrowed_theory.values()))
        parts.append(f"Dashed lines are large-sample limits{' for ' + borrowed if borrowed else ''}, where known.")
    return " ".join(parts)
