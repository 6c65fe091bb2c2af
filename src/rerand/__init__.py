"""Design, analyse and simulate rerandomized experiments.

The names exported here are the public API. Everything in the subpackages is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rerand._errors import RerandError, RerandWarning
from rerand._version import __version__ as __version__

if TYPE_CHECKING:
    from rerand.experiment.design import Design
    from rerand.experiment.estimation import Estimate, estimate
    from rerand.experiment.randomization import RandomizationTest, randomization_test
    from rerand.inference.planning import SampleSize, power, sample_size
    from rerand.study.simulate.replay import Replay, replay

__all__ = [
    "Design", "Estimate", "RandomizationTest", "Replay", "RerandError", "RerandWarning", "SampleSize",
    "estimate", "power", "randomization_test", "replay", "sample_size",
]  # fmt: skip

# Imported on first use, so that `rerand --help` and the Snakefile start at once.
_MODULES = {
    "experiment.estimation": ("Estimate", "estimate"),
    "experiment.design": ("Design",),
    "experiment.randomization": ("RandomizationTest", "randomization_test"),
    "inference.planning": ("SampleSize", "power", "sample_size"),
    "study.simulate.replay": ("Replay", "replay"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"rerand.{module}"), name)
    raise AttributeError(f"module 'rerand' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
