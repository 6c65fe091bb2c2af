"""`rerand analyze --report` and `--baseline-table`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand._files import replacing
from rerand._notes import worst_first
from rerand.cli import files
from rerand.cli.results import Results
from rerand.experiment.design.design import mechanism_of
from rerand.experiment.from_tables.analysis import TableAnalysis
from rerand.experiment.from_tables.source import Outcomes
from rerand.experiment.writeup.baseline import KEY_COLUMNS, Baseline
from rerand.experiment.writeup.flow import SampleRatio, flow_table
from rerand.experiment.writeup.methods import methods_paragraph
from rerand.tables.results import SUFFIXES, holds_a_table_like, write_results

_OUR_MARK = b'<meta name="generator" content="rerand analyze">'


@dataclass(frozen=True)
class Writeup:
    report: Path | None
    baseline_table: Path | None
    planned_shares: dict[str, float] | None

    def check_files(self, inputs: list[Path | None], force: bool) -> None:
        """Before any work is done. Without `force`, each may replace only an earlier one of its kind."""
        if self.planned_shares and not self.report:
            raise RerandError("--planned-shares is for the check of the sample ratio, so it needs --report.")
        if self.report:
            check.choice("report's file type", self.report.suffix.lower(), (".html", ".htm"))
            is_ours = self.report.is_file() and _OUR_MARK in self.report.read_bytes()
            files.check_writable(self.report, inputs, force or is_ours)
        if self.baseline_table:
            check.choice("file type", self.baseline_table.suffix.lower(), SUFFIXES)
            is_ours = self.baseline_table.is_file() and holds_a_table_like(
                self.baseline_table, _is_a_baseline, "Covariate"
            )
            files.check_writable(self.baseline_table, inputs, force or is_ours)

    def sample_ratio(self, seen: Outcomes, analysis: TableAnalysis) -> SampleRatio | None:
        """A design of ours has been checked already."""
        if seen.design and self.planned_shares:
            raise RerandError("the design file has the planned shares; give --planned-shares only without it.")
        return SampleRatio.of(analysis.trial, self.planned_shares) if self.report and not seen.design else None

    def write(self, written: ExitStack, title: str, seen: Outcomes, analysis: TableAnalysis, found: Results) -> None:
        """The files take their names when `written` closes."""
        if not (self.report or self.baseline_table):
            return
        covariates = pd.DataFrame({name: seen.as_written(own) for name, own in _covariates(seen, analysis).items()})
        baseline = Baseline.of(covariates, analysis.trial) if covariates.shape[1] else None
        if self.baseline_table:
            if baseline is None:
                raise RerandError("--baseline-table needs covariates; name them with --baseline.")
            shown = baseline.shown()
            scratch = written.enter_context(replacing(self.baseline_table))
            write_results(baseline.frame, shown.rows, shown.names, scratch, sheet="baseline")
        if self.report:
            from rerand.plots.trial_report.page import TrialReport

            page = TrialReport(
                title=title,
                flow=flow_table(analysis.many, seen.columns),
                sample_ratio=self.sample_ratio(seen, analysis),
                baseline=baseline,
                table=found.table,
                effects=found.shown,
                key_to_effects=found.key,
                notes=worst_first(found.notes),
                methods=methods_paragraph(analysis.many, found.fits, seen.record, seen.columns, analysis.seed),
            )
            written.enter_context(replacing(self.report)).write_text(page.html(), "utf-8")


def _is_a_baseline(header: list[str]) -> bool:
    return header[:2] == KEY_COLUMNS and header[-1] == "standardized_difference"


def _covariates(seen: Outcomes, analysis: TableAnalysis) -> pd.DataFrame:
    """Those that were named for it. By default the design's, those adjusted for, and the subgroups."""
    if seen.baseline is not None:
        return seen.baseline
    designs = analysis.trial.design_covariates
    balanced = designs.frame.iloc[: len(seen.outcomes)] if designs else pd.DataFrame()
    if analysis.trial.came_later and seen.design and mechanism_of(seen.design).base.cluster is not None:
        balanced = balanced.add_suffix(", the cluster's mean in the design")
    frames = [balanced, seen.revised, seen.adjust]
    frames += [seen.columns["by"].to_frame()] if "by" in seen.columns else []
    return pd.DataFrame({name: own.array for frame in frames if frame is not None for name, own in frame.items()})
