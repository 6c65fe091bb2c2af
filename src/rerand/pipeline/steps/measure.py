"""The steps that write the tables of metrics, diagnostics and jobs."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand._files import write_text
from rerand.study import measure as study
from rerand.study import storage
from rerand.study.fields import from_json
from rerand.study.jobs import Job
from rerand.study.metrics import Comparisons
from rerand.study.populations import Population
from rerand.study.tables import stacked


def measure(
    spec: str,
    *,
    populations: list[Path],
    draws: list[Path],
    controls: list[Path],
    forecast: list[Path],
    metrics: Path,
    diagnostics: Path,
    jobs: Path,
) -> None:
    """Of one condition. The spec has the n, design and digest of each file of `draws`, and of `controls`."""
    request = from_json(spec)
    comparisons = Comparisons.model_validate(request["comparisons"])
    files = {
        (kind, n, design): (path, kind, digest)
        for kind, paths in (("draws", draws), ("controls", controls))
        for path, (n, design, digest) in zip(paths, request[kind], strict=True)
    }
    by_size = dict(zip(request["sizes"], populations, strict=True))
    columns = None if comparisons.metrics else study.READ_COLUMNS  # a user's metric may read any

    def draws_of(n: int, design: str) -> study.Draws:
        stored = storage.read(*files["draws", n, design], columns)
        of_controls = files.get(("controls", n, design))
        return study.Draws(stored, storage.read(*of_controls) if of_controls else None)

    def populations_of(job: Job) -> list[Population]:
        return storage.read_populations(by_size[job.population.n], job.population)

    forecasts = forecast[0].read_text("utf-8") if forecast else None
    with threadpool_limits(1):
        tables = study.measure(comparisons, by_size, draws_of, populations_of, forecasts)
    for name, path in {"metrics": metrics, "diagnostics": diagnostics, "jobs": jobs}.items():
        write_text(path, tables[name])


def tabulate(*, parts: list[Path], tables: list[Path]) -> None:
    """`parts` has as many files for each of the `tables`, in their order."""
    each = len(parts) // len(tables)
    for number, table in enumerate(tables):
        write_text(table, stacked(part.read_bytes().decode() for part in parts[number * each :][:each]))
