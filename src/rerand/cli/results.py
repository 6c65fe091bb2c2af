"""What `rerand analyze` prints, and the files that it writes."""

import hashlib
import shlex
import sys
import textwrap
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand._files import replacing
from rerand._words import counted
from rerand.cli import output
from rerand.experiment.analysis.presenter import COLUMNS, Results
from rerand.experiment.analysis.run import run
from rerand.experiment.design.design import Design, mechanism_of
from rerand.experiment.display import as_text
from rerand.experiment.from_tables.source import Outcomes
from rerand.experiment.writeup.baseline import KEY_COLUMNS, Baseline
from rerand.experiment.writeup.flow import SampleRatio

_WIDTH = 110  # of the key, in characters
_OUR_MARK = b'<meta name="generator" content="rerand analyze">'


def print_results(results: Results, design: Design | None) -> None:
    if len(results.rows) == 1:
        outcome, *rest = results.lines()
        print(as_text([outcome, ("Design", _design_in_words(results, design)), *rest]))
        return
    shared, shown = results.shown().without_shared_names()
    print(*(f"{heading}: {name}" for heading, name in shared), *results.heading_lines(), sep="\n", end="\n\n")
    output.print_table(shown.rows, words=shown.names)
    print("", *shown.footnotes, textwrap.fill(results.key(), _WIDTH), sep="\n")


def _design_in_words(results: Results, design: Design | None) -> str:
    if design:
        return f"{'matched sets, ' * (design.sets is not None)}{design.criterion}, {design.sampler} sampler"
    base = results.data.trial.base
    clusters = f" of {counted(base.units, 'cluster')}" if base.cluster is not None else ""
    return f"complete randomization{clusters}" + f" within {len(base.counts):,} strata" * (len(base.counts) > 1)


@dataclass(frozen=True)
class Outputs:
    """The files that were asked for."""

    table: Path | None
    plot: Path | None
    report: Path | None
    baseline_table: Path | None

    def check(self, inputs: list[Path | None], force: bool) -> None:
        """Before any work is done. Without `force`, each may replace only an earlier one of its kind."""
        output.check_all_differ([self.table, self.plot, self.report, self.baseline_table])
        output.check_plot_type(self.plot)
        if self.plot:
            output.check_writable(self.plot, inputs, force or output.holds_a_plot_by("analyze", self.plot))
        if self.report:
            check.choice("report's file type", self.report.suffix.lower(), (".html", ".htm"))
            is_ours = self.report.is_file() and _OUR_MARK in self.report.read_bytes()
            output.check_writable(self.report, inputs, force or is_ours)
        kinds = (self.table, _is_of_results, "Outcome"), (self.baseline_table, _is_a_baseline, "Covariate")
        for path, is_our_header, first_heading in kinds:
            if path:
                from rerand.tables.results import SUFFIXES, holds_a_table_like

                check.choice("file type", path.suffix.lower(), SUFFIXES)
                is_ours = path.is_file() and holds_a_table_like(path, is_our_header, first_heading)
                output.check_writable(path, inputs, force or is_ours)

    def write(
        self, results: Results, seen: Outcomes, sample_ratio: SampleRatio | None, design_file: Path | None, seed: int
    ) -> None:
        """No file takes its name until all are written."""
        baseline = _baseline(seen, results) if self.report or self.baseline_table else None
        if self.baseline_table and baseline is None:
            raise RerandError("--baseline-table needs covariates; name them with --baseline.")
        with ExitStack() as written:
            if self.plot:
                from rerand.plots.experiment import plot_effects

                output.add_plot(written, plot_effects(results.frame_to_draw()), self.plot, "analyze")
            if self.table or self.baseline_table:
                from rerand.tables.results import write_results
            if self.table:
                shown = results.shown()
                scratch = written.enter_context(replacing(self.table))
                write_results(results.frame(), shown.rows, shown.names, scratch, footnotes=shown.footnotes)
            if self.baseline_table and baseline:
                shown = baseline.shown()
                scratch = written.enter_context(replacing(self.baseline_table))
                write_results(baseline.frame, shown.rows, shown.names, scratch, sheet="baseline")
            if self.report:
                page = _report(results, seen, baseline, sample_ratio, design_file, seed)
                written.enter_context(replacing(self.report)).write_text(page, "utf-8")


def _is_of_results(header: list[str]) -> bool:
    is_known = set(header) <= set(COLUMNS)
    return is_known and header[:2] == COLUMNS[:2] and {"estimate", "design_std_error"} <= set(header)


def _is_a_baseline(header: list[str]) -> bool:
    return header[:2] == KEY_COLUMNS and header[-1] == "standardized_difference"


def _baseline(seen: Outcomes, results: Results) -> Baseline | None:
    """Of the columns that were named for it. By default the design's, those adjusted for, and the subgroups."""
    trial = results.data.trial
    frames = [seen.baseline]
    if seen.baseline is None:
        designs = trial.design_covariates
        balanced = designs.frame.iloc[: trial.size_as_given] if designs else pd.DataFrame()
        if trial.came_later and seen.design and mechanism_of(seen.design).base.cluster is not None:
            balanced = balanced.add_suffix(", the cluster's mean in the design")
        frames = [balanced, seen.revised, seen.adjust, *(own.to_frame() for own in seen.by)]
    columns = {name: seen.as_written(own).array for frame in frames if frame is not None for name, own in frame.items()}
    return Baseline.of(pd.DataFrame(columns), trial, results.arm_names) if columns else None


def _report(
    results: Results,
    seen: Outcomes,
    baseline: Baseline | None,
    sample_ratio: SampleRatio | None,
    design_file: Path | None,
    seed: int,
) -> str:
    """A report of subgroups leads with the effect on everyone."""
    from rerand.plots.trial_report import TrialReport

    by_subgroup = results if results.data.subgroups else None
    if by_subgroup:
        results = run(replace(results.data, subgroups=()), replace(results.options, holm=False, stepdown=False))
    files = dict.fromkeys([*(table.path for table in seen.tables), *filter(None, [design_file])])
    return TrialReport(
        title=f"Analysis of {seen.tables[0].path.name}",
        results=results,
        by_subgroup=by_subgroup,
        baseline=baseline,
        sample_ratio=sample_ratio,
        record=seen.record,
        seed=seed,
        command=shlex.join(["rerand", *sys.argv[1:]]),
        fingerprints={str(file): hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()},
    ).html()
