"""The results of `rerand analyze`, as text and as JSON."""

import dataclasses
from typing import Any

import pandas as pd

from rerand.cli import output
from rerand.experiment.analysis.randomization_test import RandomizationTest
from rerand.experiment.analysis.result import Estimate, label_of, method_in_words
from rerand.experiment.design.design import Design
from rerand.experiment.display import as_text, p_value_text, rows_of, to_digits_of


def as_json(
    fits: list[Estimate], tests: list[RandomizationTest], table: pd.DataFrame, notes: list[str]
) -> dict[str, Any]:
    results = [dataclasses.asdict(fit) for fit in fits]
    for result, test in zip(results, tests, strict=False):
        result["randomization_test"] = dataclasses.asdict(test)
    for result, p_holm in zip(results, table.get("p_holm", []), strict=False):
        result["p_holm"] = p_holm
    return (results[0] if len(results) == 1 else {"results": results}) | {"notes": notes}


def print_one(fit: Estimate, tests: list[RandomizationTest], design: Design | None, has_groups: bool) -> None:
    plain = "randomization with these strata and clusters" if has_groups else "complete randomization"
    outcome, *rest = rows_of(fit)
    drawn_by = ("Design", f"{design.criterion}, {design.sampler} sampler" if design else plain)
    print(as_text([outcome, drawn_by, *rest, *(row for test in tests for row in rows_of(test))]))


def print_several(fits: list[Estimate], table: pd.DataFrame) -> None:
    print(*(f"Method: {method}" for method in _methods(fits)), sep="\n", end="\n\n")
    output.print_table(main_columns(table), words=2)
    means = " Control means are unadjusted." if any(fit.adjusted_for for fit in fits) else ""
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
    level, scale = f"{100 * (1 - table['alpha'].iloc[0]):g}% interval", table["scale"].iloc[0]
    effect, alternative = table["effect"].iloc[0], table["alternative"].iloc[0].replace("two-sided", "other")
    p_value = "p-value" if (effect, alternative) == (scale == "ratio", "other") else f"p, {alternative} than {effect:g}"
    estimate = "Estimate" if scale == "difference" else scale.capitalize()
    rows = [
        ["Outcome", "Contrast", estimate, "SE", level, p_value, *extra.values(), "Control mean", "Treated", "Control"]
    ]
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
                shown(row["control_mean"]) if scale == "difference" else f"{row['control_mean']:.4g}",
                *(str(row[f"n_{arm}"] - row[f"{arm}_missing"]) for arm in ("treated", "control")),
            ]
        )
    return rows
