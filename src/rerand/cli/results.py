"""The results of `rerand analyze`, as text, as JSON and as files."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import rerand._checks as check
from rerand._files import replacing
from rerand._notes import worst_first
from rerand.cli import files, output
from rerand.experiment.analysis.estimands import Estimand
from rerand.experiment.analysis.many_estimates import notes_of, table_of
from rerand.experiment.analysis.result import (
    COLUMNS,
    Estimate,
    RandomizationTest,
    estimand_in_words,
    label_of,
    method_in_words,
)
from rerand.experiment.design.design import Design
from rerand.experiment.display import as_text, rows_of
from rerand.experiment.writeup.effects import Shown, effects_table

_TEST_COLUMNS = {f"randomization_{name}": name for name in ("p_value", "ci_low", "ci_high")}


def check_files(out: Path | None, plot: Path | None, inputs: list[Path | None], force: bool) -> None:
    """Before any work is done."""
    files.check_plot_type(plot)
    if plot:
        files.check_writable(plot, inputs, force or files.holds_a_plot_by("analyze", plot))
    if out:
        from rerand.tables.results import SUFFIXES, holds_a_table_like

        check.choice("file type", out.suffix.lower(), SUFFIXES)
        may_replace = force or (out.is_file() and holds_a_table_like(out, _is_of_results, "Outcome"))
        files.check_writable(out, inputs, may_replace)


def _is_of_results(header: list[str]) -> bool:
    is_known = set(header) <= {*COLUMNS, "p_holm", *_TEST_COLUMNS}
    return is_known and header[:2] == COLUMNS[:2] and {"estimate", "design_std_error"} <= set(header)


@dataclass(frozen=True)
class Results:
    """There is a test for each fit, or none."""

    fits: list[Estimate]
    tests: list[RandomizationTest]
    holm: bool
    notes_on_reading: list[str]
    by: str | None = None  # the column of subgroups

    @cached_property
    def table(self) -> pd.DataFrame:
        table = table_of(self.fits, self.holm)
        for column, name in _TEST_COLUMNS.items():
            if self.tests and getattr(self.tests[0], name) is not None:
                table[column] = [getattr(test, name) for test in self.tests]
        return table

    @property
    def notes(self) -> list[str]:
        pairs = zip(self.fits, self.tests, strict=False)
        of_tests = [note for fit, test in pairs for note in test.notes if note not in fit.notes]
        return worst_first([*self.notes_on_reading, *notes_of(self.fits), *of_tests])

    @property
    def shown(self) -> Shown:
        more = {"Holm": "p_holm", "Test": "randomization_p_value"}
        return effects_table(self.fits, {label: self.table[name] for label, name in more.items() if name in self.table})

    @property
    def key(self) -> str:
        """To the table as it is shown."""
        first = self.fits[0]
        sentences = ["Treated and Control count the units with an outcome."]
        if any(fit.adjusted_for for fit in self.fits):
            sentences.append(f"Control {first.arm_summary}s are unadjusted.")
        if self.by:
            sentences.append(f"Subgroups are the values of {self.by}.")
        if any(not fit.interval_parts for fit in self.fits):
            sentences.append("A row with two subgroups has the difference between their effects, tested against 0.")
        if first.first_stage is not None:
            sentences.append("First stage is the effect of assignment on what was received.")
        if first.bound_low is not None:
            sentences.append("The estimate is among responders, and the interval is for the effect within the bounds.")
        return " ".join(sentences)

    def write(self, written: ExitStack, out: Path | None, plot: Path | None) -> None:
        """The files take their names when `written` closes."""
        if plot:
            from rerand.plots.experiment import plot_effects

            files.add_plot(written, plot_effects(self.table), plot, "analyze")
        if out:
            from rerand.tables.results import write_results

            write_results(self.table, self.shown.rows, self.shown.names, written.enter_context(replacing(out)))

    def as_json(self) -> dict[str, Any]:
        results = [asdict(fit) for fit in self.fits]
        for result, test in zip(results, self.tests, strict=False):
            result["randomization_test"] = asdict(test)
        for result, p_holm in zip(results, self.table.get("p_holm", []), strict=False):
            result["p_holm"] = p_holm
        return (results[0] if len(results) == 1 else {"results": results}) | {"notes": self.notes}

    def print(self, design: Design | None, has_groups: bool) -> None:
        if len(self.fits) > 1:
            self._print_table()
            return
        plain = "randomization with these strata and clusters" if has_groups else "complete randomization"
        outcome, *rest = rows_of(self.fits[0])
        matched = "matched sets, " if design and design.sets is not None else ""
        drawn_by = ("Design", f"{matched}{design.criterion}, {design.sampler} sampler" if design else plain)
        print(as_text([outcome, drawn_by, *rest, *(row for test in self.tests for row in rows_of(test))]))

    def _print_table(self) -> None:
        if (estimand := estimand_in_words(replace(self.fits[0], quantile=None))) != Estimand.name:
            print(f"Estimand: {estimand}")
        print(*(f"Method: {method}" for method in _methods(self.fits)), sep="\n", end="\n\n")
        output.print_table(self.shown.rows, words=self.shown.names)
        print(f"\n{self.key}")


def _methods(fits: list[Estimate]) -> list[str]:
    """The default depends on which outcomes are missing, so the rows' methods may differ."""
    fits = [fit for fit in fits if fit.interval_parts]  # a gap between subgroups has no method of its own
    users: dict[str, list[Estimate]] = {}
    for fit in fits:
        users.setdefault(method_in_words(fit), []).append(fit)
    return [method + (f" for {label}" if (label := label_of(own, fits)) else "") for method, own in users.items()]
