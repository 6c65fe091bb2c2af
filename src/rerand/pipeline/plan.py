"""Everything that the Snakefile needs to know. Each cluster job builds this again, so it stays cheap."""

import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand.pipeline import code, costs, pieces
from rerand.pipeline.invocation import RULE_NAMES
from rerand.plots.captions import caption, title
from rerand.study.config.figures import covariates_of, plan_figures
from rerand.study.config.jobs import JobKey, plan_jobs
from rerand.study.config.loading import load_config
from rerand.study.measure.comparisons import Comparisons
from rerand.study.simulate.specs import ControlSpec, Job, Piece, PopulationSpec


class Plan:
    """Methods that take `wildcards` are given to Snakemake as they are.

    A step's spec is a JSON string that holds its slice of the config. Snakemake reruns the step when
    that string changes, or when the digest of the step's code does.
    """

    def __init__(
        self,
        root: Path,
        overlays: Sequence[Path] = (),
        overrides: Mapping[str, Any] | None = None,
        *,
        pilot: bool = True,
        prefixed: Callable[[str], str] = str,
    ) -> None:
        """`prefixed` does to a path what Snakemake does to those of a `module`'s rules."""
        self._config_files = [root / "config" / "config.yaml", *overlays]
        self._prefixed = prefixed
        self.config = load_config(self._config_files, overrides)
        self.jobs = plan_jobs(self.config, pilot=pilot)
        self.figures = plan_figures(self.config)
        self.split = self.config.draws_per_job is not None
        planned = {key: costs.controls_for(job) for key, job in self.jobs.items() if self.config.control_variates}
        self.control_specs = {key: spec for key, spec in planned.items() if spec}
        optional_rules = {
            "join_pieces": self.split,
            "judge_readings": bool(self.config.readings),
            "controls": self.config.control_variates,
        }
        for name in self.figures:
            if re.fullmatch(RULE_NAMES, name) or optional_rules.get(name):
                raise RerandError(f"figures: '{name}' is the name of a rule; choose another.")
        self.settings = self.config.active_settings()
        self.variants = {variant.name: variant for name in self.settings for variant in self.config.variants(name)}
        self._own_seconds = self._rehearse() if pilot else {}
        self.claims = root / "workflow" / "claims.yaml"
        self.reasons = root / "workflow" / "reasons.yaml"
        self.results = f"results/{self.config.study}"
        self.figure_folder = f"figures/{self.config.study}"
        self.population = self.results + "/populations/{dgp}/n{n}.parquet"
        self.draws = self.results + "/draws/{setting}/n{n}/{design}.parquet"
        self.controls = self.results + "/controls/{setting}/n{n}/{design}.parquet"
        self._piece_folder = self.results + "/pieces/{setting}/n{n}/{design}/population{population}"
        self.piece = self._piece_folder + "/{first}-{last}.parquet"
        self.code = code.Code(self._import_paths())
        self._populations = {
            (self.variants[name].population_name, n): job.population for (name, n, _), job in self.jobs.items()
        }
        self._cuts = cache(self._cut)
        self._job_code = cache(self._code_of_job)

    def _rehearse(self) -> dict[tuple[str, str], float]:
        if not (self.config.metrics or any(job.own_functions for job in self.jobs.values())):
            return {}
        from rerand.study.config.rehearsal import rehearse  # it loads the compiler

        return rehearse(self.config, self.jobs)

    def _import_paths(self) -> set[str]:
        paths = {path for name in self.variants for path in self._measure_paths(name)}
        for job in self.jobs.values():
            paths.update(job.population.dgp.import_paths(), job.design.import_paths(), job.own_functions)
            paths.update(estimator.learner for estimator in job.estimators.values() if estimator.learner)
        return paths

    # Files

    def table(self, name: str) -> str:
        return f"{self.results}/{name}.csv"

    def all_tables(self) -> list[str]:
        names = ["metrics", "diagnostics", "jobs", "claims"] + (["readings"] if self.config.readings else [])
        return [self.table(name) for name in names]

    def log(self, name: str) -> str:
        return f"{self.results}/logs/{name}.log"

    def figure(self, name: str, suffix: str) -> str:
        return f"{self.figure_folder}/{name}.{suffix}"

    def all_figures(self, suffix: str) -> list[str]:
        """A preview draws the printed versions only when asked for them by name."""
        shown = (name for name, spec in self.figures.items() if not (spec.preview and spec.printed_version_of))
        return [self.figure(name, suffix) for name in shown]

    def setting_table(self, table: str, setting: str = "{setting}") -> str:
        return f"{self.results}/{table}/{setting}.csv"

    def setting_tables(self, table: str) -> list[str]:
        return [self.setting_table(table, setting) for setting in self.variants]

    def figure_inputs(self, name: str) -> list[str]:
        spec = self.figures[name]
        if spec.metrics == ["conjecture"]:
            return []
        return [self.setting_table("metrics", setting) for setting in spec.variants]

    def figure_draws(self, name: str) -> list[str]:
        files = self.figures[name].draws_files
        return [self.draws.format(setting=file.variant, n=file.n, design=file.design) for file in files]

    def published(self, top: str) -> str:
        """The paper's folder under `results` or `figures`, and for any other study one inside that."""
        return self._prefixed(f"{top}/published" + ("" if self.config.study == "paper" else f"/{self.config.study}"))

    def files_to_plan(self) -> list[str]:
        """Those in the working folder that a job needs in order to build this plan, and to run the user's code."""
        config = self.config
        entries: list[Any] = [*config.estimators.values(), *config.designs.values(), *config.metrics.values()]
        files = [*self._config_files, *self.code.files_behind(self._import_paths())]
        files += [file for variant in self.variants.values() for file in variant.dgp.files()]
        files += files_named_in([config.reference_metrics, *(entry.parameters for entry in entries)])
        paths = {os.path.relpath(file) for file in files}
        return sorted(path for path in paths if not path.startswith(os.pardir))

    # Populations

    def _population(self, wildcards: Any) -> PopulationSpec:
        key = (wildcards.dgp, int(wildcards.n))
        if key not in self._populations:
            raise RerandError(f"no setting in this study uses DGP '{wildcards.dgp}' at n = {wildcards.n}.")
        return self._populations[key]

    def population_spec(self, wildcards: Any) -> str:
        return self._population(wildcards).canonical()

    def population_code(self, wildcards: Any) -> str:
        return self.code.digest(code.of_population(self._population(wildcards).dgp))

    # Simulations, whole or in pieces

    def _key(self, wildcards: Any) -> JobKey:
        key = (wildcards.setting, int(wildcards.n), wildcards.design)
        if key not in self.jobs:
            raise RerandError(f"this study has no job for {key}.")
        return key

    def _job(self, wildcards: Any) -> Job:
        return self.jobs[self._key(wildcards)]

    def _piece(self, wildcards: Any) -> Piece:
        draws = range(int(wildcards.first), int(wildcards.last) + 1)
        return Piece.of(self._job(wildcards), int(wildcards.population), draws)

    def _workload(self, wildcards: Any) -> costs.Workload:
        job = self._job(wildcards)
        setting = self.variants[wildcards.setting].setting
        growth = job.population.n / self.config.sizes(setting)[0]
        own_seconds = growth * self._own_seconds.get((setting, job.design_name), 0)
        if self.split:
            return costs.Workload(job, 1, int(wildcards.last) - int(wildcards.first) + 1, own_seconds)
        return costs.Workload(job, job.population.count, job.draws, own_seconds)

    def job_population(self, wildcards: Any) -> str:
        name, n, _ = self._key(wildcards)
        return self.population.format(dgp=self.variants[name].population_name, n=n)

    def job_spec(self, wildcards: Any) -> str:
        return (self._piece(wildcards) if self.split else self._job(wildcards)).canonical()

    def _code_of_job(self, key: JobKey) -> str:
        return self.code.digest(code.of_simulation("piece" if self.split else "simulate", self.jobs[key]))

    def job_code(self, wildcards: Any) -> str:
        return self._job_code(self._key(wildcards))

    def job_priority(self, wildcards: Any) -> int:
        """The longest jobs start first, so that none is left to run alone at the end."""
        return round(self._workload(wildcards).seconds())

    def job_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * self._workload(wildcards).minutes_to_request()

    def job_megabytes(self, wildcards: Any, attempt: int) -> int:
        return attempt * self._workload(wildcards).megabytes_to_request()

    def _cut(self, key: JobKey) -> list[tuple[int, range]]:
        """Each piece's population and draws."""
        setting, n, design = key
        job = self.jobs[key]
        cuts = []
        for index in range(job.population.count):
            folder = self._piece_folder.format(setting=setting, n=n, design=design, population=index)
            stored = pieces.stored_in(self._prefixed(folder))
            cuts += [(index, draws) for draws in pieces.cut(job.draws, self.config.draws_per_job or job.draws, stored)]
        return cuts

    def join_inputs(self, wildcards: Any) -> list[str]:
        setting, n, design = key = self._key(wildcards)
        return [
            self.piece.format(setting=setting, n=n, design=design, population=index, first=draws[0], last=draws[-1])
            for index, draws in self._cuts(key)
        ]

    def join_spec(self, wildcards: Any) -> str:
        cuts = [(index, draws.start, draws.stop) for index, draws in self._cuts(self._key(wildcards))]
        return json.dumps({"job": json.loads(self._job(wildcards).canonical()), "cuts": cuts})

    def join_code(self, wildcards: Any) -> str:
        """With the pieces' own, since they may have been deleted."""
        return self.step_code("join_pieces") + self.job_code(wildcards)

    # Controls

    def _control_spec(self, wildcards: Any) -> ControlSpec:
        key = self._key(wildcards)
        if key not in self.control_specs:
            raise RerandError(f"the job {key} has no controls, since they would not pay.")
        return self.control_specs[key]

    def controls_spec(self, wildcards: Any) -> str:
        return self._control_spec(wildcards).canonical()

    def controls_code(self, wildcards: Any) -> str:
        return self.code.digest(code.of_simulation("controls", self._control_spec(wildcards).job))

    def controls_megabytes(self, wildcards: Any, attempt: int) -> int:
        job = self._job(wildcards)
        return attempt * costs.Workload(job, job.population.count, job.draws).megabytes_to_request()

    def controls_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.minutes_to_request(self.seconds("controls", wildcards))

    # Measuring

    def _keys_of(self, variant: str) -> list[JobKey]:
        setting = self.variants[variant].setting
        designs = self.config.settings[setting].designs
        return [(variant, n, design) for n in self.config.sizes(setting) for design in designs]

    def measure_populations(self, wildcards: Any) -> list[str]:
        variant = self.variants[wildcards.setting]
        return [self.population.format(dgp=variant.population_name, n=n) for n in self.config.sizes(variant.setting)]

    def measure_draws(self, wildcards: Any) -> list[str]:
        return [self.draws.format(setting=s, n=n, design=design) for s, n, design in self._keys_of(wildcards.setting)]

    def measure_controls(self, wildcards: Any) -> list[str]:
        keys = (key for key in self._keys_of(wildcards.setting) if key in self.control_specs)
        return [self.controls.format(setting=s, n=n, design=design) for s, n, design in keys]

    def measure_megabytes(self, wildcards: Any, attempt: int) -> int:
        keys = self._keys_of(wildcards.setting)
        return attempt * max(costs.megabytes_to_measure(self.jobs[key], self.control_specs.get(key)) for key in keys)

    def comparisons(self, variant: str) -> Comparisons:
        name = self.variants[variant].setting
        config = self.config.for_setting(name)
        setting = self.config.settings[name]
        fulls = {key: config.scenarios[key].compare_with for key in setting.scenarios}
        return Comparisons(
            setting=name,
            baseline=setting.baseline,
            designs={key: config.designs[config.designs[key].theory_as or key].spec() for key in setting.designs},
            scenarios={key: full if full in setting.scenarios else None for key, full in fulls.items()},
            estimators=config.estimators_of(name),
            sets={key: config.estimator_sets[key] for key in setting.estimator_sets},
            undefined_intervals=config.undefined_intervals,
            values=self.variants[variant].values,
            metrics={key: metric.spec() for key, metric in config.metrics.items()},
        )

    def _measure_paths(self, variant: str) -> list[str]:
        """A design's theory calls its `matrix`, but never a design that is a function."""
        designs = self.comparisons(variant).designs.values()
        matrices = [path for design in designs if not design.function for path in design.import_paths()]
        return [*matrices, *(metric.function for metric in self.config.metrics.values())]

    def measure_spec(self, wildcards: Any) -> str:
        keys = self._keys_of(wildcards.setting)
        request: dict[str, Any] = {"comparisons": self.comparisons(wildcards.setting).model_dump()}
        request["digests"] = [self.jobs[key].digest() for key in keys]
        if self.control_specs:
            request["controls"] = [spec and spec.digest() for spec in map(self.control_specs.get, keys)]
        return json.dumps(request)

    def measure_code(self, wildcards: Any) -> str:
        data = files_named_in([metric.parameters for metric in self.config.metrics.values()])
        return self.code.digest(code.of_step("measure", self._measure_paths(wildcards.setting), data))

    # The rest

    def step_code(self, step: str) -> str:
        if step == "html_report":
            return self.code.digest(code.of_report()) + code.yaml_digest(self.reasons)
        digest = self.code.digest(code.of_step(step))
        return digest + code.yaml_digest(self.claims) if step in ("claims", "judge_readings") else digest

    def readings_spec(self, wildcards: Any) -> str:
        cells = {}
        for name, reading in self.config.readings.items():
            own = reading.model_dump(include={"metrics", "series", "all_claims"})
            cells[name] = own | {"settings": self.config.settings_of_reading(name)}
        return json.dumps(cells)

    def record_spec(self, wildcards: Any) -> str:
        config = self.config
        notes = dict.fromkeys(
            f"{variant.dgp_name}: {note}"
            for variant in self.variants.values()
            for note in variant.dgp.notes(max(config.sample_sizes))
        )
        figures = [
            spec.model_dump(include={"name", "number", "lead", "printed_version_of"})
            | {"title": title(spec), "caption": caption(spec), "settings": list(spec.settings)}
            | {"is_sketch": spec.metrics == ["conjecture"]}
            for spec in self.figures.values()
        ]
        covariates = {
            name: {
                key: covariates_of(config, config.middle_variant(name), key).model_dump()
                for key in config.settings[name].scenarios
            }
            for name in self.settings
        }
        record = {"config": config.model_dump(exclude_unset=True), "notes": list(notes), "figures": figures}
        has_more_columns = config.metrics or any(variant.values for variant in self.variants.values())
        return json.dumps(record | {"covariates": covariates} | ({"format": 2} if has_more_columns else {}))

    def seconds(self, rule: str, wildcards: Any) -> float:
        """Roughly how long a job of this rule takes."""
        if rule == "simulate":
            return self._workload(wildcards).seconds()
        if rule == "controls" and self.config.control_variates:
            return costs.seconds_for_controls(self._control_spec(wildcards))
        return costs.FIGURE_SECONDS if rule in self.figures else costs.STEP_SECONDS.get(rule, 0.2)
