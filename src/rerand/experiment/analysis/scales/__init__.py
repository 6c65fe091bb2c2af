"""How the arms are compared. Each way is a subclass of `Scale`, with a file here and an entry in `SCALES`."""

from rerand.experiment.analysis.scales.base import Scale
from rerand.experiment.analysis.scales.difference import Difference
from rerand.experiment.analysis.scales.ratio import Lift, Ratio

SCALES: dict[str, Scale] = {scale.name: scale for scale in (Difference(), Lift(), Ratio())}
