"""What is estimated. Each estimand is a subclass of `Estimand`, with a file here and an entry in `ESTIMANDS`."""

from rerand.experiment.analysis.estimands.base import Estimand
from rerand.experiment.analysis.estimands.difference import Difference
from rerand.experiment.analysis.estimands.ratio import Lift, Ratio

ESTIMANDS: dict[str, Estimand] = {estimand.name: estimand for estimand in (Difference(), Lift(), Ratio())}
