"""How an assignment balances the covariates, and how the base randomization would."""

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.base import Base
from rerand.experiment.design.assignment_mechanism import Mechanism


def arm_means(base: Base, z: Array, values: Array) -> Array:
    """Arm × column. People are weighted by the inverse of their chance of their arm, and NaN rows are left out."""
    weights = 1 / base.chance_of(z)
    seen = ~np.isnan(values).any(axis=1)
    members = [seen & (z == arm) for arm in range(len(base.arms))]
    return np.array([weights[own] @ values[own] / weights[own].sum() for own in members])


def balance_table(mechanism: Mechanism, z: Array) -> pd.DataFrame:
    names = mechanism.base.arms.names
    x = mechanism.encoded.matrix
    if empty := [name for code, name in enumerate(names) if not (z == code).any()]:
        raise RerandError("z puts every unit in one arm." if len(names) == 2 else f"z has no unit in '{empty[0]}'.")
    means = arm_means(mechanism.base, z, x)
    shown = [1, 0] if len(names) == 2 else range(len(names))
    table = pd.DataFrame(
        {f"mean_{names[arm]}": means[arm] for arm in shown}, index=pd.Index(mechanism.encoded.columns, name="covariate")
    )
    gap = means[1] - means[0] if len(names) == 2 else np.ptp(means, axis=0)
    return table.assign(standardized_difference=gap / x.std(axis=0, ddof=1))


def standardized_gaps(mechanism: Mechanism, z: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate × usual contrast, in standard deviations: under `z`, and its SD under the base randomization."""
    base = mechanism.base
    x = mechanism.encoded.matrix
    scale = x.std(axis=0, ddof=1)
    means = arm_means(base, z, x)
    totals = base.covariates(x)[:, :-1]
    gaps = {}
    spreads = {}
    for contrast in base.arms.usual_contrasts():
        gaps[contrast.name] = contrast.weights @ means / scale
        spreads[contrast.name] = base.spread_of_gaps(contrast.weights, totals) / scale
    return pd.DataFrame(gaps, mechanism.encoded.columns), pd.DataFrame(spreads, mechanism.encoded.columns)
