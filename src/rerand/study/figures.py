"""Which figures and tables a study has, and all that making each needs to know."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from pydantic import Field

from rerand._errors import RerandError, listing
from rerand.estimators.registry import OWN
from rerand.learners.registry import NETWORK
from rerand.study.conditions import Condition, JobKey, by_setting, levels_of, middle_of
from rerand.study.config import Cells, Config, Figure, FigureOptions, Style, Table, text_of
from rerand.study.fields import GrowingSection, Section, at, require
from rerand.study.jobs import variance_type
from rerand.study.metrics import OF_DRAWS, RATIOS, SHORT_NAMES, kind_of

MOST_PANELS = 60
_USUAL = ("precision", "coherence", "coverage", "power")
_FOR_USER_METHODS = ("rmse", *OF_DRAWS)
_NETWORK_BATCH = 200  # scikit-learn's default
_AXES = {
    "n": "Sample size n",
    "acceptance": "Acceptance probability",
    "effect": "True effect",
    "folds": "Cross-fitting folds",
    "treated_share": "Share treated",
    "alpha": "Significance level",
}
_Level = TypeVar("_Level")


class Covariates(GrowingSection):
    """A scenario's covariates in one condition, by name."""

    _newer = ("estimand", "label")

    balance: list[str]
    adjust: list[str]
    stepwise: bool
    contrast: str = ""  # if the scenario names one
    estimand: str = ""  # if not the average effect on everyone
    label: str = ""


class EstimatorStyle(Section):
    """An estimator's names, and the slot that gives it the same colour and marker everywhere."""

    label: str
    symbol: str | None
    slot: int
    method: str
    estimand: str | None = None


class DrawsFile(Section):
    """One that a figure of the draws themselves reads."""

    job: JobKey
    setting: str
    values: dict[str, str]
    alpha: float


class FigureSpec(FigureOptions):
    """A figure with every default filled in. Mappings go from names to labels, in drawing order.

    What its conditions do not share, such as a varied `alpha`, is None.
    """

    name: str
    keys: dict[str, Any] = Field(default={}, exclude=True)  # that ask for it, less the words that are true only of it
    metrics: list[str]
    settings: dict[str, str]
    designs: dict[str, str]
    acceptance: dict[str, float | None]
    rerandomizing: list[str]  # of the designs
    baselines: list[str]
    baseline_estimator: str | None = None  # its label
    borrowed_theory: list[str]  # the labels of the designs that lend it
    scenarios: dict[str, list[Covariates]]  # each version that its conditions have
    estimators: dict[str, EstimatorStyle]
    x_label: str
    preview: bool
    style: Style
    alpha: float | None
    variance_type: str | None
    sizes: list[int] | None = None  # if not all
    varied: dict[str, list[str]] = Field(default_factory=dict)  # the values shown of each column
    conditions: list[str] = Field(default_factory=list)  # whose metrics it reads
    draws_files: list[DrawsFile] = Field(default_factory=list)
    user_metric: tuple[str, str] | None = None  # its label and function
    has_groups: bool = False  # strata or clusters
    has_interference: bool = False
    printed_version_of: str | None = None
    effect: float | None = None
    second_batch_from: float | None = None  # the n past which a network's training rows fill more than one batch

    def any_scenario_has(self, key: str) -> bool:
        return any(getattr(one, key) for versions in self.scenarios.values() for one in versions)

    @property
    def is_by_design(self) -> bool:
        """Whether each point along x is another design, placed at its acceptance."""
        return self.x == "acceptance" and self.x not in self.varied

    def scope(self) -> dict[str, list[str]]:
        """Its own cells, which a placeholder in its finding means unless it names others."""
        return {
            "setting": list(self.settings),
            "scenario": list(self.scenarios),
            "design": list(self.designs),
            "estimator": [*self.estimators, "overall", ""],
            "other": ["full", ""] if self.against_full else [*self.estimators, self.set or "", ""],
            **self.varied,
            **({"n": list(map(str, self.sizes))} if self.sizes else {}),
        }


class TableSpec(Section):
    """`levels` has, for each column of the metrics, the values that are shown and their labels."""

    levels: dict[str, dict[str, str]]
    rows: list[str]
    columns: list[str]
    conditions: list[str]  # whose metrics it reads


