"""The step that forecasts one condition's gains."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand._files import write_text
from rerand.pipeline.steps.simulate import warm_up as warm_up
from rerand.study.fields import from_json
from rerand.study.forecast import forecast
from rerand.study.metrics import ForecastSpec


def forecast_condition(spec: str, *, table: Path) -> None:
    with threadpool_limits(1):
        write_text(table, forecast(ForecastSpec.model_validate(from_json(spec))))
