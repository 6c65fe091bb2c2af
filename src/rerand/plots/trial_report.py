"""One self-contained HTML page for a trial."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd

from rerand._version import __version__
from rerand._words import Caution, bearing_on_a_result, listed
from rerand.experiment.analysis.presenter import Results
from rerand.experiment.design.design_file import DesignFile
from rerand.experiment.writeup.baseline import Baseline
from rerand.experiment.writeup.flow import SampleRatio, flow_table, intraclass_correlations, outcomes_by_arm
from rerand.experiment.writeup.methods import methods
from rerand.plots.experiment import plot_effects

_DPI = 170


@dataclass(frozen=True, kw_only=True)
class TrialReport:
    """`results` are for everyone. `fingerprints` has the SHA-256 of each file that the `command` reads."""

    title: str
    results: Results
    by_subgroup: Results | None
    baseline: Baseline | None
    sample_ratio: SampleRatio | None
    record: DesignFile | None
    seed: int
    command: str
    fingerprints: dict[str, str]

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string(Path(__file__).with_suffix(".html.jinja").read_text("utf-8"))
        notes = self._notes()
        correlations = [f"{value:z.3f} for {name}" for name, value in intraclass_correlations(self.results).items()]
        return template.render(
            vars(self),
            flow=flow_table(self.results),
            by_arm=outcomes_by_arm(self.results),
            correlations=listed(correlations) if correlations else "",
            plot=self._plot(),
            cautions=[note for note in notes if isinstance(note, Caution)],
            other_notes=[note for note in notes if not isinstance(note, Caution)],
            methods=methods(self.results, self.by_subgroup, self.record, self.seed),
            version=__version__,
        )

    def _notes(self) -> list[str]:
        """A subgroup's count of missing outcomes, say, adds nothing to everyone's."""
        notes = self.results.notes
        said = {note.partition(". ")[2] or note for note in notes}
        further = self.by_subgroup.notes if self.by_subgroup else []
        return bearing_on_a_result([*notes, *(note for note in further if not note.endswith(tuple(said)))])

    def _plot(self) -> str:
        table = self.results.frame_to_draw()
        if self.by_subgroup:
            table = pd.concat([table.assign(subgroup="Everyone"), self.by_subgroup.frame_to_draw()])
        image = io.BytesIO()
        plot_effects(table).savefig(image, format="png", dpi=_DPI)
        return base64.b64encode(image.getvalue()).decode()