def plan_tables(config: Config, conditions: Sequence[Condition]) -> dict[str, TableSpec]:
    specs = {}
    for name, table in config.tables.items():
        with at(f"tables.{name}"):
            if spec := table_spec(conditions, table):
                specs[name] = spec
    return specs


def table_spec(conditions: Sequence[Condition], table: Table) -> TableSpec | None:
    """None if none of its settings runs. Whatever else differs goes in the rows, but for the metric."""
    own = [condition for setting in table.setting for condition in conditions if condition.setting == setting]
    if not own:
        return None
    shown = _shown(own, table.model_copy(update={"values": _checked_values(table, own)}))
    estimators = _entries(shown, "estimators", table.estimators)
    designs = {key: _design_label(shown, key) for key in _entries(shown, "designs", table.designs)}
    levels = {
        "setting": {condition.setting: condition.label for condition in shown},
        **{key: {text: text for text in texts} for key, texts in levels_of(shown).items()},
        "scenario": {key: key for key in _entries(shown, "scenarios", table.scenarios)},
        "n": {str(n): str(n) for n in sorted({n for condition in shown for n in _sizes(condition, table)})},
        "design": designs,
        "estimator": {
            key: (own.label or key) + f" (of {own.estimand})" * bool(own.estimand) for key, own in estimators.items()
        },
        "metric": {key: _metric_label(own[0], key) for key in table.metric},
    }
    if empty := [key for key, own_levels in levels.items() if not own_levels]:
        raise RerandError(f"its keys leave no {empty[0] if shown else 'n'} that is run")
    rows, columns = ([_column(key, own) for key in keys] for keys in (table.rows, table.columns))
    require("row or column", rows + columns, levels)
    if {"rows", "columns"} <= table.model_fields_set and (both := set(rows) & set(columns)):
        raise RerandError(f"{both.pop()} cannot be in both the rows and the columns")
    columns = [key for key in columns if "columns" in table.model_fields_set or key not in rows]
    rows = [key for key in rows if key not in columns]
    others = [key for key in levels if key not in rows + columns]
    return TableSpec(
        levels={key: _told_apart(labels) for key, labels in levels.items()},
        rows=[key for key in others if key != "metric"] + rows,
        columns=[key for key in others if key == "metric"] + columns,
        conditions=[condition.name for condition in shown],
    )


def _metric_label(condition: Condition, name: str) -> str:
    if name in condition.metrics:
        return condition.metrics[name].label or name
    return SHORT_NAMES.get(kind_of(name), name) + (f" ({name.rpartition('_')[2]})" if kind_of(name) != name else "")


def _told_apart(labels: dict[str, str]) -> dict[str, str]:
    return {key: label if list(labels.values()).count(label) == 1 else key for key, label in labels.items()}


def plan_figures(config: Config, conditions: Sequence[Condition]) -> dict[str, FigureSpec]:
    """The figures of the settings that run. A setting that has none gets one for each metric."""
    specs = {}
    for name, figure in config.figures.items():
        if spec := figure_spec(config, conditions, name, figure):
            specs[name] = spec
            if figure.also_printed and figure.metric in (["coverage"], ["power"]):
                specs.setdefault(f"{name}-printed", _as_printed(spec))
    for setting, own in by_setting(conditions).items():
        if not (config.is_a_readings_copy(setting) or any(setting in spec.settings for spec in specs.values())):
            resolved = (_resolve(config, own, name, figure) for name, figure in _default_figures(own))
            specs |= {spec.name: spec for spec in resolved if spec}
    numbers = [spec.number for spec in specs.values() if spec.number]
    if len(set(numbers)) < len(numbers):
        raise RerandError(f"figures: the number {max(numbers, key=numbers.count)} is used twice; change one.")
    return specs


def judged_figures(config: Config, figures: Iterable[str]) -> list[str]:
    """A default figure may chance to have the name of one that a claim of the paper is about."""
    return [name for name in figures if name in config.figures]


