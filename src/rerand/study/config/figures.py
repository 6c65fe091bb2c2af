"""Which figures a config has, and what each shows."""

import math

from rerand._errors import RerandError, listing
from rerand.estimators.registry import OWN
from rerand.learners.registry import NETWORK
from rerand.study.config.default_figures import default_figures, with_its_cells
from rerand.study.config.figure_spec import Covariates, DrawsFile, FigureSpec, Look
from rerand.study.config.jobs import select_columns
from rerand.study.config.model import Config, Figure, Setting
from rerand.study.config.sweeps import Variant, text_of
from rerand.study.dgps.base import AssumedEffect, Dgp
from rerand.study.measure.metrics import OF_DRAWS, RATIOS
from rerand.study.simulate.specs import chosen_recipe

MOST_PANELS = 60
_PASSED_ON = {"number", "title", "finding", "set", "against_full", "x", "lines", "approximation", "y_range", "lead"}
_NETWORK_BATCH = 200  # scikit-learn's default


def plan_figures(config: Config) -> dict[str, FigureSpec]:
    """The figures of the settings that run. A setting that has none gets one for each metric."""
    specs = {}
    for name, figure in config.figures.items():
        _check_sizes(config, name, figure)
        if spec := _resolve(config, name, figure):
            _check_can_be_drawn(config, spec)
            specs[name] = spec
            if figure.also_printed and figure.metric in (["coverage"], ["power"]):
                specs.setdefault(f"{name}-printed", _as_printed(spec))
    for setting in config.own_settings():
        if not any(setting in spec.settings for spec in specs.values()):
            resolved = (_resolve(config, name, figure) for name, figure in default_figures(config, setting))
            specs |= {spec.name: spec for spec in resolved if spec}
    numbers = [spec.number for spec in specs.values() if spec.number]
    if len(set(numbers)) < len(numbers):
        raise RerandError(f"figures: the number {max(numbers, key=numbers.count)} is used twice; change one.")
    return specs


def _check_sizes(config: Config, name: str, figure: Figure) -> None:
    running = [key for key in figure.setting if key in config.active_settings()]
    if running and not any(_sizes(config, key, figure) for key in running):
        sizes = listing(sorted({n for key in running for n in config.sizes(key)}), 12)
        raise RerandError(f"figures.{name}.sample_sizes: none of these is run. Choose from: {sizes}.")


def _check_can_be_drawn(config: Config, spec: FigureSpec) -> None:
    if spec.x == "acceptance" and (own := [name for name in spec.designs if config.designs[name].function]):
        raise RerandError(f"figures.{spec.name}: the design '{own[0]}' is a function, and has no acceptance.")
    if (spec.varied or spec.draws_files) and (count := _most_panels(config, spec)) > MOST_PANELS:
        raise RerandError(
            f"figures.{spec.name}: it could have {count:,} panels, and {MOST_PANELS} is the most. "
            "Narrow it by `values`, `sample_sizes`, `scenarios` or `estimators`, or set `x` or `lines` to a varied key."
        )


def _most_panels(config: Config, spec: FigureSpec) -> int:
    sizes = spec.sizes or {n for name in spec.settings for n in config.sizes(name)}
    counts = {"setting": len(spec.settings), "scenario": len(spec.scenarios), "estimator": len(spec.estimators)}
    counts |= {"n": len(sizes)} | {key: len(values) for key, values in spec.varied.items()}
    counts["design"] = len(set(spec.designs) - set(spec.baselines)) or 1
    within_a_panel = ("design",) if spec.draws_files else (spec.x, spec.lines)
    return math.prod(count for name, count in counts.items() if name not in within_a_panel)


def _as_printed(spec: FigureSpec) -> FigureSpec:
    own = {"name": f"{spec.name}-printed", "metrics": [f"{spec.metrics[0]}_printed"], "printed_version_of": spec.name}
    return spec.model_copy(update=own | {"number": None, "lead": False, "finding": None})


