"""Which figures a config has, and what each shows."""

from rerand._errors import RerandError
from rerand.learners.registry import NETWORK
from rerand.study.config.figure_spec import Covariates, FigureSpec, Look
from rerand.study.config.jobs import select_columns
from rerand.study.config.model import Config, Figure, Setting
from rerand.study.dgps.base import AssumedEffect, Dgp
from rerand.study.measure.metrics import RATIOS
from rerand.study.simulate.specs import chosen_recipe

DEFAULT_METRICS = ("precision", "coherence", "coverage", "power")
_PASSED_ON = {"number", "title", "finding", "set", "against_full", "x", "lines", "approximation", "y_range", "lead"}
_NETWORK_BATCH = 200  # scikit-learn's default


def plan_figures(config: Config) -> dict[str, FigureSpec]:
    """The figures of the settings that run. A setting that has none gets one for each metric."""
    specs = {}
    for name, figure in config.figures.items():
        if spec := _resolve(config, name, figure):
            specs[name] = spec
            if figure.also_printed and figure.metric in (["coverage"], ["power"]):
                specs.setdefault(f"{name}-printed", _as_printed(spec))
    for name in config.own_settings():
        if not any(name in spec.settings for spec in specs.values()):
            setting = config.settings[name]
            for metric in DEFAULT_METRICS:
                lines = "design" if len(setting.designs) > 2 else "estimator"
                group = setting.estimator_sets[0] if metric == "coherence" else None
                figure = Figure.model_validate({"setting": name, "metric": metric, "lines": lines, "set": group})
                if spec := _resolve(config, f"{name}-{metric}", figure):
                    specs[spec.name] = spec
    numbers = [spec.number for spec in specs.values() if spec.number]
    if len(set(numbers)) < len(numbers):
        raise RerandError(f"figures: the number {max(numbers, key=numbers.count)} is used twice; change one.")
    return specs


def _as_printed(spec: FigureSpec) -> FigureSpec:
    own = {"name": f"{spec.name}-printed", "metrics": [f"{spec.metrics[0]}_printed"], "printed_version_of": spec.name}
    return spec.model_copy(update=own | {"number": None, "lead": False, "finding": None})


def _resolve(config: Config, name: str, figure: Figure) -> FigureSpec | None:
    """Narrow a figure to what the settings hold; None if nothing is left to draw."""
    settings = {key: config.settings[key] for key in figure.setting if key in config.active_settings()}

    def narrowed(wanted: list[str] | None, held: list[str]) -> list[str]:
        return [key for key in wanted or dict.fromkeys(held) if key in held]

    designs = narrowed(figure.designs, [d for s in settings.values() for d in s.designs])
    scenarios = narrowed(figure.scenarios, [c for s in settings.values() for c in s.scenarios])
    wanted = figure.estimators or (config.estimator_sets[figure.set] if figure.set else None)
    estimators = narrowed(wanted, [e for key in settings for e in config.estimators_of(key)])
    baselines = sorted({setting.baseline for setting in settings.values()})
    if figure.metric[0] in RATIOS:
        designs = [design for design in designs if design not in baselines]
    if figure.against_full:
        scenarios = [
            key
            for key in scenarios
            if any(config.scenarios[key].compare_with in s.scenarios for s in settings.values())
        ]
        estimators = [key for key in estimators if config.estimators[key].traits.adjusts]
    elif figure.metric == ["coherence"] and not _has_pair(config, list(settings), estimators):
        return None
    if not (designs and scenarios and estimators):
        return None
    first = config.for_setting(next(iter(settings)))
    effects = {_effect(config.dgps[setting.dgp]) for setting in settings.values()}
    return FigureSpec(
        name=name,
        metrics=list(figure.metric),
        settings={key: setting.label or key for key, setting in settings.items()},
        designs={key: config.designs[key].label or key for key in designs},
        acceptance={
            key: 1.0 if config.designs[key].criterion == "complete" else config.designs[key].acceptance
            for key in designs
        },
        baselines=baselines,
        borrowed_theory={
            key: config.designs[other].label or other for key in designs if (other := config.designs[key].theory_as)
        },
        scenarios={
            key: {s: covariates_of(config, s, key) for s in settings if key in settings[s].scenarios}
            for key in scenarios
        },
        estimators={key: _look(first, key) for key in estimators},
        preview=config.preview,
        populations=first.populations,
        alpha=config.alpha,
        recipe=chosen_recipe(first.variance, first.truncation),
        has_groups=any(config.dgps[setting.dgp].groups() for setting in settings.values()),
        effect=effects.pop() if len(effects) == 1 else None,
        second_batch_from=_second_batch_from(first, list(settings.values()), estimators),
        **figure.model_dump(include=_PASSED_ON),
    )


def _has_pair(config: Config, settings: list[str], estimators: list[str]) -> bool:
    groups = [config.estimator_sets[group] for key in settings for group in config.settings[key].estimator_sets]
    return any(len(set(group) & set(estimators)) > 1 for group in groups)


def _look(config: Config, name: str) -> Look:
    estimator = config.estimators[name]
    slot = list(config.estimators).index(name)
    return Look(label=estimator.label or name, symbol=estimator.symbol, slot=slot, method=estimator.method)


def _effect(dgp: Dgp) -> float | None:
    return dgp.effect if isinstance(dgp, AssumedEffect) and not getattr(dgp, "outcome_treated", None) else None


def _second_batch_from(config: Config, settings: list[Setting], estimators: list[str]) -> float | None:
    """A second batch doubles the training steps, and so the network's lines jump there."""
    learners = [config.estimators[name] for name in estimators]
    if not any(one.learner == NETWORK and "batch_size" not in one.parameters for one in learners):
        return None
    larger_arm = max(max(setting.arms_and_shares()[1]) for setting in settings)
    return _NETWORK_BATCH / (larger_arm * (1 - 1 / config.folds))


def covariates_of(config: Config, setting: str, name: str) -> Covariates:
    scenario = config.for_setting(setting).scenarios[name]
    dgp = config.dgps[config.settings[setting].dgp]
    sources = dgp.sources()
    balance, adjust = (
        list(dict.fromkeys(sources[j] for j in select_columns(selectors, dgp)))
        for selectors in (scenario.balance, scenario.adjust)
    )
    contrast = (
        config.settings[setting].arms_and_shares()[0].contrast(scenario.contrast).name if scenario.contrast else ""
    )
    return Covariates(balance=balance, adjust=adjust, stepwise=scenario.stepwise, contrast=contrast)