def figure_spec(config: Config, conditions: Sequence[Condition], name: str, figure: Figure) -> FigureSpec | None:
    """Narrows a figure to what its settings hold. None if nothing is left to draw."""
    settings = by_setting(conditions)
    own = [condition for setting in figure.setting for condition in settings.get(setting, [])]
    if not own:
        return None
    with at(f"figures.{name}"):
        figure = _with_checked_axes(figure, own)
    if figure.sample_sizes and not any(_sizes(condition, figure) for condition in own):
        sizes = listing(sorted({n for condition in own for n in condition.sizes}), 12)
        raise RerandError(f"figures.{name}.sample_sizes: none of these is run. Choose from: {sizes}.")
    spec = _resolve(config, own, name, figure)
    if spec and spec.is_by_design and (unplaced := [key for key, rate in spec.acceptance.items() if rate is None]):
        raise RerandError(
            f"figures.{name}: the design '{unplaced[0]}' is a function or is varied, and has no acceptance."
        )
    if spec and (spec.varied or spec.draws_files) and (count := _most_panels(spec, own)) > MOST_PANELS:
        raise RerandError(
            f"figures.{name}: it could have {count:,} panels, and {MOST_PANELS} is the most. "
            "Narrow it by `values`, `sample_sizes`, `scenarios` or `estimators`, or set `x` or `lines` to a varied key."
        )
    return spec


def _with_checked_axes(figure: Figure, conditions: list[Condition]) -> Figure:
    x, lines = (_column(key, conditions) for key in (figure.x, figure.lines))
    varied_in_all = [key for key, texts in levels_of(conditions).items() if "" not in texts]
    require("x", [x], ["n", "acceptance", *varied_in_all])
    require("value of `lines`", [lines], ["estimator", "design", "setting", "n", *varied_in_all])
    return figure.model_copy(update={"x": x, "lines": lines, "values": _checked_values(figure, conditions)})


def _column(key: str, conditions: list[Condition]) -> str:
    """A varied key may be named in full."""
    columns = {one.key.removeprefix("study."): column for own in conditions for column, one in own.varied.items()}
    return (
        key
        if key in levels_of(conditions)
        else columns.get(key.removeprefix("study."), key.removeprefix("parameters."))
    )


def _checked_values(cells: Cells, conditions: list[Condition]) -> dict[str, list[str]]:
    levels = levels_of(conditions)
    values = {_column(key, conditions): list(map(text_of, own)) for key, own in cells.values.items()}
    require("varied key", values, levels)
    for key, texts in values.items():
        require(key, texts, list(filter(None, levels[key])))
    return values


def _shown(conditions: list[Condition], cells: Cells) -> list[Condition]:
    def is_wanted(condition: Condition) -> bool:
        return all(text in cells.values.get(key, [text]) for key, text in condition.values.items())

    return [condition for condition in conditions if _sizes(condition, cells) and is_wanted(condition)]


def _most_panels(spec: FigureSpec, conditions: list[Condition]) -> int:
    sizes = spec.sizes or {n for condition in conditions for n in condition.sizes}
    counts = {"setting": len(spec.settings), "scenario": len(spec.scenarios), "estimator": len(spec.estimators)}
    counts |= {"n": len(sizes)} | {key: len(values) for key, values in spec.varied.items()}
    counts["design"] = len(set(spec.designs) - set(spec.baselines)) or 1
    within_a_panel = ("design",) if spec.draws_files else (spec.x, spec.lines)
    return math.prod(count for name, count in counts.items() if name not in within_a_panel)


def _as_printed(spec: FigureSpec) -> FigureSpec:
    metrics = [f"{spec.metrics[0]}_printed"]
    own = {"name": f"{spec.name}-printed", "metrics": metrics, "keys": spec.keys | {"metric": metrics}}
    return spec.model_copy(
        update=own | {"printed_version_of": spec.name, "number": None, "lead": False, "finding": None}
    )


