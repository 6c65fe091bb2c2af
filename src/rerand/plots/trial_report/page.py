"""Fills in the page's template."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd

from rerand._notes import Caution
from rerand.experiment.writeup.baseline import Baseline
from rerand.experiment.writeup.effects import Shown
from rerand.experiment.writeup.flow import SampleRatio
from rerand.plots.experiment import plot_effects

_DPI = 170


@dataclass(frozen=True)
class TrialReport:
    """`table` is that of `rerand.analyze`, and `effects` the same as it is shown."""

    title: str
    flow: Shown
    sample_ratio: SampleRatio | None
    baseline: Baseline | None
    table: pd.DataFrame
    effects: Shown
    key_to_effects: str
    notes: list[str]
    methods: str

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string(Path(__file__).with_name("page.html.jinja").read_text("utf-8"))
        image = io.BytesIO()
        plot_effects(self.table).savefig(image, format="png", dpi=_DPI)
        return template.render(
            vars(self),
            plot=base64.b64encode(image.getvalue()).decode(),
            cautions=[note for note in self.notes if isinstance(note, Caution)],
            other_notes=[note for note in self.notes if not isinstance(note, Caution)],
        )
