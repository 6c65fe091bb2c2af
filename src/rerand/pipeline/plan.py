"""Everything that the Snakefile needs to know. Each cluster job builds this again, so it stays cheap."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rerand._errors import RerandError
from rerand.pipeline import code, costs
from rerand.plots.captions import caption, title
from rerand.study.config.figures import plan_figures
from rerand.study.config.jobs import plan_jobs
from rerand.study.config.model import load_config
from rerand.study.simulate.specs import Comparisons, Job

TABLES = ("metrics", "diagnostics", "jobs")
_RULE_NAMES = r"all|publish|population|simulate|measure|tabulate|record|claims|html_report|figure-\d+"


class Plan:
    """Methods that take `wildcards` are given to Snakemake as they are.

    A step's spec is a JSON string that holds its slice of the config. Snakemake reruns the step when
    that string changes, or when the digest of the step's code does.
    """

    def __init__(self, root: Path, overlays: Sequence[Path] = (), overrides: Mapping[str, Any] | None = None) -> None:
        self.config = load_config([root / "config" / "config.yaml", *overlays], overrides)
        self.jobs = plan_jobs(self.config)
        self.figures = plan_figures(self.config)
        for name in self.figures:
            if re.fullmatch(_RULE_NAMES, name):
                raise RerandError(f"figures: '{name}' is the name of a rule; choose another.")
        self.settings = self.config.active_settings()
        self.results, self.figure_folder = f"results/{self.config.study}", f"figures/{self.config.study}"
        self.population = self.results + "/populations/{dgp}/n{n}.parquet"
        self.draws = self.results + "/draws/{setting}/n{n}/{design}.parquet"
        self.setting_table = self.results + "/{table}/{setting}.csv"

    def table(self, name: str) -> str:
        return f"{self.results}/{name}.csv"

    def log(self, name: str) -> str:
        return f"{self.results}/logs/{name}.log"

    def figure(self, name: str, suffix: str) -> str:
        return f"{self.figure_folder}/{name}.{suffix}"

    def all_figures(self, suffix: str) -> list[str]:
        return [self.figure(name, suffix) for name in self.figures]

    def setting_tables(self, table: str, settings: Sequence[str]) -> list[str]:
        return [self.setting_table.format(table=table, setting=setting) for setting in settings]

    def figure_inputs(self, name: str) -> list[str]:
        spec = self.figures[name]
        return [] if spec.metrics == ["conjecture"] else self.setting_tables("metrics", list(spec.settings))

    def population_spec(self, wildcards: Any) -> str:
        for job in self.jobs.values():
            if (job.population.name, job.population.n) == (wildcards.dgp, int(wildcards.n)):
                return job.population.canonical()
        raise RerandError(f"no setting in this study uses DGP '{wildcards.dgp}' at n = {wildcards.n}.")

    def population_code(self, wildcards: Any) -> str:
        return code.of_population(reads_table=self.config.dgps[wildcards.dgp].kind == "table")

    def _job(self, wildcards: Any) -> Job:
        key = (wildcards.setting, int(wildcards.n), wildcards.design)
        if key not in self.jobs:
            raise RerandError(f"this study has no job for {key}.")
        return self.jobs[key]

    def _population_file(self, job: Job) -> str:
        return self.population.format(dgp=job.population.name, n=job.population.n)

    def job_population(self, wildcards: Any) -> str:
        return self._population_file(self._job(wildcards))

    def job_spec(self, wildcards: Any) -> str:
        return self._job(wildcards).canonical()

    def job_code(self, wildcards: Any) -> str:
        return code.of_simulation(self._job(wildcards))

    def job_priority(self, wildcards: Any) -> int:
        """The longest jobs start first, so that none is left to run alone at the end."""
        return round(costs.seconds(self._job(wildcards)))

    def job_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.minutes_to_request(self._job(wildcards))

    def job_megabytes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.megabytes_to_request(self._job(wildcards))

    def measure_megabytes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.megabytes_to_measure(
            [job for key, job in self.jobs.items() if key[0] == wildcards.setting]
        )

    def _cells(self, setting: str) -> list[dict[str, Any]]:
        designs = self.config.settings[setting].designs
        return [
            {
                "population": self._population_file(self.jobs[setting, n, designs[0]]),
                "draws": {d: self.draws.format(setting=setting, n=n, design=d) for d in designs},
                "digests": {d: self.jobs[setting, n, d].digest() for d in designs},
            }
            for n in self.config.sizes(setting)
        ]

    def measure_inputs(self, wildcards: Any) -> list[str]:
        return [
            file for cell in self._cells(wildcards.setting) for file in (cell["population"], *cell["draws"].values())
        ]

    def comparisons(self, name: str) -> Comparisons:
        config, setting = self.config, self.config.settings[name]
        fulls = {key: config.scenarios[key].compare_with for key in setting.scenarios}
        return Comparisons(
            setting=name,
            baseline=setting.baseline,
            designs={key: config.designs[config.designs[key].theory_as or key].spec() for key in setting.designs},
            scenarios={key: full if full in setting.scenarios else None for key, full in fulls.items()},
            estimators=config.estimators_of(name),
            sets={key: config.estimator_sets[key] for key in setting.estimator_sets},
        )

    def measure_spec(self, wildcards: Any) -> str:
        return json.dumps(
            {
                "comparisons": self.comparisons(wildcards.setting).model_dump(),
                "cells": self._cells(wildcards.setting),
            }
        )

    def record_spec(self, wildcards: Any) -> str:
        config = self.config
        notes = [
            f"{name}: {note}"
            for name in dict.fromkeys(config.settings[setting].dgp for setting in self.settings)
            for note in config.dgps[name].notes(max(config.sample_sizes))
        ]
        figures = [
            {"name": name, "number": spec.number, "title": title(spec), "caption": caption(spec)}
            for name, spec in self.figures.items()
        ]
        return json.dumps({"config": config.model_dump(exclude_unset=True), "notes": notes, "figures": figures})