def _resolve(config: Config, conditions: list[Condition], name: str, figure: Figure) -> FigureSpec | None:
    keys = {key: value for key, value in figure.given().items() if key not in ("title", "finding")}
    is_of_draws = figure.metric[0] in OF_DRAWS
    figure = _with_one_cell(figure, conditions) if is_of_draws else figure
    shown = _shown(conditions, figure)
    designs = _entries(shown, "designs", figure.designs)
    scenarios = _entries(shown, "scenarios", figure.scenarios)
    estimators = _entries(shown, "estimators", figure.estimators or config.estimator_sets.get(figure.set or ""))
    baselines = sorted({condition.baseline for condition in shown})
    if figure.metric[0] in RATIOS:
        designs = {key: design for key, design in designs.items() if key not in baselines}
    if figure.against_full:
        held = _entries(shown, "scenarios", None)
        scenarios = {key: scenario for key, scenario in scenarios.items() if scenario.compare_with in held}
        estimators = {key: estimator for key, estimator in estimators.items() if estimator.traits.adjusts}
    sets = (set(group) & estimators.keys() for own in shown for group in own.estimator_sets.values())
    pairs = (pair for members in sets for pair in itertools.combinations(members, 2))
    has_a_pair = any(estimators[first].estimand == estimators[second].estimand for first, second in pairs)
    lacks_a_pair = figure.metric == ["coherence"] and not (figure.against_full or has_a_pair)
    if lacks_a_pair or not (designs and scenarios and estimators):
        return None
    metric = shown[0].metrics.get(figure.metric[0])
    lenders = [
        other.label or designs[key].theory_as
        for condition in shown
        for key, other in condition.borrowed_theory.items()
        if key in designs
    ]
    return FigureSpec(
        name=name,
        keys=keys,
        metrics=figure.metric,
        settings={condition.setting: condition.label for condition in shown},
        designs={key: _design_label(shown, key) for key in designs},
        acceptance={key: _shared(_acceptance(own, key) for own in shown if key in own.designs) for key in designs},
        rerandomizing=[key for key, design in designs.items() if design.criterion not in ("complete", OWN)],
        baselines=baselines,
        baseline_estimator=_shared(map(_baseline_estimator, shown)),
        borrowed_theory=distinct(lenders),
        scenarios={
            key: distinct(covariates_of(own, key) for own in shown if key in own.scenarios) for key in scenarios
        },
        estimators={
            key: EstimatorStyle(
                label=own.label or key,
                symbol=own.symbol,
                slot=list(config.estimators).index(key),
                method=own.method,
                estimand=own.estimand,
            )
            for key, own in estimators.items()
        },
        x_label=_x_label(shown[0], figure.x),
        preview=config.preview,
        style=config.style.model_copy(update=figure.style.given()),
        alpha=_shared(condition.alpha for condition in shown),
        variance_type=_shared(variance_type(own.variance, own.truncation) for own in shown),
        sizes=figure.sample_sizes,
        varied=levels_of(shown),
        conditions=[] if figure.metric == ["conjecture"] else [condition.name for condition in shown],
        draws_files=list(_draws_files(shown, figure, designs)) if is_of_draws else [],
        user_metric=(metric.label or figure.metric[0], metric.function) if metric else None,
        has_groups=any(own.dgp.groups() or own.designs[own.baseline].match for own in shown),
        has_interference=any(condition.dgp.has_interference() for condition in shown),
        effect=_shared(map(_effect, shown)),
        second_batch_from=_shared(_second_batch_from(condition, estimators) for condition in shown),
        **figure.model_dump(include=set(FigureOptions.model_fields)),
    )


def _entries(conditions: list[Condition], section: str, wanted: list[str] | None) -> dict[str, Any]:
    """Those that are wanted and that some condition holds, each as the first has it."""
    held: dict[str, Any] = {}
    for condition in conditions:
        for key, entry in getattr(condition, section).items():
            held.setdefault(key, entry)
    return {key: held[key] for key in wanted or held if key in held}


def distinct(values: Iterable[_Level]) -> list[_Level]:
    return list({repr(value): value for value in values}.values())


def _shared(values: Iterable[_Level]) -> _Level | None:
    first, *others = distinct(values)
    return None if others else first


def _sizes(condition: Condition, cells: Cells) -> list[int]:
    return [n for n in condition.sizes if cells.sample_sizes is None or n in cells.sample_sizes]


def _design_label(conditions: list[Condition], name: str) -> str:
    """A label such as Mahalanobis would be false of a design whose criterion is varied."""
    versions = [condition.designs[name] for condition in conditions if name in condition.designs]
    is_relabelled = any(condition.values_at(("designs", name, "criterion")) for condition in conditions)
    return "Rerandomization" if is_relabelled else versions[0].label or name


def _acceptance(condition: Condition, name: str) -> float | None:
    design = condition.designs[name]
    return {"complete": 1.0, OWN: None}.get(design.criterion, design.acceptance)


def _x_label(condition: Condition, x: str) -> str:
    """A user's parameter may have the name of one of our keys, and mean something else."""
    place = condition.varied[x].places[0] if x in condition.varied else (x,)
    is_ours = len(place) == 1 or place[::2] == ("designs", "acceptance") or x == "effect"
    return _AXES.get(x, x) if is_ours else x


