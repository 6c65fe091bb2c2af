"""`rerand power`."""

import dataclasses
from typing import Annotated, Any

from typer import Option

from rerand._errors import RerandError
from rerand.cli import output
from rerand.cli.flags import Acceptance, Alpha, Json


def power(
    effect: Annotated[float, Option(help="The average effect to detect.")],
    sd: Annotated[float, Option(help="The outcome's standard deviation under control.")],
    n: Annotated[int | None, Option(help="The number of units, to get the power.")] = None,
    power: Annotated[
        float | None, Option(help="The power, to get the number of units; 0.8 if neither is given.")
    ] = None,
    n_covariates: Annotated[int | None, Option(help="How many covariates rerandomization would balance.")] = None,
    r2: Annotated[float, Option(help="The share of the outcome's variance that they explain.")] = 0.0,
    acceptance: Acceptance = 0.01,
    sd_treated: Annotated[float | None, Option(help="The standard deviation under treatment, if different.")] = None,
    sd_effect: Annotated[float | None, Option(help="The standard deviation of the unit effects.")] = None,
    treated_share: Annotated[float, Option(help="The share of units treated.")] = 0.5,
    alpha: Alpha = 0.05,
    large_sample: Annotated[
        bool, Option("--large-sample", help="Use the published formula, which overstates a small experiment's power.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Power or sample size, with and without rerandomization."""
    from rerand.inference import planning

    if n is not None and power is not None:
        raise RerandError("give --n to get the power, or --power to get the number of units, not both.")

    def plan(n_covariates: int | None, r2: float) -> dict[str, float]:
        assumed: dict[str, Any] = {
            "effect": effect,
            "sd": sd,
            "sd_treated": sd_treated,
            "sd_effect": sd_effect,
            "r2": r2,
            "n_covariates": n_covariates,
            "acceptance": acceptance,
            "treated_share": treated_share,
            "alpha": alpha,
            "large_sample": large_sample,
        }
        if n is not None:
            return {"power": planning.power(n, **assumed)}
        return dataclasses.asdict(planning.sample_size(0.8 if power is None else power, **assumed))

    with output.notes_instead_of_warnings() as caught:
        results = {"complete": plan(None, 0.0)}
        if n_covariates is not None or r2:
            results["mahalanobis"] = plan(n_covariates, r2)

    output.print_notes(str(warning.message) for warning in caught)
    if as_json:
        output.print_json(results)
    else:
        rows = [
            [name, *(f"{value:.5g}" if isinstance(value, float) else str(value) for value in result.values())]
            for name, result in results.items()
        ]
        output.print_table([["design", *results["complete"]], *rows], ">")
