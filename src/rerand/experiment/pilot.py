"""What a pilot's data say about the inputs of a power calculation."""

from typing import Any

import numpy as np

from rerand._columns import centre, centre_within, column_space, sums_by
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.encoding import as_frame, encode
from rerand.experiment import inputs, labels

_SMALL = 50  # units or clusters


def from_pilot(y: Any, X: Any = None, *, clusters: Any = None, z: Any = None) -> dict[str, float]:
    """Arguments for `rerand.power`, `sample_size` and `minimum_detectable_effect`, estimated from earlier data.

    It gives `sd`; with covariates `X`, their number and adjusted `r2`; and with `clusters`, their mean size, its
    variation and the `icc`. If the pilot had arms, `z` takes their effects out. Rows without an outcome are left out.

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
    inputs.check_same_order(
        {name: inputs.index_of(v) for name, v in {"y": y, "X": X, "clusters": clusters, "z": z}.items()}
    )
    y = inputs.vector("y", y)
    n, seen = len(y), ~np.isnan(y)
    frame = as_frame(np.empty((n, 0)) if X is None else X)
    if len(frame) != n:
        raise RerandError(f"X has {len(frame)} rows, but y has {n} units.")
    arm = _codes("z", z, seen)
    if seen.sum() < arm.max(initial=0) + 4:
        raise RerandError(f"the pilot has only {seen.sum()} outcomes.")
    encoded, arms = encode(frame[seen]), arm.max() + 1
    y, x = centre_within(arm, y[seen]), encoded.matrix
    found, notes, rows = {"sd": float(np.sqrt(y @ y / (len(y) - arms)))}, list(encoded.notes), len(y)
    if found["sd"] == 0:
        raise RerandError("the pilot's outcome never varies.")
    x = centre_within(arm, x)
    if clusters is not None:
        cluster = _codes("clusters", clusters, seen)
        found |= _of_clusters(y, cluster)
        rows = cluster.max() + 1
        y, x = np.bincount(cluster, y), sums_by(cluster, x, rows)
    if encoded.columns:
        basis = column_space(centre(x))
        if (free := rows - arms - basis.shape[1]) < 2:
            raise RerandError(f"the pilot is too small to tell what {x.shape[1]} covariates explain; give fewer.")
        unexplained = (1 - np.sum((y @ basis) ** 2) / (y @ y)) * (rows - arms) / free
        found |= {"n_covariates": x.shape[1], "r2": float(np.clip(1 - unexplained, 0, 1))}
    if not seen.all():
        notes.append(f"{np.sum(~seen)} row(s) without an outcome were left out.")
    if rows < _SMALL:
        noun = "units" if clusters is None else "clusters"
        notes.append(f"With {rows} {noun} the pilot gives the variance only to within about ±{(8 / rows) ** 0.5:.0%}.")
    inputs.warn(notes)
    return found


def _codes(name: str, values: Any, seen: Array) -> Array:
    codes = np.zeros(len(seen), dtype=int) if values is None else labels.codes_of(name, values, len(seen))[0]
    return np.unique(codes[seen], return_inverse=True)[1]


def _of_clusters(y: Array, cluster: Array) -> dict[str, float]:
    """The intraclass correlation is the analysis of variance's."""
    sizes, n = np.bincount(cluster), len(y)
    if not 4 <= len(sizes) < n:
        raise RerandError(
            f"the pilot has {len(sizes)} clusters of {n} units; it needs at least 4, not all of one unit."
        )
    within = np.sum(centre_within(cluster, y) ** 2) / (n - len(sizes))
    between = np.sum(np.bincount(cluster, y) ** 2 / sizes) / (len(sizes) - 1)
    shared = max(between - within, 0) * (len(sizes) - 1) / (n - sizes @ sizes / n)
    return {
        "cluster_size": float(sizes.mean()),
        "cluster_size_cv": float(sizes.std() / sizes.mean()),
        "icc": float(shared / (shared + within)),
    }