def _baseline_estimator(condition: Condition) -> str | None:
    name = condition.baseline_estimator
    return name and (condition.estimators[name].label or name)


def _effect(condition: Condition) -> float | None:
    return None if getattr(condition.dgp, "outcome_treated", None) else getattr(condition.dgp, "effect", None)


def _second_batch_from(condition: Condition, estimators: Iterable[str]) -> float | None:
    """A second batch doubles the training steps, and so the network's lines jump there."""
    learners = [condition.estimators[name] for name in estimators if name in condition.estimators]
    if not any(one.learner == NETWORK and "batch_size" not in one.parameters for one in learners):
        return None
    return _NETWORK_BATCH / (max(condition.arms_and_shares()[1]) * (1 - 1 / condition.folds))


def _draws_files(conditions: list[Condition], figure: Figure, designs: Iterable[str]) -> Iterator[DrawsFile]:
    for own in conditions:
        for n in _sizes(own, figure):
            for design in (key for key in designs if key in own.designs):
                yield DrawsFile(job=own.job_key(n, design), setting=own.setting, values=own.values, alpha=own.alpha)


def covariates_of(condition: Condition, name: str) -> Covariates:
    scenario = condition.scenarios[name]

    def names(role: str) -> list[str]:
        if condition.recorded_covariates is not None:
            return condition.recorded_covariates.get(name, {}).get(role, [])
        sources = condition.dgp.sources()
        return list(dict.fromkeys(sources[j] for j in condition.dgp.select_columns(getattr(scenario, role))))

    return Covariates(
        balance=names("balance"),
        adjust=names("adjust"),
        stepwise=scenario.stepwise,
        contrast=condition.arms_and_shares()[0].contrast(scenario.contrast).name if scenario.contrast else "",
        estimand=scenario.estimand,
        label=scenario.label or "",
    )


def _default_figures(conditions: list[Condition]) -> Iterator[tuple[str, Figure]]:
    """Those of a setting that no figure names."""
    first = conditions[0]
    has_user_method = bool(first.user_methods())
    relative = ["relative_mse"] if first.baseline_estimator and "relative_mse" not in first.metrics else []
    for metric in (*_USUAL, *(_FOR_USER_METHODS if has_user_method else ()), *relative, *first.metrics):
        figure: dict[str, Any] = {"setting": first.setting, "metric": metric}
        if metric not in OF_DRAWS:
            figure |= _along_a_sweep(conditions)
            figure["lines"] = "design" if len(first.designs) > 2 else "estimator"
            figure["set"] = next(iter(first.estimator_sets)) if metric == "coherence" else None
            leading = "power" if figure.get("x") == "effect" else "rmse" if has_user_method else None
            figure["lead"] = metric == leading
        yield f"{first.setting}-{metric}", Figure.model_validate(figure)


def _along_a_sweep(conditions: list[Condition]) -> dict[str, Any]:
    """The key with the most values is x. The next has up to three panels, as have the sizes, and any other one."""
    levels = levels_of(conditions)
    keys = sorted((key for key in levels if len(levels[key]) > 1), key=lambda key: -len(levels[key]))
    if not keys:
        return {}
    values = {key: ends_and_middle(levels[key]) for key in keys[1:2]}
    values |= {key: [levels[key][len(levels[key]) // 2]] for key in keys[2:]}
    return {"x": keys[0], "values": values, "sample_sizes": ends_and_middle(conditions[0].sizes)}


def _with_one_cell(figure: Figure, conditions: list[Condition]) -> Figure:
    """Unless it names others, a figure of draws has each setting's first scenario, smallest n and middle values."""
    middles = [middle_of(own) for own in by_setting(conditions).values()]
    narrowed = {
        "scenarios": figure.scenarios or distinct(next(iter(own.scenarios)) for own in middles),
        "sample_sizes": figure.sample_sizes or sorted({own.sizes[0] for own in middles}),
        "values": levels_of(middles) | figure.values,
    }
    return figure.model_copy(update=narrowed)


def ends_and_middle(levels: list[_Level]) -> list[_Level]:
    return levels if len(levels) <= 3 else [levels[0], levels[len(levels) // 2], levels[-1]]
