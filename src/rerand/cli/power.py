"""`rerand power`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rerand._errors import RerandError
from rerand._words import names_in
from rerand.cli import output
from rerand.cli.flags import (
    Acceptance,
    Alpha,
    Alternative,
    Categorical,
    Clusters,
    Decimal,
    Encoding,
    Json,
    Missing,
    Sheet,
    Strata,
)

_ByDesign = dict[str, dict[str, float]]


def power(
    effect: Annotated[
        float | None, Option(help="The effect to detect. Leave it out to get the smallest for --n.")
    ] = None,
    sd: Annotated[float | None, Option(help="The outcome's standard deviation under control.")] = None,
    n: Annotated[int | None, Option(help="The number of units. Leave it out to get the number needed.")] = None,
    power: Annotated[float | None, Option(help="The power; 0.8 unless --n and --effect ask for it.")] = None,
    n_covariates: Annotated[int | None, Option(help="How many covariates to balance, or to adjust for.")] = None,
    r2: Annotated[
        float | None,
        Option(help="The share of the outcome's variance that they explain; with clusters, of its means'."),
    ] = None,
    acceptance: Acceptance = None,
    sd_treated: Annotated[float | None, Option(help="The standard deviation under treatment, if different.")] = None,
    sd_effect: Annotated[float | None, Option(help="The standard deviation of the unit effects.")] = None,
    treated_share: Annotated[float | None, Option(help="The share outside the control; by default equal arms.")] = None,
    arms: Annotated[int, Option(help="How many arms. The test is of one against the control.")] = 2,
    cluster_size: Annotated[float | None, Option(help="The mean number of units in a cluster.")] = None,
    icc: Annotated[float | None, Option(help="The outcome's intraclass correlation.")] = None,
    cluster_size_cv: Annotated[float | None, Option(help="The SD of the clusters' sizes over their mean.")] = None,
    n_strata: Annotated[int | None, Option(help="How many strata.")] = None,
    strata_r2: Annotated[float | None, Option(help="The share of the outcome's variance between strata.")] = None,
    take_up: Annotated[
        float | None, Option(help="The share of the treated who take it, less the control's. --effect is on them.")
    ] = None,
    attrition: Annotated[float | None, Option(help="The share of people whose outcome is lost.")] = None,
    alpha: Alpha = 0.05,
    alternative: Alternative = "two-sided",
    large_sample: Annotated[
        bool, Option("--large-sample", help="Use the published formula, which overstates a small experiment's power.")
    ] = False,
    table: Annotated[Path | None, Option(help="A pilot table, from which to estimate what is not given.")] = None,
    outcome: Annotated[str | None, Option(help="The pilot's outcome.")] = None,
    covariates: Annotated[list[str] | None, Option(help="The pilot's columns to balance, or to adjust for.")] = None,
    treatment: Annotated[str | None, Option(help="The pilot's arms, if it had any.")] = None,
    clusters: Clusters = None,
    strata: Strata = None,
    categorical: Categorical = None,
    missing: Missing = None,
    as_json: Json = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Power, sample size or the smallest detectable effect, with and without rerandomization and adjustment."""
    given = {"sd": sd, "n_covariates": n_covariates, "r2": r2, "acceptance": acceptance, "arms": arms}
    given |= {"sd_treated": sd_treated, "sd_effect": sd_effect, "treated_share": treated_share}
    given |= {"cluster_size": cluster_size, "icc": icc, "cluster_size_cv": cluster_size_cv}
    given |= {"n_strata": n_strata, "strata_r2": strata_r2, "take_up": take_up, "attrition": attrition}
    if strata and table is None:
        raise RerandError("--strata names a pilot's column. Without a pilot, give --n-strata and --strata-r2.")
    if effect is not None and n is not None and power is not None:
        raise RerandError("give --n to get the power, or --power to get the number of units, not both.")
    if effect is None and n is None:
        raise RerandError(
            "give --effect to get the number of units, --n to get the smallest effect, or both for the power."
        )
    if (table is None) != (outcome is None) or (table is None and (covariates or treatment or clusters)):
        raise RerandError("a pilot needs --table and --outcome.")
    if sd is None and table is None:
        raise RerandError("give --sd, or a pilot with --table and --outcome.")

    with output.notes_instead_of_warnings() as caught:
        pilot: dict[str, float] = {}
        notes: list[str] = []
        if table and outcome:
            from rerand.experiment.planning.pilot import from_pilot
            from rerand.tables.reading import Reading

            names = names_in(covariates)
            read = Reading(sheet, encoding, decimal, tuple(names_in(missing))).read(table, [outcome, *names])
            if read.find(outcome) in map(read.find, names):
                raise RerandError(f"'{outcome}' is the outcome, so it cannot be a covariate too.")
            y = read.numbers(outcome)
            if (gaps := y != y).any():
                read.notes.append(f"{gaps.sum()} row(s) without an outcome were left out.")
                read = read.take((~gaps).nonzero()[0].tolist())
            pilot = from_pilot(
                y[~gaps],
                read.covariates(names, names_in(categorical)),
                clusters=read.groups([clusters]).iloc[:, 0].tolist() if clusters else None,
                strata=read.groups(names_in(strata)).agg("\n".join, axis=1).tolist() if strata else None,
                z=read.arm_labels(treatment) if treatment else None,
            )
            notes = read.notes
        assumed: dict[str, Any] = pilot | {name: value for name, value in given.items() if value is not None}
        assumed |= {"alpha": alpha, "alternative": alternative, "large_sample": large_sample}
        results = {"complete": _solved(effect, n, power, assumed | {"n_covariates": None, "r2": 0.0})}
        adjusted = {}
        if assumed.get("n_covariates") is not None or assumed.get("r2"):
            results["mahalanobis"] = _solved(effect, n, power, assumed)
            for design in results:
                try:
                    adjusted[design] = _solved(effect, n, power, assumed | {"criterion": design, "method": "lin"})
                except RerandError as error:  # the unadjusted answers stand
                    notes.append(f"There is no answer for {design}+lin: {error}")

    if as_json:
        both = {name: own | ({"lin": adjusted[name]} if name in adjusted else {}) for name, own in results.items()}
        output.print_json(both | ({"pilot": pilot} if pilot else {}))
    else:
        _print(results, adjusted, pilot, given)
    output.print_notes([*(str(warning.message) for warning in caught), *notes])


