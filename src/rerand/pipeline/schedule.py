"""What the rules ask of a study's plan: each job's inputs, spec, code and resources.

Snakemake reruns a step when its spec changes, which is a JSON string of its slice of the plan, or the digest of its
code does. Methods that take `wildcards` are given to Snakemake as they are. Each cluster job builds this again.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._imports import refuse_name_clashes
from rerand.pipeline import RULE_NAMES, code
from rerand.pipeline.steps import PlannedCode
from rerand.plots.captions import summary_of
from rerand.study import costs
from rerand.study.conditions import JobKey
from rerand.study.fields import to_json
from rerand.study.jobs import ControlSpec, Piece, PopulationSpec
from rerand.study.planning import Plan
from rerand.study.record import record_of

Fields = dict[str, Any]  # of one path
_FIGURE_SECONDS = 0.8
_STEP_SECONDS = {"measure": 2.0, "claims": 2.0, "html_report": 1.0}


class Schedule:
    def __init__(self, plan: Plan, prefixed: Callable[[str], str] = str) -> None:
        """`prefixed` does to a path what Snakemake does to those of a `module`'s rules."""
        self.plan = plan
        self.prefixed = prefixed
        self.conditions = {condition.name: condition for condition in plan.conditions}
        self.is_split = plan.config.draws_per_job is not None
        self.claims = plan.root / "workflow" / "claims.yaml"
        self.reasons = plan.root / "workflow" / "reasons.yaml"
        self.code = code.Code(plan.import_paths())
        self._user_modules, imported = self.code.behind(plan.import_paths())
        refuse_name_clashes([*self._user_modules, *imported])
        optional_rules = {
            "join_pieces": self.is_split,
            "judge_readings": plan.config.readings,
            "controls": plan.config.control_variates,
            "copy_equal_job": plan.twins,
        }
        for name in plan.figures:
            if re.fullmatch(RULE_NAMES, name) or optional_rules.get(name):
                raise RerandError(f"figures: '{name}' is the name of a rule; choose another.")
        self._cuts = cache(self._cut)
        self._job_code = cache(self._code_of_job)

    # The whole run

    def shown_figures(self) -> list[str]:
        """A preview draws the printed versions only when asked for them by name."""
        return [name for name, spec in self.plan.figures.items() if not (spec.preview and spec.printed_version_of)]

    def planned_code(self) -> str:
        return PlannedCode.pack(code.our_modules() | self._user_modules, self.plan.input_files())

    def files_to_plan(self) -> list[str]:
        """Those in the working folder that a job needs in order to build the plan, and to run the user's code."""
        files = [*self.plan.files, *self._user_modules.values(), *self.plan.data_files()]
        paths = {os.path.relpath(file) for file in [*files, *files_named_in(self.plan.config.reference_metrics)]}
        return sorted(path for path in paths if not path.startswith(os.pardir))

    def seconds(self, rule: str, wildcards: Any) -> float:
        """Roughly how long a job of this rule takes."""
        if rule == "simulate":
            return self._workload(wildcards).seconds()
        if rule == "controls" and self.plan.config.control_variates:
            return costs.seconds_for_controls(self._controls(wildcards))
        return _FIGURE_SECONDS if rule in self.plan.figures else _STEP_SECONDS.get(rule, 0.2)

    # Populations

    def _population(self, wildcards: Any) -> PopulationSpec:
        key = (wildcards.dgp, int(wildcards.n))
        if key not in self.plan.populations:
            raise RerandError(f"no setting in this study uses DGP '{wildcards.dgp}' at n = {wildcards.n}.")
        return self.plan.populations[key]

    def population_spec(self, wildcards: Any) -> str:
        return self._population(wildcards).canonical()

    def population_code(self, wildcards: Any) -> str:
        return self.code.digest(code.of_population(self._population(wildcards).dgp))

    # Simulations, whole or in pieces

    def _key(self, wildcards: Any) -> JobKey:
        key = (wildcards.setting, int(wildcards.n), wildcards.design)
        if key not in self.plan.jobs:
            raise RerandError(f"this study has no job for {key}.")
        return key

    def _workload(self, wildcards: Any) -> costs.Workload:
        whole = self.plan.workload(self._key(wildcards))
        return replace(whole, populations=1, draws=len(_draws_of_piece(wildcards))) if self.is_split else whole

    def population_of_job(self, wildcards: Any) -> list[Fields]:
        return [{"dgp": self.plan.condition_of[self._key(wildcards)].population_folder}]

    def job_spec(self, wildcards: Any) -> str:
        job = self.plan.jobs[self._key(wildcards)]
        return (
            Piece.of(job, int(wildcards.population), _draws_of_piece(wildcards)) if self.is_split else job
        ).canonical()

    def _code_of_job(self, key: JobKey) -> str:
        return self.code.digest(code.of_simulation(self.plan.jobs[key]))

    def job_code(self, wildcards: Any) -> str:
        return self._job_code(self._key(wildcards))

    def job_priority(self, wildcards: Any) -> int:
        """The longest jobs start first, so that none is left to run alone at the end."""
        return round(self._workload(wildcards).seconds())

    def job_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.minutes_to_request(self._workload(wildcards).seconds())

    def job_megabytes(self, wildcards: Any, attempt: int) -> int:
        return attempt * self._workload(wildcards).megabytes_to_request()

    def _cut(self, key: JobKey) -> list[tuple[int, range]]:
        """Each piece's population and draws."""
        config = self.plan.config
        job = self.plan.jobs[key]
        folder = self.prefixed("results/{}/pieces/{}/n{}/{}".format(config.study, *key))
        return [
            (index, draws)
            for index in range(job.population.count)
            for draws in cut(job.draws, config.draws_per_job or job.draws, _pieces_in(f"{folder}/population{index}"))
        ]

    def pieces_of_job(self, wildcards: Any) -> list[Fields]:
        cuts = self._cuts(self._key(wildcards))
        return [{"population": index, "first": draws[0], "last": draws[-1]} for index, draws in cuts]

    def join_spec(self, wildcards: Any) -> str:
        key = self._key(wildcards)
        cuts = [(index, draws.start, draws.stop) for index, draws in self._cuts(key)]
        return to_json({"job": self.plan.jobs[key].model_dump(), "cuts": cuts})

    def twins(self) -> dict[str, str]:
        """For each job that is equal to another, the path of that one. Paths are below `draws/`, without a suffix."""
        return {"{}/n{}/{}".format(*key): "{}/n{}/{}".format(*first) for key, first in self.plan.twins.items()}

    # Controls

    def _controls(self, wildcards: Any) -> ControlSpec:
        key = self._key(wildcards)
        if key not in self.plan.controls:
            raise RerandError(f"the job {key} has no controls, since they would not pay.")
        return self.plan.controls[key]

    def controls_spec(self, wildcards: Any) -> str:
        return self._controls(wildcards).canonical()

    def controls_code(self, wildcards: Any) -> str:
        return self.code.digest(code.of_simulation(self._controls(wildcards).job))

    def controls_megabytes(self, wildcards: Any, attempt: int) -> int:
        return attempt * self.plan.workload(self._key(wildcards)).megabytes_to_request()

    def controls_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * costs.minutes_to_request(self.seconds("controls", wildcards))

    # Measuring

    def _keys_of(self, wildcards: Any) -> list[JobKey]:
        return self.conditions[wildcards.setting].job_keys()

    def populations_of_condition(self, wildcards: Any) -> list[Fields]:
        condition = self.conditions[wildcards.setting]
        return [{"dgp": condition.population_folder, "n": n} for n in condition.sizes]

    def jobs_of_condition(self, wildcards: Any) -> list[Fields]:
        return _fields_of(self._keys_of(wildcards))

    def controls_of_condition(self, wildcards: Any) -> list[Fields]:
        return _fields_of(key for key in self._keys_of(wildcards) if key in self.plan.controls)

    def measure_megabytes(self, wildcards: Any, attempt: int) -> int:
        jobs, controls = self.plan.jobs, self.plan.controls
        return attempt * max(
            costs.megabytes_to_measure(jobs[key], controls.get(key)) for key in self._keys_of(wildcards)
        )

    def measure_spec(self, wildcards: Any) -> str:
        condition = self.conditions[wildcards.setting]
        specs: dict[str, Any] = {"draws": self.plan.jobs, "controls": self.plan.controls}
        keys = condition.job_keys()
        digests = {kind: [(*key[1:], own[key].digest()) for key in keys if key in own] for kind, own in specs.items()}
        return to_json({"comparisons": condition.comparisons().model_dump(), "sizes": condition.sizes} | digests)

    def measure_code(self, wildcards: Any) -> str:
        comparisons = self.conditions[wildcards.setting].comparisons()
        data = files_named_in([metric.parameters for metric in comparisons.metrics.values()])
        return self.code.digest(code.of_step("measure", comparisons.import_paths(), data))

    # The rest

    def step_code(self, step: str) -> str:
        if step == "html_report":
            return self.code.digest(code.of_report()) + code.yaml_digest(self.reasons)
        digest = self.code.digest(code.of_step(step))
        return digest + code.yaml_digest(self.claims) if step in ("claims", "judge_readings") else digest

    def readings_spec(self, wildcards: Any = None) -> str:
        return json.dumps({name: spec.model_dump() for name, spec in self.plan.config.reading_specs().items()})

    def record_spec(self, wildcards: Any = None) -> str:
        figures = [summary_of(spec) for spec in self.plan.figures.values()]
        return to_json(record_of(self.plan.config, self.plan.conditions, figures))


def _fields_of(keys: Iterable[JobKey]) -> list[Fields]:
    return [{"setting": folder, "n": n, "design": design} for folder, n, design in keys]


def cut(draws: int, most: int, stored: Iterable[range] = ()) -> Iterator[range]:
    """Pieces end at multiples of `most`, but one that is already `stored` stays, so that only new draws are made."""
    ends: dict[int, int] = {}
    for piece in stored:
        if 0 < len(piece) <= most and piece.stop <= draws:
            ends[piece.start] = max(piece.stop, ends.get(piece.start, 0))
    start = 0
    while start < draws:
        stop = ends.get(start) or min(start - start % most + most, draws)
        yield range(start, stop)
        start = stop


def _pieces_in(folder: str) -> list[range]:
    """Pieces are named by their first and last draw."""
    matches = (re.fullmatch(r"(\d+)-(\d+)", file.stem) for file in Path(folder).glob("*.parquet"))
    return [range(int(match[1]), int(match[2]) + 1) for match in matches if match]


def _draws_of_piece(wildcards: Any) -> range:
    return range(int(wildcards.first), int(wildcards.last) + 1)
