"""The command behind every rule: `python -m rerand.pipeline.steps STEP --spec JSON --input … --output …`.

Each step imports what it needs, since most jobs are short.
"""

import argparse
import gc
import json
import shutil
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rerand._errors import RerandError
from rerand._files import replacing, write_text

Paths = list[Path]
_PROGRESS_SECONDS = 20


class _Ticker:
    """Prints a job's progress now and then. Its clock starts at the first draws, once kernels are compiled."""

    def __init__(self, name: Path, total: int) -> None:
        self.name, self.total, self.done, self.untimed = name, total, 0, 0
        self.started = self.reported = 0.0

    def __call__(self, count: int) -> None:
        now = time.time()
        if not self.done:
            self.started, self.reported, self.untimed = now, now, count
        self.done += count
        if now - self.reported > _PROGRESS_SECONDS:
            self.reported = now
            left = (now - self.started) / (self.done - self.untimed) * (self.total - self.done)
            print(
                f"{self.name}: {self.done} of {self.total} draws, about {left:.0f} s left", file=sys.stderr, flush=True
            )


def population(spec: str, inputs: Paths, outputs: Paths) -> None:
    from rerand.study.simulate import storage
    from rerand.study.simulate.specs import PopulationSpec

    storage.write_populations(outputs[0], PopulationSpec.model_validate_json(spec))


def simulate(spec: str, inputs: Paths, outputs: Paths) -> None:
    from threadpoolctl import threadpool_limits

    from rerand.study.simulate import storage
    from rerand.study.simulate.simulation import JobRun
    from rerand.study.simulate.specs import Job

    started, job = time.time(), Job.model_validate_json(spec)

    def facts() -> dict[str, float]:
        return {
            "started": round(started),
            "seconds": time.time() - started,
            "cpu_seconds": time.process_time(),
            "peak_mb": peak_megabytes(),
            "seconds_per_assignment": run.sampling_seconds / run.assignments,
        }

    run = JobRun(
        job, storage.read_populations(inputs[0], job.population), _Ticker(outputs[0], job.draws * job.population.count)
    )
    with threadpool_limits(1):  # sums split across threads round differently
        storage.write(outputs[0], "draws", job, run.tables(), facts)


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(spec: str, inputs: Paths, outputs: Paths) -> None:
    import pandas as pd

    from rerand.study.measure import results
    from rerand.study.measure.metrics import Draws, compute_metrics, diagnose
    from rerand.study.simulate import storage
    from rerand.study.simulate.specs import Comparisons

    request = json.loads(spec)
    comparisons = Comparisons.model_validate(request["comparisons"])
    metrics, diagnostics, jobs = [], [], []
    for cell in request["cells"]:
        draws = {}
        for design, path in cell["draws"].items():
            stored = storage.read(Path(path), "draws", cell["digests"][design])
            draws[design] = Draws(stored)
            key = {"setting": comparisons.setting, "n": draws[design].job.population.n, "design": design}
            diagnostics.append(pd.DataFrame(key | row for row in diagnose(draws[design])))
            facts = ("started", "seconds", "cpu_seconds", "peak_mb", "seconds_per_assignment")
            versions = ", ".join(f"{name} {number}" for name, number in stored.metadata["versions"].items())
            jobs.append(pd.DataFrame([key | {fact: stored.metadata[fact] for fact in facts} | {"versions": versions}]))
        populations = storage.read_populations(Path(cell["population"]), draws[comparisons.baseline].job.population)
        metrics.append(compute_metrics(comparisons, draws, populations))
    for path, parts in zip(outputs, (metrics, diagnostics, jobs), strict=True):
        results.write_csv(path, pd.concat(parts))


def tabulate(spec: str, inputs: Paths, outputs: Paths) -> None:
    for output in outputs:
        parts = [path.read_text("utf-8").partition("\n") for path in inputs if path.parent.name == output.stem]
        write_text(output, parts[0][0] + "\n" + "".join(body for _, _, body in parts))


def record(spec: str, inputs: Paths, outputs: Paths) -> None:
    write_text(outputs[0], json.dumps({"format": 1} | json.loads(spec), indent=1, ensure_ascii=False) + "\n")


def figure(spec: str, inputs: Paths, outputs: Paths) -> None:
    from rerand.plots.figure import draw, save
    from rerand.study.config.figures import FigureSpec
    from rerand.study.measure.results import read_csv

    drawn = draw(FigureSpec.model_validate_json(spec), [read_csv(path) for path in inputs])
    for path in outputs:
        with replacing(path) as scratch:
            save(drawn, scratch)


def claims(spec: str, inputs: Paths, outputs: Paths) -> None:
    from rerand.study.measure import results
    from rerand.study.measure.claims import judge_all, read_claims

    rules, metrics = inputs
    table = judge_all(read_claims(rules), results.read_csv(metrics), json.loads(spec))
    results.write_csv(outputs[0], table)


def html_report(spec: str, inputs: Paths, outputs: Paths) -> None:
    from rerand.plots.report import render
    from rerand.study.measure.results import read_csv

    tables = {path.stem: read_csv(path) for path in inputs if path.suffix == ".csv"}
    images = {path.stem: path.read_bytes() for path in inputs if path.suffix == ".png"}
    write_text(outputs[0], render(json.loads(inputs[0].read_text("utf-8")), tables, images))


def publish(spec: str, inputs: Paths, outputs: Paths) -> None:
    """The paper goes to `published/` itself, and any other study to a folder of its own there."""
    study = json.loads(spec)
    targets = {Path(path.parts[0], "published", "" if study == "paper" else study, path.name): path for path in inputs}
    for target, source in targets.items():
        with replacing(target) as scratch:
            shutil.copyfile(source, scratch)
    for folder in {target.parent for target in targets}:
        for stale in set(folder.glob("*.png")) - targets.keys():
            stale.unlink()


STEPS: dict[str, Callable[[str, Paths, Paths], None]] = {
    step.__name__: step
    for step in (population, simulate, measure, tabulate, record, figure, claims, html_report, publish)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=STEPS)
    parser.add_argument("--spec", default="{}")
    parser.add_argument("--input", nargs="*", type=Path, default=[])
    parser.add_argument("--output", nargs="*", type=Path, default=[])
    parser.add_argument("--log", type=Path, required=True)
    arguments = parser.parse_args()
    gc.set_threshold(100_000)  # collecting during imports costs a short job a fifth of its time
    started = time.time()
    try:
        STEPS[arguments.step](arguments.spec, arguments.input, arguments.output)
    except Exception as error:
        message = f"Error: {error}\n" if isinstance(error, RerandError) else traceback.format_exc()
        print(message, file=sys.stderr, flush=True)
        with suppress(OSError):  # the fault may be a full disk
            arguments.log.write_text(message, encoding="utf-8")
        return 1
    arguments.log.write_text(f"Finished in {time.time() - started:.1f} s.\n", encoding="utf-8")
    return 0


if __name__ == "__main__":
    status = main()
    gc.freeze()  # and so does collecting at exit
    sys.exit(status)
