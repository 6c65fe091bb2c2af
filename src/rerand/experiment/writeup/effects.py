"""The table of effects, as it is shown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rerand.experiment.analysis.result import Estimate, alternative_in_words, bounds_in_words, interval_in_words
from rerand.experiment.analysis.scales import SCALES
from rerand.experiment.display import p_value_text, to_digits_of


@dataclass(frozen=True)
class Shown:
    """A header and rows of text. The first so many columns hold `names`, and the others numbers."""

    rows: list[list[str]]
    names: int


def effects_table(fits: Sequence[Estimate], more_p_values: Mapping[str, Sequence[float]]) -> Shown:
    """`more_p_values` has one for each fit, under each heading."""
    rows = [_row(fit, fits[0], {name: own[k] for name, own in more_p_values.items()}) for k, fit in enumerate(fits)]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    names = sum(name in header for name in ("Outcome", "Contrast", "Subgroup", "Quantile"))
    return Shown([header, *([row[name] for name in header] for row in rows)], names)


def _row(fit: Estimate, first: Estimate, more_p_values: Mapping[str, float]) -> dict[str, str]:
    """The `first` fit gives the headings."""
    scale = SCALES[first.scale]
    shown = to_digits_of(fit.design_std_error, 3)
    is_usual = first.alternative == "two-sided" and first.effect == scale.no_effect
    p_heading = "p-value" if is_usual else f"p, {alternative_in_words(first.alternative, first.effect)}"
    control = shown(fit.control_mean) if scale.is_shift else f"{fit.control_mean:.4g}"
    return {
        "Outcome": fit.outcome or "",
        "Contrast": fit.contrast,
        "Subgroup": fit.subgroup or "",
        "Quantile": "" if fit.quantile is None else f"{fit.quantile:g}",
        scale.heading: shown(fit.estimate),
        "SE": shown(fit.design_std_error),
        "Bounds": bounds_in_words(fit, shown),
        f"{100 * (1 - fit.alpha):g}% interval": interval_in_words(fit, shown),
        p_heading: p_value_text(fit.p_value, fit.p_value_is_bound),
        **{name: p_value_text(p, name == "Holm" and fit.p_value_is_bound) for name, p in more_p_values.items()},
        "Stepdown": "" if fit.p_stepdown is None else p_value_text(fit.p_stepdown, False),
        "First stage": "" if fit.first_stage is None else f"{fit.first_stage:.3f}",
        "Response gap": "" if fit.response_difference is None else f"{fit.response_difference:z.3f}",
        "Response p": "" if fit.response_p_value is None else f"{fit.response_p_value:.2g}",
        f"Control {first.arm_summary}": "" if math.isnan(fit.control_mean) else control,
        "Treated": str(fit.n_treated - fit.treated_missing),
        "Control": str(fit.n_control - fit.control_missing),
    }
