"""The step that forecasts one condition's gains."""

import json
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand._files import write_text
from rerand.pipeline.steps.simulate import warm_up as warm_up
from rerand.study.fields import from_json
from rerand.study.forecast import forecast
from rerand.study.kept import KeptPredictions
from rerand.study.metrics import ForecastSpec


def forecast_condition(spec: str, *, table: Path, kept: Sequence[Path] = ()) -> None:
    """The spec's second line has the digest of each estimator's code, under which its predictions are `kept`."""
    described, _, code = spec.partition("\n")
    predictions = KeptPredictions(kept[0], json.loads(code)) if kept else None
    with threadpool_limits(1):
        write_text(table, forecast(ForecastSpec.model_validate(from_json(described)), predictions))
    if predictions:
        predictions.save()
