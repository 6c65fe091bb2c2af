"""Several outcomes and contrasts, as one table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, unknown
from rerand._frames import as_pandas
from rerand._notes import grouped
from rerand._types import Array, Progress, no_progress
from rerand.design.arms import Contrast
from rerand.experiment import inputs
from rerand.experiment.analysis.estimate import AnalysisPlan
from rerand.experiment.analysis.estimator_options import EstimatorOptions
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.result import Estimate, label_of
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.design.design import Design, ids_of, mechanism_of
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
    method: str | None = None,
    adjust: Any = None,
    holm: bool = False,
    interval: str = "auto",
    scale: str = "difference",
    effect: float | None = None,
    alternative: str = "two-sided",
    variance: str = "corrected",
    alpha: float = 0.05,
    learner: Any = None,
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
        A row per unit, in the design's order.
    outcomes, treatment, strata, clusters, adjust : names of columns
        `treatment` may list the 0/1 columns of a factorial. `adjust` may also name the design's covariates.
    contrasts : a contrast, or a list of them
        By default each arm against the control, or every factorial effect.
    holm : bool
        Add `p_holm`: Holm's adjustment over all the rows. The intervals stay as they are.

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
    data = _checked_data(data, design)
    ys = _columns("outcomes", outcomes, data)
    z = _columns("treatment", treatment, data)
    adjust = _covariates(as_pandas(adjust), data, design, [*ys, *z])
    wanted = contrasts if isinstance(contrasts, list | tuple) and not _is_weights(contrasts) else [contrasts]
    strata = None if strata is None else _columns("strata", strata, data)
    clusters = None if clusters is None else _columns("clusters", clusters, data)
    trial = trial_of(z if z.shape[1] > 1 else z.iloc[:, 0], design, strata, clusters, control, wanted)

    hypothesis = Hypothesis.checked(interval, alpha, alternative, scale, effect)
    options = EstimatorOptions(method, adjust, learner, folds, stepwise)
    plan = AnalysisPlan.checked(options, hypothesis, variance, repeats, rng)
    chosen = contrasts_of(trial, [] if contrasts is None else wanted)
    table = table_of(estimate_all([(ys[name], plan) for name in ys], trial, chosen, holm), holm)
    inputs.warn(table.attrs["notes"])
    return table


def _checked_data(data: Any, design: Design | None) -> pd.DataFrame:
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise RerandError("data must be a DataFrame; for arrays, use rerand.estimate.")
    data = data.rename(columns=str)
    if isinstance(design, Design):
        _check_order(data, design)
    return data


def _covariates(adjust: Any, data: pd.DataFrame, design: Design | None, taken: list[str]) -> Any:
    """Names are looked up in the data and then in the design. Values stay as they are."""
    if adjust is None or np.ndim(adjust) >= 2 or isinstance(adjust, pd.Series | np.ndarray):
        return adjust
    named = _columns("adjust", adjust, data if design is None else _with_covariates(data, design))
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


def _with_covariates(data: pd.DataFrame, design: Design) -> pd.DataFrame:
    own = mechanism_of(design).encoded.frame if isinstance(design, Design) else pd.DataFrame()
    return data.assign(**{name: own[name].array for name in own if name not in data and len(own) == len(data)})


def contrasts_of(trial: Trial, wanted: Sequence[Any]) -> list[Contrast]:
    arms = trial.base.arms
    return [arms.contrast(contrast) for contrast in wanted] or arms.usual_contrasts()


def estimate_all(
    outcomes: Sequence[tuple[pd.Series, AnalysisPlan]],
    trial: Trial,
    contrasts: Sequence[Contrast],
    holm: bool,
    progress: Progress = no_progress,
) -> list[Estimate]:
    """By outcome, then contrast. A contrast's outcomes are done together, since they share reference assignments."""
    tests = len(outcomes) * len(contrasts)
    found = {}
    for column, contrast in enumerate(contrasts):
        for row, (y, plan) in enumerate(outcomes):
            hypothesis = replace(plan.hypothesis, tests=tests if holm else 1)
            try:
                found[row, column] = replace(plan, hypothesis=hypothesis).estimate(y, trial, contrast)
            except RerandError as error:
                raise RerandError(f"outcome '{y.name}': {error}" if len(outcomes) > 1 else str(error)) from error
            progress(1)
    return [found[place] for place in sorted(found)]


def table_of(results: Sequence[Estimate], holm: bool) -> pd.DataFrame:
    table = pd.concat([result.to_frame() for result in results], ignore_index=True)
    if holm:
        table.insert(table.columns.get_loc("p_value") + 1, "p_holm", holm_adjusted(table["p_value"].to_numpy()))
    table.attrs["notes"] = notes_of(results)
    return table


def holm_adjusted(p_values: Array) -> Array:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def notes_of(results: Sequence[Estimate]) -> list[str]:
    """Each once, the worst first. One that does not hold for every row names those for which it does."""
    holders: dict[str, list[Estimate]] = {}
    for result in results:
        for note in result.notes:
            holders.setdefault(note, []).append(result)
    return grouped((label_of(own, results), note) for note, own in holders.items())
