"""`rerand design` and `rerand audit`."""

from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rerand._checks as check
from rerand._errors import RerandError
from rerand._words import names_in
from rerand.cli import output
from rerand.cli.flags import Acceptance, Categorical, Clusters, Decimal, Encoding, Missing, Sheet, Strata, TreatedLabel

if TYPE_CHECKING:
    from rerand.experiment.from_tables.assignment import Assignment


def design(
    units: Annotated[Path, Argument(help="One row per unit: CSV, TSV, xlsx, parquet, Stata, SPSS or SAS.")],
    out: Annotated[Path, Option(help="The table to write; its design file goes beside it.")],
    covariates: Annotated[list[str] | None, Option(help="The columns to balance, separated by commas.")] = None,
    id_column: Annotated[str | None, Option("--id", help="The column that identifies units.")] = None,
    treated: Annotated[float | None, Option(help="How many units to treat, or what share; half by default.")] = None,
    arms: Annotated[
        list[str] | None,
        Option(
            help="How many, their names, or name=size with counts or shares; the first is the control. "
            "stratum:name=size gives each stratum its own."
        ),
    ] = None,
    control_label: Annotated[str | None, Option(help="The arm that is the control, if not the first.")] = None,
    factors: Annotated[list[str] | None, Option(help="The names of two-level factors, for a factorial.")] = None,
    strata: Strata = None,
    clusters: Clusters = None,
    match: Annotated[
        bool | None,
        Option(
            help="Form pairs of similar units, or sets with several arms, and assign within each.", show_default=False
        ),
    ] = None,
    rounding: Annotated[
        str, Option(help="With strata: total keeps the arms' totals exact, and stratum each stratum's share.")
    ] = "total",
    whole_plots: Annotated[str | None, Option(help="The column of a split plot's whole plots.")] = None,
    whole_plot_factors: Annotated[list[str] | None, Option(help="The factors that go to whole plots.")] = None,
    after: Annotated[
        Path | None,
        Option(help="The previous wave's design file, whose columns, arms and missing codes are the defaults."),
    ] = None,
    seed: Annotated[int | None, Option(help="Without it, one is picked and recorded.")] = None,
    criterion: Annotated[
        str,
        Option(
            help="mahalanobis, squares, kernel, euclidean, ridge, pca, tiers, effect_tiers, every_pair, "
            "against_control, quadratic, bayesian, pvalue or complete."
        ),
    ] = "mahalanobis",
    acceptance: Acceptance = None,
    threshold: Annotated[str, Option(help="auto, chi2, monte_carlo, or the bound itself.")] = "auto",
    sampler: Annotated[
        str, Option(help="rejection, mirror, best, pair_switching, local_search or enumeration.")
    ] = "rejection",
    option: Annotated[list[str] | None, Option(help="name=value for the criterion or sampler; may repeat.")] = None,
    categorical: Categorical = None,
    missing: Missing = None,
    missing_indicators: Annotated[
        str, Option(help="Balance all indicators of missing values, or with auto those that bar no unit from an arm.")
    ] = "auto",
    treatment: Annotated[str | None, Option(help="The name of the column to add; by default 'treatment'.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the balance to this PNG, PDF or SVG file.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite an earlier assignment.")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Assign treatment so that the covariates balance."""
    import rerand._yaml as yaml
    from rerand.experiment.design.design_file import design_path
    from rerand.experiment.from_tables.assignment import UnitsSource, assign
    from rerand.tables.reading import Reading

    _check_outputs(units, out, plot, force)
    if seed is not None:
        check.integer("--seed", seed, 0)
    source = UnitsSource(
        path=units,
        reading=Reading(sheet, encoding, decimal, tuple(names_in(missing))),
        id_column=id_column,
        covariates=names_in(covariates),
        categorical=names_in(categorical),
        groups={
            "strata": names_in(strata),
            "clusters": [clusters] if clusters else [],
            "whole_plots": [whole_plots] if whole_plots else [],
        },
        treatment=treatment,
        replace_treatment=force,
        after=after,
    )
    arguments = {
        "n_treated": int(treated) if treated is not None and treated.is_integer() else treated,
        "arms": _parse_arms(names_in(arms)),
        "control": control_label,
        "match": match,
        "rounding": rounding,
        "factors": names_in(factors) or None,
        "whole_plot_factors": names_in(whole_plot_factors) or None,
        "criterion": criterion,
        "acceptance": acceptance,
        "threshold": yaml.parse(threshold, "--threshold"),
        "sampler": sampler,
        "missing_indicators": missing_indicators,
    }

    with output.notes_instead_of_warnings(), ExitStack() as written:
        with output.progress_bar("Drawing the assignment"):
            assigned = assign(source, arguments, _parse_options(option or []), seed)
        if plot:
            from rerand.plots.experiment import plot_balance

            output.add_plot(written, plot_balance(assigned.design, assigned.record.z), plot, "design")
        assigned.write(out)

    output.print_notes([*assigned.table.notes, *assigned.design.notes])
    if assigned.record.ids is None:
        output.print_notes(["Without --id, units are known by their order, so keep the rows as they are."])
    _print_balance(assigned)
    print(f"\nWrote {out} and {design_path(out)}. Keep the second for `rerand analyze --design`.")


def audit(
    assigned: Annotated[Path, Argument(help="The table that `rerand design` wrote, or a later copy.")],
    design: Annotated[Path | None, Option(help="The design file; by default the one beside the table.")] = None,
    treated_label: TreatedLabel = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Check a table against its design file, and redraw the assignment."""
    from rerand.experiment.design.design_file import design_path
    from rerand.experiment.from_tables import assignment
    from rerand.tables.reading import Reading

    reading = Reading(sheet, encoding, decimal)
    with output.notes_instead_of_warnings(), output.progress_bar("Redrawing the assignment"):
        audited = assignment.audit(assigned, design or design_path(assigned), treated_label, reading)

    output.print_notes([*audited.table.notes, *audited.design.notes])
    _print_balance(audited)
    has_treatment = audited.table.matches(audited.record.treatment_column)
    checked = "units, covariates and treatment" if has_treatment else "units and covariates"
    drawn = "it accepts its assignment, whose seed was not saved"
    if all(wave.seed is not None for wave in audited.record.waves()):
        drawn = "the seed redraws its assignment"
    print(f"\nThe {checked} in {assigned} are the design's, and {drawn}.")


def _check_outputs(units: Path, out: Path, plot: Path | None, force: bool) -> None:
    from rerand.experiment.design.design_file import design_path
    from rerand.tables.writing import check_suffix

    check_suffix(out)
    output.check_plot_type(plot)
    for path in filter(None, (out, design_path(out), plot)):
        output.check_writable(path, [units], force)


def _parse_arms(items: list[str]) -> int | list[str] | dict[str, Any] | None:
    if not any("=" in item for item in items):
        return int(items[0]) if len(items) == 1 and items[0].isdecimal() else items or None
    by_stratum: dict[str, dict[str, float]] = {}
    for item in items:
        key, _, size = item.rpartition("=")
        stratum, _, name = (part.strip() for part in key.rpartition(":"))
        if name in by_stratum.setdefault(stratum, {}):
            raise RerandError(f"--arms gives the size of '{key}' twice.")
        try:
            by_stratum[stratum][name] = float(Fraction(size))
        except (ValueError, ZeroDivisionError):
            raise RerandError(
                f"--arms takes name=size for every arm, as in control=60,cash=30, not '{item}'."
            ) from None
    if "" in by_stratum and len(by_stratum) > 1:
        raise RerandError("--arms must name a stratum for every arm, as in north:cash=30, or for none.")
    return by_stratum.get("") or by_stratum


def _parse_options(options: list[str]) -> dict[str, Any]:
    import rerand._yaml as yaml

    parsed = {}
    for option in options:
        key, equals, value = option.partition("=")
        if not equals:
            raise RerandError(f"--option takes name=value, such as components=3, not '{option}'.")
        if key.strip() in parsed:
            raise RerandError(f"--option {key.strip()} is given twice.")
        parsed[key.strip()] = yaml.parse(value, f"--option {key}")
    return parsed


def _print_balance(assigned: "Assignment") -> None:
    from rerand.experiment.display import lines_in

    design = assigned.design
    seed = assigned.record.seed
    facts = dict(lines_in(assigned.design))
    if assigned.record.structure or assigned.record.earlier:
        print(f"Units: {facts['Units']}\nArms: {facts['Arms']}\nRule: ", end="")
    else:
        print(f"{design.n_treated} of {design.n} units treated: ", end="")
    print(f"{facts['Criterion']}, {design.sampler} sampler" + ("" if seed is None else f", seed {seed}"))
    balance = design.balance(assigned.record.z)
    if len(balance):
        names = [column.removeprefix("mean_") for column in balance.columns[:-1]]
        header = ["Treated", "Control"] if names == ["treated", "control"] else names
        rows = [[name, *(f"{mean:.5g}" for mean in means), f"{gap:z.3f}"] for name, *means, gap in balance.itertuples()]
        print()
        output.print_table([["Covariate", *header, "Std. diff."], *rows])
