"""The results of `rerand analyze`, as text, as JSON and as files."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import rerand._checks as check
from rerand._files import replacing
from rerand._notes import worst_first
from rerand.cli import files, output
from rerand.experiment.analysis.analyze import notes_of, table_of
from rerand.experiment.analysis.estimands import ESTIMANDS
from rerand.experiment.analysis.result import (
    COLUMNS,
    Estimate,
    RandomizationTest,
    alternative_in_words,
    label_of,
    method_in_words,
)
from rerand.experiment.design.design import Design
from rerand.experiment.display import as_text, p_value_text, rows_of, to_digits_of

_TEST_COLUMNS = {f"randomization_{name}": name for name in ("p_value", "ci_low", "ci_high")}


def check_files(out: Path | None, plot: Path | None, inputs: list[Path | None], force: bool) -> None:
    """Before any work is done."""
    files.check_plot_type(plot)
    if plot:
        files.check_writable(plot, inputs, may_replace=True)
    if out:
        from rerand.tables.results import SUFFIXES, holds_only

        check.choice("file type", out.suffix.lower(), SUFFIXES)
        may_replace = force or (out.is_file() and holds_only(out, [*COLUMNS, "p_holm", *_TEST_COLUMNS]))
        files.check_writable(out, inputs, may_replace)


@dataclass(frozen=True)
class Results:
    """There is a test for each fit, or none."""

    fits: list[Estimate]
    tests: list[RandomizationTest]
    holm: bool
    notes_on_reading: list[str]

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

    def write(self, out: Path | None, plot: Path | None) -> None:
        with ExitStack() as written:
            if plot:
                from rerand.plots.experiment import plot_effects

                files.add_plot(written, plot_effects(self.table), plot)
            if out:
                from rerand.tables.results import write_results

                write_results(self.table, main_columns(self.table), written.enter_context(replacing(out)))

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
        drawn_by = ("Design", f"{design.criterion}, {design.sampler} sampler" if design else plain)
        print(as_text([outcome, drawn_by, *rest, *(row for test in self.tests for row in rows_of(test))]))

    def _print_table(self) -> None:
        print(*(f"Method: {method}" for method in _methods(self.fits)), sep="\n", end="\n\n")
        output.print_table(main_columns(self.table), words=2)
        means = " Control means are unadjusted." if any(fit.adjusted_for for fit in self.fits) else ""
        print(f"\nTreated and Control count the units with an outcome.{means}")


def _methods(fits: list[Estimate]) -> list[str]:
    """The default depends on which outcomes are missing, so the rows' methods may differ."""
    users: dict[str, list[Estimate]] = {}
    for fit in fits:
        users.setdefault(method_in_words(fit), []).append(fit)
    return [method + (f" for {label}" if (label := label_of(own, fits)) else "") for method, own in users.items()]


def main_columns(table: pd.DataFrame) -> list[list[str]]:
    """The main columns, as text, with a header."""
    extra = {name: label for name, label in (("p_holm", "Holm"), ("randomization_p_value", "Test")) if name in table}
    first = table.iloc[0]
    estimand = ESTIMANDS[first["scale"]]
    level = f"{100 * (1 - first['alpha']):g}% interval"
    is_usual = first["alternative"] == "two-sided" and first["effect"] == estimand.no_effect
    p_value = "p-value" if is_usual else f"p, {alternative_in_words(first['alternative'], first['effect'])}"
    results = [estimand.heading, "SE", level, p_value, *extra.values()]
    rows = [["Outcome", "Contrast", *results, "Control mean", "Treated", "Control"]]
    for row in table.to_dict("records"):
        shown = to_digits_of(row["design_std_error"], 3)
        rows.append(
            [
                row["outcome"],
                row["contrast"],
                shown(row["estimate"]),
                shown(row["design_std_error"]),
                f"{shown(row['ci_low'])} to {shown(row['ci_high'])}",
                p_value_text(row["p_value"], row["p_value_is_bound"]),
                *(p_value_text(row[name], name == "p_holm" and row["p_value_is_bound"]) for name in extra),
                shown(row["control_mean"]) if estimand.is_shift else f"{row['control_mean']:.4g}",
                *(str(row[f"n_{arm}"] - row[f"{arm}_missing"]) for arm in ("treated", "control")),
            ]
        )
    return rows
