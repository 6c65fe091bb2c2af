"""`rerand.estimate` and `rerand.analyze`. Each makes a `TrialData` and `Options`, and calls `run`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, unknown
from rerand._frames import as_pandas
from rerand.experiment import inputs
from rerand.experiment.analysis.estimands import ESTIMANDS
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.run import TrialData, run
from rerand.experiment.analysis.subgroups import Subgroups
from rerand.experiment.analysis.trial import Trial, trial_of
from rerand.experiment.design import table_matching
from rerand.experiment.design.design import Design, mechanism_of
from rerand.experiment.inputs import Column
from rerand.tables.table import Table


def estimate(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    contrast: Any = None,
    strata: Any = None,
    clusters: Any = None,
    control: Any = None,
    belongs_to: Any = None,
    received: Any = None,
    per: Any = None,
    quantile: float | None = None,
    bounds: str | None = None,
    weights: Any = None,
    event: Any = None,
    method: str | None = None,
    adjust: Any = None,
    interval: str = "auto",
    scale: str = "difference",
    effect: float | None = None,
    alternative: str = "two-sided",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
    calibrate: str | None = None,
    folds: int = 2,
    repeats: int = 1,
    stepwise: bool = False,
    rng: inputs.Seed = 0,
    **estimand: Any,
) -> Estimate:
    """Estimate an effect on `y`, averaged over all the people, with the interval that the design implies.

    Parameters
    ----------
    y, z : a value per unit
        The outcome, NaN where it is missing; and the arm, as a code or a name. Yes and no count as 1 and 0.
    design : Design
        What drew `z`. Without it, complete randomization within `strata`, of whole `clusters`.
    contrast : str or mapping
        Needed with more than two arms: an arm to compare with the control, "one - other", a factorial effect
        such as "price:reminder", or weights by arm that add up to 0.
    strata, clusters, control
        Without a design: a label per unit for each of the first two, and the control arm's name if it is unclear.
    belongs_to : a label per row
        For rows that were gathered after the design, such as patients of clinics: each one's unit in the design, by
        its id or position. `z` may then be the rows' or the design's units', or None for the one that it records.
    received : a value per unit
        Whether each one took the treatment, for the effect on compliers.
    per : a value per unit
        A denominator, for the effect on a ratio metric such as revenue per visit.
    quantile : float
        For the difference in that quantile, such as 0.5.
    bounds : str
        lee, for bounds on the effect where treatment may change whose outcome is missing.
    weights : a value per unit
        For the weighted average. They must have been fixed before assignment, and go with any of the four above.
    event : a level
        For an outcome with two levels: the one that counts as 1.
    method : str
        difference, lin, lin_individual, common_slopes, dr_linear, dr_forest, dr_neural, or doubly_robust with a
        scikit-learn `learner`. The default adjusts if `adjust` is given, or if outcomes are missing and the design
        has covariates. It takes the first of lin, lin_individual and common_slopes that the experiment can bear.
    adjust : array, DataFrame, or names of the design's columns
        The covariates to adjust for; by default the design's.
    interval : str
        limit, randomization, or auto, which holds both and allows for rare events and skew.
    scale : str
        difference; ratio, of the treated mean to the control mean; or lift, which is the ratio less 1.
    effect, alternative, alpha
        The null hypothesis on that scale, by default no effect; two-sided, greater or less; and the level.
    variance : str
        corrected, or paper for the formula that the study replicates.
    learner, folds, repeats
        For cross-fitting. `repeats` averages the estimate over that many random splits.
    calibrate : str
        predictions, for Lin's regression on a cross-fitted method's out-of-fold predictions; or covariates, for the
        same on those and the covariates.
    stepwise : bool
        Choose among the covariates by forward selection.
    rng : int or Generator
        Drives the splits, the learners and the reference assignments.
    **estimand
        The argument of any further estimand that has been added to the package.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> design = rerand.Design(X)
    >>> z = design.draw(rng=1)
    >>> y = X.sum(axis=1) + 2 * z + np.random.default_rng(2).normal(size=100)
    >>> fit = rerand.estimate(y, z, design, method="lin")
    >>> fit.ci_low < 2 < fit.ci_high
    True
    """
    options = Options.of(
        method=method, adjust=adjust, learner=learner, calibrate=calibrate, folds=folds, repeats=repeats,
        stepwise=stepwise, variance=variance, interval=interval, scale=scale, effect=effect, alternative=alternative,
        alpha=alpha, rng=rng, contrasts=[contrast],
    )  # fmt: skip
    arguments = _known({"received": received, "per": per, "quantile": quantile, "bounds": bounds} | estimand)
    if several := [name for name, value in arguments.items() if ESTIMANDS[name].takes == "numbers" and np.ndim(value)]:
        raise RerandError(f"{several[0]} takes one number here; for several, use rerand.analyze.")
    data = TrialData(
        trial=trial_of(z, design, strata, clusters, control, options.contrasts, belongs_to),
        outcomes=inputs.outcomes_of([y], event),
        estimand=arguments,
        weights=None if weights is None else Column("weights", weights),
        other_columns=inputs.named_levels(y),
    )
    results = run(data, options)
    fit = replace(results.rows[0].fit, notes=tuple(results.notes))
    inputs.warn(fit.notes)
    return fit


def analyze(
    data: pd.DataFrame,
    outcomes: str | Sequence[str],
    treatment: str | Sequence[str] = "treatment",
    design: Design | None = None,
    *,
    contrasts: Any = None,
    strata: str | Sequence[str] | None = None,
    clusters: str | None = None,
    control: Any = None,
    belongs_to: str | None = None,
    received: str | None = None,
    per: str | None = None,
    quantile: float | Sequence[float] | None = None,
    bounds: str | None = None,
    weights: str | None = None,
    event: Any = None,
    by: str | Sequence[str] | None = None,
    method: str | None = None,
    adjust: Any = None,
    holm: bool = False,
    stepdown: bool = False,
    interval: str = "auto",
    scale: str = "difference",
    effect: float | None = None,
    alternative: str = "two-sided",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
    calibrate: str | None = None,
    folds: int = 2,
    repeats: int = 1,
    stepwise: bool = False,
    rng: inputs.Seed = 0,
    **estimand: Any,
) -> pd.DataFrame:
    """A row for each outcome and contrast, as `rerand.estimate` would give it. `attrs["notes"]` has the notes.

    A row that cannot be estimated has NaN, and its reason in `failure`. If no row can, the reason is raised.
    The arguments that are not listed here are those of `rerand.estimate`.

    Parameters
    ----------
    data : DataFrame
        A row per unit, in the design's order. With `belongs_to`, any rows in any order.
    outcomes, treatment, strata, clusters, adjust : names of columns
        `treatment` may list the 0/1 columns of a factorial. `adjust` may also name the design's covariates.
    belongs_to, received, per, weights : names of columns
    quantile : one or several
    event : a level, or several
        Each outcome with two levels, of which one is named here, counts that one as 1.
    by : name of a column, or several
        A row for each of a column's values, and for each one's comparison with the first. `p_interaction` tests that
        they all have the same effect.
    contrasts : a contrast, or a list of them
        By default each arm against the control, or every factorial effect.
    holm : bool
        Add `p_holm`: Holm's adjustment over all the rows. The intervals stay as they are.
    stepdown : bool
        Add `p_stepdown`: the same by Westfall and Young's method, which gains power from correlated outcomes.

    Examples
    --------
    >>> import numpy as np, pandas as pd, rerand
    >>> data = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), columns=["age", "income", "hours"])
    >>> design = rerand.Design(data[["age"]], arms=["control", "cash", "training"])
    >>> data["arm"] = design.draw(rng=1)
    >>> table = rerand.analyze(data, ["income", "hours"], "arm", design, adjust=["age"])
    >>> table[["outcome", "contrast", "n_treated"]]
      outcome            contrast  n_treated
    0  income      cash - control         30
    1  income  training - control         30
    2   hours      cash - control         30
    3   hours  training - control         30
    """
    data = _checked_data(data, None if belongs_to else design)
    ys = _columns("outcomes", outcomes, data)
    is_recorded = belongs_to and inputs.names(treatment) == ["treatment"] and "treatment" not in data
    z = pd.DataFrame() if is_recorded else _columns("treatment", treatment, data)
    arms = None if is_recorded else z if z.shape[1] > 1 else z.iloc[:, 0]
    wanted = contrasts if isinstance(contrasts, list | tuple) and not _is_weights(contrasts) else [contrasts]
    wanted = [] if contrasts is None else wanted
    strata = None if strata is None else _columns("strata", strata, data)
    clusters = None if clusters is None else _columns("clusters", clusters, data)
    units = None if belongs_to is None else _one_column("belongs_to", belongs_to, data)
    trial = trial_of(arms, design, strata, clusters, control, wanted, units)

    data = _with_design_covariates(data, trial)
    arguments = _known({"received": received, "per": per, "quantile": quantile, "bounds": bounds} | estimand)
    columns = {
        name: _one_column(name, own, data) for name, own in arguments.items() if ESTIMANDS[name].takes == "column"
    }
    weighting = None if weights is None else _one_column("weights", weights, data)
    groups = pd.DataFrame() if by is None else _columns("by", by, data)
    adjust = _covariates(as_pandas(adjust), data, [*ys, *z])
    before = {"adjust": inputs.column_names(adjust), "weights": inputs.column_names(weighting), "by": list(groups)}
    check_roles([*ys, *z], before, {name: str(own.name) for name, own in columns.items()})

    options = Options.of(
        method=method, adjust=adjust, learner=learner, calibrate=calibrate, folds=folds, repeats=repeats,
        stepwise=stepwise, variance=variance, interval=interval, scale=scale, effect=effect, alternative=alternative,
        alpha=alpha, rng=rng, contrasts=wanted, holm=holm, stepdown=stepdown,
    )  # fmt: skip
    observed = TrialData(
        trial=trial,
        outcomes=inputs.outcomes_of([ys[name] for name in ys], event),
        estimand=arguments | columns,
        weights=None if weighting is None else Column("weights", weighting),
        subgroups=[Subgroups.of(groups[name]) for name in groups],
        other_columns=inputs.named_levels(data)
        | {name: own.to_numpy() for name, own in data.items() if name not in ys},
    )
    table = run(observed, options).frame()
    inputs.warn(table.attrs["notes"])
    return table


def _known(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those that were given. A keyword that no estimand has is a slip."""
    if strays := [name for name in arguments if name not in ESTIMANDS]:
        raise TypeError(f"got an unexpected keyword argument '{strays[0]}'")
    return {name: value for name, value in arguments.items() if value is not None}


