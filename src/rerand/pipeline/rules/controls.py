"""The controls of one (setting, n, design): for its draws, and for many further ones."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand.study.simulate import storage
from rerand.study.simulate.controls import tables
from rerand.study.simulate.simulation import start_compiler
from rerand.study.simulate.specs import ControlSpec


def warm_up() -> None:
    storage.warm_up()
    start_compiler()


def run(spec: str, *, population: Path, controls: Path) -> None:
    wanted = ControlSpec.model_validate_json(spec)
    populations = storage.read_populations(population, wanted.job.population)
    with threadpool_limits(1):
        storage.write(controls, "controls", wanted, tables(wanted, populations))