def _print(results: _ByDesign, adjusted: _ByDesign, pilot: dict[str, float], given: dict[str, Any]) -> None:
    if used := [f"{name} {value:.3g}" for name, value in pilot.items() if given[name] is None]:
        print(f"From the pilot: {', '.join(used)}\n")
    rows = [[name, *_cells(result), "unadjusted"] for name, result in results.items()]
    rows += [[f"{name}+lin", *_cells(result), "adjusted"] for name, result in adjusted.items()]
    output.print_table([["design", *results["complete"], "analysis"], *rows])
    if adjusted:
        print("\nUnadjusted is `rerand analyze --method difference`, and adjusted is `--method lin`.")


def _cells(result: dict[str, float]) -> list[str]:
    return [f"{value:.5g}" if isinstance(value, float) else str(value) for value in result.values()]


def _solved(effect: float | None, n: int | None, power: float | None, assumed: dict[str, Any]) -> dict[str, float]:
    """Whichever of the three is not given."""
    from rerand.experiment.planning import power as planning

    wanted = 0.8 if power is None else power
    if effect is None:
        assert n is not None
        return {"minimum_detectable_effect": planning.minimum_detectable_effect(n, wanted, **assumed)}
    if n is not None:
        return {"power": planning.power(n, effect=effect, **assumed)}
    size = dataclasses.asdict(planning.sample_size(wanted, effect=effect, **assumed))
    return {name: value for name, value in size.items() if value is not None}