def check_roles(later: list[str], before: Mapping[str, list[str]], of_estimand: Mapping[str, str]) -> None:
    """`later` has the outcomes and the treatment. What adjusts, weights or splits must come `before` them."""
    following = [name for argument, name in of_estimand.items() if ESTIMANDS[argument].column_follows_treatment]
    for role in ("weights", "by"):
        if late := [name for name in before[role] if name in (*later, *following)]:
            raise RerandError(f"{role}: '{late[0]}' came with or after assignment, so it would bias the effects.")
    if late := [name for name in before["adjust"] if name in following]:
        raise RerandError(f"'{late[0]}' came after assignment, so it cannot be adjusted for.")


def _checked_data(data: Any, design: Design | None) -> pd.DataFrame:
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise RerandError("data must be a DataFrame; for arrays, use rerand.estimate.")
    data = data.rename(columns=str)
    if isinstance(design, Design):
        _check_order(data, design)
    return data


def _one_column(kind: str, given: Any, data: pd.DataFrame) -> pd.Series:
    if np.ndim(given):
        raise RerandError(f"{kind} takes the name of one column.")
    return _columns(kind, given, data).iloc[:, 0]


def _covariates(adjust: Any, data: pd.DataFrame, taken: list[str]) -> Any:
    """Names are looked up in the data. Values stay as they are."""
    if adjust is None or np.ndim(adjust) >= 2 or isinstance(adjust, pd.Series | np.ndarray):
        return adjust
    named = _columns("adjust", adjust, data)
    if twice := named.columns.intersection(taken).tolist():
        raise RerandError(f"'{twice[0]}' is an outcome or the treatment, so it cannot be adjusted for.")
    return named


