"""Design, analyse and simulate rerandomized experiments.

The names exported here are the public API. Everything in the subpackages is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rerand._errors import RerandError, RerandWarning
from rerand._version import __version__ as __version__

if TYPE_CHECKING:
    from rerand.experiment.analysis.api import analyze, estimate
    from rerand.experiment.analysis.randomization_test import randomization_test
    from rerand.experiment.analysis.result import Estimate, RandomizationTest
    from rerand.experiment.design.design import Design
    from rerand.experiment.planning.pilot import from_pilot
    from rerand.experiment.planning.power import SampleSize, minimum_detectable_effect, power, sample_size
    from rerand.plots.experiment import plot_balance, plot_effects
    from rerand.studies import Study, forecast, read_study, run_study
    from rerand.study.simulation import Replay, replay

__all__ = [
    "Design", "Estimate", "RandomizationTest", "Replay", "RerandError", "RerandWarning", "SampleSize", "Study",
    "analyze", "estimate", "forecast", "from_pilot", "minimum_detectable_effect", "plot_balance", "plot_effects",
    "power", "randomization_test", "read_study", "replay", "run_study", "sample_size",
]  # fmt: skip

# Imported on first use, so that `rerand --help` and the Snakefile start at once.
_MODULES = {
    "experiment.analysis.api": ("analyze", "estimate"),
    "experiment.design.design": ("Design",),
    "experiment.planning.pilot": ("from_pilot",),
    "experiment.planning.power": ("SampleSize", "minimum_detectable_effect", "power", "sample_size"),
    "experiment.analysis.randomization_test": ("randomization_test",),
    "experiment.analysis.result": ("Estimate", "RandomizationTest"),
    "plots.experiment": ("plot_balance", "plot_effects"),
    "studies": ("Study", "forecast", "read_study", "run_study"),
    "study.simulation": ("Replay", "replay"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"rerand.{module}"), name)
    raise AttributeError(f"module 'rerand' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
