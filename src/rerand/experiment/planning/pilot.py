"""What a pilot's data say about the inputs of a power calculation."""

from typing import Any

import numpy as np
import pandas as pd

from rerand._columns import centre, centre_within, column_space, sums_by
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.base import Observations
from rerand.design.encoding import as_frame, encode
from rerand.experiment import inputs
from rerand.inference.padding import SKEWED, third_moments

_SMALL = 50  # units or clusters
_NO_SPREAD = 1e-12  # of the largest outcome; a smaller standard deviation is what centring leaves of a constant
_HEAVY_TAILS = 2.2  # the mean absolute cube, which is 1.6 for a normal distribution


def from_pilot(y: Any, X: Any = None, *, clusters: Any = None, strata: Any = None, z: Any = None) -> dict[str, float]:
    """Arguments for `rerand.power`, `sample_size` and `minimum_detectable_effect`, estimated from earlier data.

    It gives `sd`; with covariates `X`, their number and adjusted `r2`; and with `clusters`, their mean size, its
    variation and the `icc`. With `strata` it gives their number and `strata_r2`, and `r2` is within them.
    If the pilot had arms, `z` takes their effects out. Rows without an outcome are left out.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> pilot = rerand.from_pilot(X[:, 0] + np.random.default_rng(1).normal(size=200), X)
    >>> sorted(pilot)
    ['n_covariates', 'r2', 'sd']
    >>> rerand.sample_size(effect=0.5, **pilot).n < rerand.sample_size(effect=0.5, sd=pilot["sd"]).n
    True
    """
    given = {"y": y, "X": X, "clusters": clusters, "strata": strata, "z": z}
    inputs.check_same_order({name: inputs.index_of(values) for name, values in given.items()})
    y = inputs.vector("y", y)
    n = len(y)
    seen = ~np.isnan(y)
    frame = as_frame(np.empty((n, 0)) if X is None else X)
    if len(frame) != n:
        raise RerandError(f"X has {len(frame)} rows, but y has {n} units.")
    arm = _codes("z", z, seen)
    if seen.sum() < arm.max(initial=0) + 4:
        raise RerandError(f"the pilot has only {seen.sum()} outcomes.")
    encoded = encode(frame[seen])
    arms = arm.max() + 1
    rounding = _NO_SPREAD * np.nanmax(np.abs(y))
    y = centre_within(arm, y[seen])
    x = encoded.matrix
    found = {"sd": float(np.sqrt(y @ y / (len(y) - arms)))}
    notes = list(encoded.notes)
    rows = len(y)
    if found["sd"] <= rounding:
        raise RerandError("the pilot's outcome never varies.")
    x = centre_within(arm, x)
    stratum = _codes("strata", strata, seen)
    if clusters is not None:
        cluster = _codes("clusters", clusters, seen)
        stratum = Observations.in_clusters(rows, cluster).to_units(stratum)
        found |= _of_clusters(y, cluster, arm)
        rows = cluster.max() + 1
        y = np.bincount(cluster, y)
        x = sums_by(cluster, x, rows)
    notes += _shape_notes(y)
    fitted = arms  # means, which each use a degree of freedom
    if strata is not None:
        fitted += stratum.max()
        found |= {"n_strata": int(stratum.max() + 1), "strata_r2": _between_strata(y, stratum, arms)}
        if clusters is not None:
            found["strata_r2"] = _of_people(found)
        y = centre_within(stratum, y)
        x = centre_within(stratum, x)
    if encoded.columns:
        basis = column_space(centre(x))
        if (free := rows - fitted - basis.shape[1]) < 2:
            raise RerandError(f"the pilot is too small to tell what {x.shape[1]} covariates explain; give fewer.")
        unexplained = (1 - np.sum((y @ basis) ** 2) / max(y @ y, rounding**2)) * (rows - fitted) / free
        found |= {"n_covariates": x.shape[1], "r2": float(np.clip(1 - unexplained, 0, 1))}
    if not seen.all():
        notes.append(f"{np.sum(~seen)} row(s) without an outcome were left out.")
    if rows < _SMALL:
        noun = "units" if clusters is None else "clusters"
        notes.append(f"With {rows} {noun} the pilot gives the variance only to within about ±{(8 / rows) ** 0.5:.0%}.")
    inputs.warn(notes)
    return found


def _between_strata(y: Array, stratum: Array, arms: int) -> float:
    """The adjusted share of the variance, which noise alone would leave at 0."""
    free = len(y) - arms - stratum.max()
    within = centre_within(stratum, y)
    if free < 2 or not within.any():
        raise RerandError(f"the pilot's {stratum.max() + 1} strata leave too little within them to tell their worth.")
    return float(max(1 - (within @ within / free) / (y @ y / (len(y) - arms)), 0))


def _of_people(found: dict[str, float]) -> float:
    """The share of a person's variance between strata, from that of a cluster's total."""
    icc = found["icc"]
    of_a_total = icc + (1 - icc) / found["cluster_size"] / (1 + found["cluster_size_cv"] ** 2)
    return min(found["strata_r2"] * of_a_total, icc)


def _shape_notes(y: Array) -> list[str]:
    """`y` has a centred value for each assignment unit."""
    skewness, tails = third_moments(y)
    by_chance = 2 * (6 / len(y)) ** 0.5  # two standard errors of a normal sample's skewness
    if skewness <= max(SKEWED, by_chance) and tails <= _HEAVY_TAILS:
        return []
    return [
        f"The pilot's outcome is far from normal, with a skewness of {skewness:.1f}, and power is worked out for a "
        "normal one. The test allows for skew and rare events, which can cost 0.1 of power, and more with unequal "
        "arms. To check a plan, add its effect to the pilot's outcomes and analyse them under many assignments."
    ]


def _codes(name: str, values: Any, seen: Array) -> Array:
    if values is None:
        return np.zeros(seen.sum(), dtype=int)
    if np.ndim(values) != 1 or len(values) != len(seen):
        raise RerandError(f"{name} must have a label for each of the {len(seen)} units.")
    return inputs.codes_of(name, pd.Series(values)[seen], seen.sum())[0]


def _of_clusters(y: Array, cluster: Array, arm: Array) -> dict[str, float]:
    """The intraclass correlation is the analysis of variance's. `y` has lost its arms' means."""
    sizes = np.bincount(cluster)
    n = len(y)
    cells = pd.crosstab(cluster, arm).to_numpy()
    arms = cells.shape[1]
    between_df = len(sizes) - (arms if np.count_nonzero(cells) == len(sizes) else 1)
    if between_df < 3 or n - arms - between_df < 1:
        raise RerandError(f"the pilot's {len(sizes)} clusters, of {n} units in all, are too few or too small to tell.")
    within = np.sum(centre_within(cluster, y) ** 2) / (n - arms - between_df)
    between = np.sum(np.bincount(cluster, y) ** 2 / sizes) / between_df
    shared = max(between - within, 0) * between_df / (n - np.sum(cells**2 / cells.sum(axis=0)))
    return {
        "cluster_size": float(sizes.mean()),
        "cluster_size_cv": float(sizes.std() / sizes.mean()),
        "icc": float(shared / (shared + within)),
    }
