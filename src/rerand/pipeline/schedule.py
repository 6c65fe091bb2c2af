"""What the rules ask of a study's plan: each job's inputs, and its `Task`. Each cluster job builds this again."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._imports import refuse_name_clashes
from rerand.pipeline import RULE_NAMES, code
from rerand.pipeline.steps import PlannedCode
from rerand.plots.captions import summary_of
from rerand.study import costs
from rerand.study.conditions import Condition, JobKey
from rerand.study.fields import to_json
from rerand.study.figures import judged_figures
from rerand.study.jobs import Piece
from rerand.study.planning import Plan
from rerand.study.record import record_of

Fields = dict[str, Any]  # of one path


class Task(NamedTuple):
    """Snakemake reruns a job when its `spec` changes, which is its slice of the plan, or the digest of its `code`."""

    spec: str
    code: str
    seconds: float = 0.5
    megabytes: int = 0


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
        for name in plan.tables:
            if re.fullmatch(f"{RULE_NAMES}|forecast", name) or name in (*optional_rules, *plan.figures):
                raise RerandError(f"tables: '{name}' is the name of a rule or a figure; choose another.")
        self._cuts = cache(self._cut)
        self._code_of_cells = cache(self._digest_cells)
        self.task = cache(self._task)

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

    def _task(self, rule: str, **wildcards: str) -> Task:
        plan = self.plan
        if rule in plan.figures:
            return Task(json.dumps(plan.figures[rule].model_dump()), self._code_of("figure"), 0.8)
        if rule in plan.tables:
            return Task(plan.tables[rule].model_dump_json(), self._code_of("table"))
        match rule:
            case "population":
                return self._population(wildcards["dgp"], int(wildcards["n"]))
            case "simulate" | "join_pieces" | "controls":
                return self._of_a_job(rule, wildcards)
            case "measure":
                return self._measure(self.conditions[wildcards["setting"]])
            case "forecast_condition":
                return self._forecast(self.conditions[wildcards["setting"]])
            case "tabulate" | "forecast":
                return Task("", self._code_of("tabulate"))
            case "record":
                record = record_of(plan.config, plan.conditions, [summary_of(spec) for spec in plan.figures.values()])
                return Task(to_json(record), self._code_of(rule))
            case "claims" | "judge_readings":
                readings = {name: own.model_dump() for name, own in plan.config.reading_specs().items()}
                spec = judged_figures(plan.config, plan.figures) if rule == "claims" else readings
                return Task(json.dumps(spec), self._code_of(rule) + code.yaml_digest(self.claims), 2)
            case "html_report":
                return Task("", self._code_of(rule, data=[code.TEMPLATE]) + code.yaml_digest(self.reasons), 1)
        return Task("", "", 0.2)

    def _code_of(self, step: str, import_paths: Iterable[str] = (), data: Iterable[Path] = ()) -> str:
        return self.code.digest(code.of_step(step, import_paths, data))

    def _population(self, dgp: str, n: int) -> Task:
        if not (spec := self.plan.populations.get((dgp, n))):
            raise RerandError(f"no setting in this study uses DGP '{dgp}' at n = {n}.")
        return Task(spec.canonical(), self.code.digest(code.of_population(spec.dgp)), 0.2)

    def _of_a_job(self, rule: str, wildcards: Any) -> Task:
        key = self._key(wildcards)
        job = self.plan.jobs[key]
        work = self.plan.workload(key)
        if rule == "controls":
            if not (controls := self.plan.controls.get(key)):
                raise RerandError(f"the job {key} has no controls, since they would not pay.")
            digest = self.code.digest(code.of_simulation(controls.job))
            return Task(controls.canonical(), digest, costs.seconds_for_controls(controls), work.megabytes_to_request())
        digest = self.code.digest(code.of_simulation(job))
        if rule == "join_pieces":  # its code is the pieces' own, since they may have been deleted
            cuts = [(index, draws.start, draws.stop) for index, draws in self._cuts(key)]
            return Task(to_json({"job": job.model_dump(), "cuts": cuts}), digest)
        of_cells = self._code_of_cells(self.plan.condition_of[key].name, key[2])
        if not self.is_split:
            return Task(f"{job.canonical()}\n{of_cells}", digest, work.seconds(), work.megabytes_to_request())
        piece = Piece.of(job, int(wildcards["population"]), range(int(wildcards["first"]), int(wildcards["last"]) + 1))
        work = replace(work, populations=1, draws=len(piece.draws))
        return Task(f"{piece.canonical()}\n{of_cells}", digest, work.seconds(), work.megabytes_to_request())

    def _digest_cells(self, condition: str, design: str) -> str:
        """By scenario and estimator, as JSON. They are the same at every n."""
        own = self.conditions[condition]
        job = self.plan.jobs[own.job_key(own.sizes[0], design)]
        return json.dumps(
            {
                s: {e: self.code.digest(code.of_simulation(job.narrowed_to(s, e))) for e in job.estimators}
                for s in job.scenarios
            }
        )

    def recomputes(self, forced: Iterable[object]) -> bool:
        """Whether any of these rules or files, which Snakemake was told to force, makes draws."""
        return any(re.search(r"(population|simulate|join_pieces|\.parquet)$", str(name)) for name in forced)

    def _forecast(self, condition: Condition) -> Task:
        spec = self.plan.forecast_spec(condition)
        digest = self.code.digest(code.of_forecast(spec.jobs[0].under(design) for design in spec.designs.values()))
        megabytes = costs.Workload(spec.jobs[-1], spec.pilots_of(spec.jobs[-1]), 0).megabytes_to_request()
        job = spec.jobs[0]
        alone = {name: job.narrowed_to(min(job.scenarios), name) for name in job.estimators}
        of_estimators = json.dumps({name: self.code.digest(code.of_simulation(own)) for name, own in alone.items()})
        described = f"{to_json(spec.model_dump())}\n{of_estimators}"
        return Task(described, digest, costs.seconds_for_forecast(spec), megabytes)

    def _measure(self, condition: Condition) -> Task:
        plan = self.plan
        keys = condition.job_keys()
        comparisons = condition.comparisons()
        specs: dict[str, Any] = {"draws": plan.jobs, "controls": plan.controls}
        digests = {kind: [(*key[1:], own[key].digest()) for key in keys if key in own] for kind, own in specs.items()}
        data = files_named_in([metric.parameters for metric in comparisons.metrics.values()])
        return Task(
            spec=to_json({"comparisons": comparisons.model_dump(), "sizes": condition.sizes} | digests),
            code=self._code_of("measure", comparisons.import_paths(), data),
            seconds=2,
            megabytes=max(costs.megabytes_to_measure(plan.jobs[key], plan.controls.get(key)) for key in keys),
        )

    def _key(self, wildcards: Any) -> JobKey:
        key = (wildcards["setting"], int(wildcards["n"]), wildcards["design"])
        if key not in self.plan.jobs:
            raise RerandError(f"this study has no job for {key}.")
        return key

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

    # For the rules' inputs: the fields of each path that goes with a job's wildcards.

    def population_of_job(self, wildcards: Any) -> list[Fields]:
        return [{"dgp": self.plan.condition_of[self._key(wildcards)].population_folder}]

    def pieces_of_job(self, wildcards: Any) -> list[Fields]:
        cuts = self._cuts(self._key(wildcards))
        return [{"population": index, "first": draws[0], "last": draws[-1]} for index, draws in cuts]

    def populations_of_condition(self, wildcards: Any) -> list[Fields]:
        condition = self.conditions[wildcards["setting"]]
        return [{"dgp": condition.population_folder, "n": n} for n in condition.sizes]

    def jobs_of_condition(self, wildcards: Any) -> list[Fields]:
        keys = self.conditions[wildcards["setting"]].job_keys()
        return [{"setting": folder, "n": n, "design": design} for folder, n, design in keys]

    def controls_of_condition(self, wildcards: Any) -> list[Fields]:
        return [job for job in self.jobs_of_condition(wildcards) if self._key(job) in self.plan.controls]

    def forecast_of_condition(self, wildcards: Any) -> list[Fields]:
        return [{}] * self.plan.has_forecast(self.conditions[wildcards["setting"]])

    def twins(self) -> dict[str, str]:
        """For each job that is equal to another, the path of that one. Paths are below `draws/`, without a suffix."""
        return {"{}/n{}/{}".format(*key): "{}/n{}/{}".format(*first) for key, first in self.plan.twins.items()}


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
