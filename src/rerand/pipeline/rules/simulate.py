"""All the draws of one (setting, n, design)."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand.pipeline.usage import Usage
from rerand.study.simulate import storage
from rerand.study.simulate.simulation import JobRun, start_compiler
from rerand.study.simulate.specs import Job


def warm_up() -> None:
    storage.warm_up()
    Job.model_rebuild()
    start_compiler()


def run(spec: str, *, population: Path, draws: Path) -> None:
    job = Job.model_validate_json(spec)
    usage = Usage(draws, job.draws * job.population.count)
    work = JobRun(job, storage.read_populations(population, job.population), usage.advance)
    with threadpool_limits(1):  # sums split across threads round differently
        storage.write(draws, "draws", job, work.tables(), lambda: usage.facts(work.sampling_seconds / work.assignments))
