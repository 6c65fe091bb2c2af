"""Makes and stores the populations of one DGP and n."""

from pathlib import Path

from rerand.study.simulate import storage
from rerand.study.simulate.specs import PopulationSpec


def warm_up() -> None:
    storage.warm_up()
    PopulationSpec.model_rebuild()


def run(spec: str, *, population: Path) -> None:
    storage.write_populations(population, PopulationSpec.model_validate_json(spec))
