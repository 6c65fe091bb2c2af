"""`rerand study --table`: a study of the user's own data, and how many units each design is worth in it."""

import itertools
import re
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from rerand._errors import RerandError
from rerand._files import write_text
from rerand.cli import output
from rerand.design.thresholds import default_acceptance
from rerand.study.conditions import by_setting, middle_of
from rerand.study.costs import Workload
from rerand.study.dgps import Resampled
from rerand.study.fields import validated
from rerand.study.jobs import Job
from rerand.study.planning import Plan
from rerand.study.record import read_record
from rerand.study.tables import read_csv

_SETTING = "own"
_POPULATIONS = 10
_DRAWS = (50, 400)  # on each: the least and the most
_CPU_SECONDS = 60
_USUAL_MOST_UNITS = 1000
_MATCHED: dict[str, dict[str, Any]] = {
    "matched": {"match": True, "criterion": "complete", "label": "Matched sets"},
    "matched_mahalanobis": {"match": True, "criterion": "mahalanobis", "label": "Matched, then Mahalanobis"},
}
_HEADER = "# Written by `rerand study --table`. config/README.md in rerand's source explains each key.\n"


def write_study(root: Path, table: Path, dgp: dict[str, Any], sizes: list[str], arms: int) -> Path:
    """The file is named after the table. It never replaces another, and so neither do its results."""
    if "outcome" not in dgp or "covariates" not in dgp:
        raise RerandError("--table needs --outcome and --covariates.")
    if not all(size.isdecimal() for size in sizes):
        raise RerandError(f"--n takes whole numbers, such as 60,120, not '{','.join(sizes)}'.")
    dgp = {"kind": "table", "path": table.as_posix(), "effect": 0} | dgp
    data = validated(Resampled, dgp)
    study: dict[str, Any] = {
        "sample_sizes": sorted(set(map(int, sizes))) or [min(data.rows, _USUAL_MOST_UNITS)],
        "populations": _POPULATIONS,
        "draws": _DRAWS[0],
        "variance": "corrected",
        "control_variates": True,
        "run": [_SETTING],
        "dgps": {"own": dgp},
        "estimator_sets": {"main": ["difference", "lin", "dr_linear", "dr_forest"]},
        "settings": {_SETTING: {"dgp": "own", "label": table.name} | ({"arms": arms} if arms != 2 else {})},
    }
    plain = _jobs(root, study)
    groups = [job.base(job.population.generate(0)).groups for job in plain]
    rule = {"acceptance": max(map(default_acceptance, groups))} if data.clusters else {}
    study["designs"] = {"mahalanobis": rule} if rule else {}
    _add_matching(root, study, rule)
    jobs = _jobs(root, study)
    seconds = sum(Workload(job, _POPULATIONS, 1000).seconds() for job in jobs) / 1000
    study["draws"] = min(max(10 * int(_CPU_SECONDS / seconds / 10), _DRAWS[0]), _DRAWS[1])

    text = _HEADER + yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None)
    stem = re.sub(r"[^A-Za-z0-9]+", "-", table.name.partition(".")[0]).strip("-")[:60] or "table"
    for number in itertools.count(1):
        file = Path(f"{stem}.yaml" if number == 1 else f"{stem}-{number}.yaml")
        if file.is_file() and file.read_bytes() == text.encode():
            return file
        is_taken = file.exists() or Path("results", file.stem).exists() or file.stem.lower() in ("paper", "published")
        if not is_taken:
            break
    write_text(file, text)
    return file


def _jobs(root: Path, study: dict[str, Any]) -> list[Job]:
    return list(Plan(root, [], study).jobs.values())


def _add_matching(root: Path, study: dict[str, Any], rule: dict[str, float]) -> None:
    """Each design that these data can bear. The sets leave fewer ways to assign, and so fewer covariates to balance."""
    setting = study["settings"][_SETTING]
    setting["designs"] = ["complete", "mahalanobis"]
    for name, design in _MATCHED.items():
        study["designs"][name] = design | (rule if design["criterion"] != "complete" else {})
        setting["designs"].append(name)
        try:
            _jobs(root, study)
        except RerandError as error:
            output.print_notes([f"The design “{design['label']}” is left out. {error}"])
            del study["designs"][name]
            setting["designs"].remove(name)


def print_worth(file: Path) -> None:
    """Nothing, if Snakemake was asked for less than the whole study."""
    from rerand.plots.answer import Summary, worth

    results = Path("results", file.stem)
    if not ((results / "metrics.csv").exists() and (results / "study.json").exists()):
        return
    condition = middle_of(by_setting(read_record(results / "study.json").conditions)[_SETTING])
    rows = Summary(condition, read_csv(results / "metrics.csv")).rows
    effect = getattr(condition.dgp, "effect", 0)
    power = rows[rows["metric"] == "power"].set_index(["estimator", "n", "design"])
    precision = rows[rows["metric"] == "precision"]
    header = ["Design", "Estimator", "n", "Variance ratio", "Worth"]
    table = [header + (["Power without", "Power with"] if effect else [])]
    for _, row in precision.sort_values(
        ["estimator", "n", "design"], key=lambda column: column.factorize()[0]
    ).iterrows():
        designs = (condition.baseline, row["design"]) if effect else ()
        shares = [_with_error(power.loc[row["estimator"], row["n"], design]) for design in designs]
        table.append([row["design"], row["estimator"], str(row["n"]), _with_error(row), worth(row), *shares])
    also = f",\nand the power to find an effect of {effect:g}" if effect else ""
    heading = f"What each design is worth, as the further units that plain randomization would need{also}"
    print(f"\n{heading} (± one Monte Carlo error):\n")
    output.print_table(table)
    if not effect:
        print("\nFor the power with and without it, add --effect.")


def _with_error(row: pd.Series) -> str:
    if row["zero_width"] or pd.isna(row["value"]):
        return "undefined"
    return f"{row['value']:.2f} (unstable)" if row["unstable"] else f"{row['value']:.2f} ± {row['mc_se']:.2f}"
