"""The figures of a setting that no figure names, and the cells of a figure that names none."""

from collections.abc import Iterator
from typing import Any, TypeVar

from rerand.study.config.model import Config, Figure
from rerand.study.measure.metrics import OF_DRAWS

_USUAL = ("precision", "coherence", "coverage", "power")
_FOR_OWN_METHODS = ("rmse", *OF_DRAWS)
_Level = TypeVar("_Level")


def default_figures(config: Config, name: str) -> Iterator[tuple[str, Figure]]:
    setting = config.settings[name]
    has_own_method = bool(config.own_methods(name))
    for metric in (*_USUAL, *(_FOR_OWN_METHODS if has_own_method else ()), *config.metrics):
        figure: dict[str, Any] = {"setting": name, "metric": metric}
        if metric not in OF_DRAWS:
            figure |= _along_a_sweep(config, name)
            figure["lines"] = "design" if len(setting.designs) > 2 else "estimator"
            figure["set"] = setting.estimator_sets[0] if metric == "coherence" else None
            leading = "power" if figure.get("x") == "effect" else "rmse" if has_own_method else None
            figure["lead"] = metric == leading
        yield f"{name}-{metric}", Figure.model_validate(figure)


def _along_a_sweep(config: Config, name: str) -> dict[str, Any]:
    """The key with the most values is x. The next has up to three panels, as have the sizes, and any other one."""
    vary = config.settings[name].vary
    keys = sorted((key for key in vary if len(vary[key]) > 1), key=lambda key: -len(vary[key]))
    if not keys:
        return {}
    values = {key: _ends_and_middle(vary[key]) for key in keys[1:2]}
    values |= {key: [vary[key][len(vary[key]) // 2]] for key in keys[2:]}
    return {"x": keys[0], "values": values, "sample_sizes": _ends_and_middle(config.sizes(name))}


def _ends_and_middle(levels: list[_Level]) -> list[_Level]:
    return levels if len(levels) <= 3 else [levels[0], levels[len(levels) // 2], levels[-1]]


def with_its_cells(config: Config, figure: Figure) -> Figure:
    """Unless it names others, a figure of draws has each setting's first scenario, smallest n and middle values."""
    settings = [name for name in figure.setting if name in config.active_settings()]
    if figure.metric[0] not in OF_DRAWS:
        return figure
    middles: dict[str, list[str]] = {}
    for name in settings:
        for key, text in config.middle_variant(name).values.items():
            middles.setdefault(key, []).append(text)
    narrowed = {
        "scenarios": figure.scenarios or list(dict.fromkeys(config.settings[name].scenarios[0] for name in settings)),
        "sample_sizes": figure.sample_sizes or sorted({config.sizes(name)[0] for name in settings}),
        "values": middles | figure.values,
    }
    return figure.model_copy(update=narrowed)