def _check_order(data: pd.DataFrame, design: Design) -> None:
    """An assignment can pass for the design's with the rows in another order. Ids and covariates show that."""
    own = mechanism_of(design).encoded.frame
    ids = mechanism_of(design).named_ids
    if len(data) != len(own):
        return
    if ids is not None:
        table_matching.check_order(ids, Table.of_frame("data", data.loc[:, data.columns == str(ids.name)]))
    for name in own.select_dtypes("number").columns.intersection(data.select_dtypes("number").columns):
        mine, theirs = (frame[[name]].iloc[:, 0].to_numpy(float, na_value=np.inf) for frame in (own, data))
        if not np.allclose(mine, theirs, atol=0) and np.allclose(np.sort(mine), np.sort(theirs), atol=0):
            raise RerandError(f"data has the design's values of '{name}' in another order; sort its rows like X's.")


def _is_weights(contrasts: Sequence[Any]) -> bool:
    return bool(contrasts) and all(isinstance(weight, int | float) for weight in contrasts)


def _columns(kind: str, given: Any, data: pd.DataFrame) -> pd.DataFrame:
    names = inputs.names(given)
    if not names:
        raise RerandError(f"{kind} needs the name of a column.")
    for name in names:
        if name not in data:
            raise RerandError(f"{kind}: {unknown('column', name, data.columns)}")
        if names.count(name) > 1 or np.sum(data.columns == name) > 1:
            raise RerandError(f"{kind}: '{name}' appears twice.")
    return data[names]


def _with_design_covariates(data: pd.DataFrame, trial: Trial) -> pd.DataFrame:
    own = trial.design_covariates.frame.iloc[: len(data)] if trial.design_covariates else pd.DataFrame()
    return data.assign(**{name: own[name].array for name in own if name not in data})