def _resolve(config: Config, name: str, figure: Figure) -> FigureSpec | None:
    """Narrow a figure to what the settings hold; None if nothing is left to draw."""
    figure = with_its_cells(config, figure)
    running = [key for key in figure.setting if key in config.active_settings() and _sizes(config, key, figure)]
    variants = [variant for key in running for variant in config.variants(key) if _is_shown(variant, figure)]
    settings = {variant.setting: config.settings[variant.setting] for variant in variants}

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
    effects = {_effect(variant.dgp) for variant in variants}
    metric = config.metrics.get(figure.metric[0])
    return FigureSpec(
        name=name,
        metrics=list(figure.metric),
        settings={key: setting.label or key for key, setting in settings.items()},
        designs={key: config.designs[key].label or key for key in designs},
        acceptance={
            key: 1.0 if config.designs[key].criterion in ("complete", OWN) else config.designs[key].acceptance
            for key in designs
        },
        baselines=baselines,
        borrowed_theory={
            key: config.designs[other].label or other for key in designs if (other := config.designs[key].theory_as)
        },
        scenarios={key: _distinct_covariates(config, variants, key) for key in scenarios},
        estimators={key: _look(first, key) for key in estimators},
        preview=config.preview,
        populations=first.populations,
        alpha=config.alpha,
        recipe=chosen_recipe(first.variance, first.truncation),
        sizes=figure.sample_sizes,
        varied=_values_of(variants),
        variants=[variant.name for variant in variants],
        draws_files=_draws_files(config, figure, variants, designs) if figure.metric[0] in OF_DRAWS else [],
        own_metric=(metric.label or figure.metric[0], metric.function) if metric else None,
        has_groups=any(variant.dgp.groups() for variant in variants)
        or any(config.designs[key].match for key in baselines),
        has_interference=any(variant.dgp.has_interference() for variant in variants),
        effect=effects.pop() if len(effects) == 1 else None,
        second_batch_from=_second_batch_from(first, list(settings.values()), estimators),
        **figure.model_dump(include=_PASSED_ON),
    )


def _sizes(config: Config, setting: str, figure: Figure) -> list[int]:
    return [n for n in config.sizes(setting) if figure.sample_sizes is None or n in figure.sample_sizes]


def _is_shown(variant: Variant, figure: Figure) -> bool:
    return all(text in map(text_of, figure.values.get(key, [text])) for key, text in variant.values.items())


def _values_of(variants: list[Variant]) -> dict[str, list[str]]:
    """A setting that does not vary a key has a blank for it."""
    keys = dict.fromkeys(key for variant in variants for key in variant.values)
    return {key: list(dict.fromkeys(variant.values.get(key, "") for variant in variants)) for key in keys}


def _draws_files(config: Config, figure: Figure, variants: list[Variant], designs: list[str]) -> list[DrawsFile]:
    return [
        DrawsFile(variant=variant.name, setting=variant.setting, values=variant.values, n=n, design=design)
        for variant in variants
        for n in _sizes(config, variant.setting, figure)
        for design in designs
        if design in config.settings[variant.setting].designs
    ]


def _distinct_covariates(config: Config, variants: list[Variant], scenario: str) -> dict[str, Covariates]:
    """By the first variant of each setting that has these covariates."""
    firsts = {}
    for variant in reversed(variants):
        if scenario in config.settings[variant.setting].scenarios:
            firsts[variant.setting, *variant.dgp.sources()] = variant
    return {variant.name: covariates_of(config, variant, scenario) for variant in reversed(firsts.values())}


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


def covariates_of(config: Config, variant: Variant, name: str) -> Covariates:
    setting = variant.setting
    scenario = config.for_setting(setting).scenarios[name]
    dgp = variant.dgp
    sources = dgp.sources()
    balance, adjust = (
        list(dict.fromkeys(sources[j] for j in select_columns(selectors, dgp)))
        for selectors in (scenario.balance, scenario.adjust)
    )
    contrast = (
        config.settings[setting].arms_and_shares()[0].contrast(scenario.contrast).name if scenario.contrast else ""
    )
    return Covariates(
        balance=balance, adjust=adjust, stepwise=scenario.stepwise, contrast=contrast, estimand=scenario.estimand
    )
