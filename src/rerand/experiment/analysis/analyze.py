"""Several outcomes and contrasts, as one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, unknown
from rerand._frames import as_pandas
from rerand.design.arms import Contrast
from rerand.experiment import inputs
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.estimands import estimands_of
from rerand.experiment.analysis.estimator_options import EstimatorOptions
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.many_estimates import ManyEstimates, table_of
from rerand.experiment.analysis.notes import cautions_on_repeats
from rerand.experiment.analysis.subgroups import Subgroups
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.design.design import Design, ids_of, mechanism_of
from rerand.experiment.design.later_rows import any_trial
from rerand.experiment.records import table_matching
from rerand.tables.table import Table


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
    by: str | None = None,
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
) -> pd.DataFrame:
    """A row for each outcome and contrast, as `rerand.estimate` would give it. `attrs["notes"]` has the notes.

    The arguments that are not listed here are those of `rerand.estimate`.

    Parameters
    ----------
    data : DataFrame
        A row per unit, in the design's order. With `belongs_to`, any rows in any order.
    outcomes, treatment, strata, clusters, adjust : names of columns
        `treatment` may list the 0/1 columns of a factorial. `adjust` may also name the design's covariates.
    belongs_to, received, per, weights : names of columns
    quantile : one or several
    by : name of a column
        A row for each of its values, in the column `subgroup`, and for each one's gap from the first.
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
    strata = None if strata is None else _columns("strata", strata, data)
    clusters = None if clusters is None else _columns("clusters", clusters, data)
    units = None if belongs_to is None else _one_column("belongs_to", belongs_to, data)
    trial = any_trial(arms, design, strata, clusters, control, wanted, units)

    data = _with_design_covariates(data, trial)
    named = {"received": received, "per": per, "weights": weights, "by": by}
    columns = {role: _one_column(role, given, data) for role, given in named.items() if given is not None}
    adjust = _covariates(as_pandas(adjust), data, [*ys, *z])
    check_roles([*ys, *z], inputs.column_names(adjust), {role: str(own.name) for role, own in columns.items()})

    hypothesis = Hypothesis.checked(interval, alpha, alternative, scale, effect)
    options = EstimatorOptions(method, adjust, learner, folds, stepwise, calibrate)
    plan = AnalysisPlan.checked(options, hypothesis, variance, repeats, rng)
    estimands = estimands_of({"quantile": quantile, "bounds": bounds} | columns)
    plans = [(ys[name], plan.of(estimand, columns.get("weights"))) for name in ys for estimand in estimands]
    chosen = contrasts_of(trial, [] if contrasts is None else wanted)
    subgroups = Subgroups.of(columns["by"]) if by is not None else None
    table = table_of(ManyEstimates(trial, plans, chosen, subgroups, holm, stepdown).estimates(), holm)
    others = inputs.named_levels(data) | {name: own.to_numpy() for name, own in data.items() if name not in ys}
    table.attrs["notes"] = [*cautions_on_repeats(others, trial), *table.attrs["notes"]]
    inputs.warn(table.attrs["notes"])
    return table


def check_roles(later: list[str], adjusted_for: list[str], roles: dict[str, str]) -> None:
    """`later` has the outcomes and the treatment. Weights, subgroups and covariates must come from before them."""
    for role in ("weights", "by"):
        if role in roles and roles[role] in (*later, roles.get("received")):
            raise RerandError(f"{role}: '{roles[role]}' came with or after assignment, so it would bias the effects.")
    if roles.get("received") in adjusted_for:
        raise RerandError(f"'{roles['received']}' came after assignment, so it cannot be adjusted for.")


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
    ids = ids_of(design)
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


def contrasts_of(trial: Trial, wanted: Sequence[Any]) -> list[Contrast]:
    arms = trial.base.arms
    return [arms.contrast(contrast) for contrast in wanted] or arms.usual_contrasts()
