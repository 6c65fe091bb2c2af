"""The design of one experiment."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._types import Array, Progress
from rerand.design.arms import Arms, control_first, key_of
from rerand.design.encoding import as_frame
from rerand.design.split_plot import SplitPlot
from rerand.design.thresholds import default_acceptance
from rerand.experiment import inputs, labels
from rerand.experiment.design import arm_sizes, probabilities, rerandomization
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.balance import balance_table
from rerand.experiment.display import Rows, Tabular

_MOST_CELLS = 2_000_000_000


@dataclass(frozen=True)
class Parts:
    """What a design was made from, for its file. `before` is the previous wave, and everyone's assignment so far."""

    frame: pd.DataFrame
    layout: arm_sizes.Layout
    group_columns: dict[str, list[str]]
    rule: rerandomization.RuleOptions
    before: "tuple[Design, Array] | None"
    assembled: rerandomization.Assembled


class Design(Tabular):
    """A way of assigning units to arms so that their covariates balance.

    Parameters
    ----------
    X : array or DataFrame
        A row per unit. Categories are dummy-coded, missing values get an indicator, and constant or collinear
        columns are dropped; `notes` says which.
    n_treated : int, float or mapping
        For two arms: the count or share to treat, overall or by stratum. By default half, rounded down.
    arms : int, names, or mapping
        How many arms, their names, or each one's count or share. The first is the control. A mapping from
        strata to such mappings gives each stratum its own. With clusters, counts are of clusters.
    control : name
        The arm that is the control, if not the first. It moves to the front of `arms`, and gets the code 0.
    factors : names
        K factors make the 2^K arms of a factorial.
    strata, clusters : a label per unit, or names of columns of X
        Arms are permuted within each stratum, and a cluster's units share an arm.
    rounding : str
        With strata: total keeps the arms' totals exact, and stratum gives each stratum its nearest share.
    whole_plots, whole_plot_factors : a label per unit; some of `factors`
        A split plot: these factors go to whole plots, and the others to the units within each.
    after : (Design, z)
        The previous wave's design and assignment. X then has the new units only.
    criterion : str
        mahalanobis, euclidean, ridge, pca, tiers, effect_tiers, every_pair, against_control, quadratic,
        bayesian, pvalue or complete.
    acceptance : float
        The share of assignments to accept: 0.01, or 0.1 with fewer than 40 clusters or whole plots.
    threshold : str or float
        auto, chi2 or monte_carlo, each aiming at `acceptance`, or the bound itself.
    sampler : str
        rejection, mirror, best, pair_switching, local_search or enumeration.
    missing_indicators : str
        auto, which leaves out those that could bar a unit from an arm, or all.
    **options
        For the criterion and the sampler, such as `components=3` or `candidates=1000`.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> X = np.random.default_rng(0).normal(size=(120, 3))
    >>> design = rerand.Design(X, arms={"control": 60, "cash": 30, "training": 30}, strata=np.arange(120) % 2)
    >>> z = design.draw(rng=1)
    >>> np.bincount(z).tolist(), design.accepts(z)
    ([60, 30, 30], True)
    """

    def __init__(
        self,
        X: Any,
        n_treated: float | Mapping[Any, float] | None = None,
        *,
        arms: Any = None,
        control: Any = None,
        factors: Sequence[str] | None = None,
        strata: Any = None,
        clusters: Any = None,
        rounding: str = "total",
        whole_plots: Any = None,
        whole_plot_factors: Sequence[str] | None = None,
        after: "tuple[Design, Any] | Design | None" = None,
        criterion: str = "mahalanobis",
        acceptance: float | None = None,
        threshold: str | float | Sequence[float] = "auto",
        sampler: str = "rejection",
        missing_indicators: str = "auto",
        **options: Any,
    ) -> None:
        frame, index = as_frame(X), inputs.index_of(X)
        frame, groups = _without_group_columns(
            frame, {"strata": strata, "clusters": clusters, "whole_plots": whole_plots}
        )
        inputs.check_same_order({"X": index} | {name: inputs.index_of(given) for name, given in groups.items()})
        self.n, before = len(frame), _previous_wave(after)
        factors, whole_plot_factors = inputs.names(factors), inputs.names(whole_plot_factors)
        if before and arms is None and factors is None:
            arms, factors = _as_before(before[0], n_treated)
        check.choice("rounding", rounding, ("total", "stratum"))
        if self.n < 4 and not before:
            raise RerandError(f"an experiment needs at least 4 units, not {self.n}.")
        if whole_plots is None and whole_plot_factors is None:
            least = 1 if before else 2
            planned = arm_sizes.planned(
                self.n,
                n_treated,
                arms,
                factors,
                groups["strata"],
                groups["clusters"],
                least,
                control=control,
                rounding=rounding,
            )
        elif any(given is not None for given in (n_treated, arms, strata, clusters)):
            raise RerandError("a split plot with strata, clusters or unequal arms is not supported.")
        else:
            planned = arm_sizes.split_plot(self.n, factors, groups["whole_plots"], whole_plot_factors)
            if control is not None:
                control_first(None, factors, control)  # refuses any but the factorial's own
        base = planned.base
        _check_names_against_codes(base.arms)
        self.acceptance = default_acceptance(base.groups) if acceptance is None else acceptance
        rule = rerandomization.RuleOptions(criterion, self.acceptance, threshold, sampler, missing_indicators, options)
        if before:
            earlier, z = before
            arm_sizes.check_new_clusters(planned.clusters, _clusters_so_far(earlier))
            assembled = rerandomization.later_wave(frame, index, base, rule, earlier._mechanism, z)
        else:
            assembled = rerandomization.single_wave(frame, index, base, rule)
        group_columns = {name: inputs.column_names(given) for name, given in groups.items()}
        self._parts = Parts(frame, planned, group_columns, rule, before, assembled)
        self._mechanism: Mechanism = assembled.mechanism

        self.arms, self.factors = base.arms.names, base.arms.factors
        self.n_treated = round(base.units - base.p[:, 0].sum())
        self.criterion, self.sampler = criterion, sampler
        self.columns = tuple(self._mechanism.encoded.columns)
        self.thresholds = assembled.thresholds
        self.assignment: Array | None = None  # what a loaded file recorded
        self._ids: pd.Series | None = None  # the same
        self.notes = (*dict.fromkeys(planned.notes), *assembled.notes)
        inputs.warn(self.notes)

    def __repr__(self) -> str:
        sizes = f"n_treated={self.n_treated}" if len(self.arms) == 2 else f"arms={self.arms}"
        return f"Design(n={self.n}, {sizes}, criterion={self.criterion!r}, sampler={self.sampler!r})"

    def _rows(self) -> Rows:
        base, units = self._parts.layout.base, f"{self.n}"
        if base.groups:
            units += f" in {base.groups} {base.group_noun}s"
        if len(base.counts) > 1 and not isinstance(base, SplitPlot):
            units += f", {len(base.counts)} strata"
        if self._parts.before:
            units += f", after {len(self._parts.before[1])} in earlier waves"
        sizes = listing((f"{name} {round(size, 1):.8g}" for name, size in self.to_frame().sum().items()), 16)
        bounds = listing(f"{bound:.4g}" for bound in dict.fromkeys(self.thresholds))
        has_bound = bounds and self.sampler != "best"
        return [
            ("Units", units),
            ("Arms", sizes + (" (clusters)" if base.cluster is not None else "")),
            ("Covariates", listing(self.columns, 10) or "none"),
            ("Criterion", f"{self.criterion} ≤ {bounds}" if has_bound else self.criterion),
            ("Sampler", self.sampler),
        ]

    def to_frame(self) -> pd.DataFrame:
        """How many units, or clusters, of each stratum go to each arm. For a split plot, how many on average."""
        base = self._parts.layout.base
        if isinstance(base, SplitPlot):
            return pd.DataFrame([base.p.sum(axis=0)], pd.Index(["all"], name="stratum"), self.arms)
        return pd.DataFrame(base.counts, pd.Index(self._parts.layout.strata, name="stratum"), self.arms, copy=True)

    def draw(self, size: int | None = None, *, rng: inputs.Seed = None, progress: Progress | None = None) -> Array:
        """One vector of codes into `arms`, or `size` of them as rows. `progress` is called with 1 after each."""
        count = 1 if size is None else check.integer("size", size, 1, _MOST_CELLS // self.n)
        z = np.empty((count, self.n), dtype=np.int8)
        for index, row in enumerate(self._mechanism.draws(count, inputs.generator(rng))):
            z[index] = self._parts.layout.base.of_people(row)
            if progress:
                progress(1)
        return z[0].astype(int) if size is None else z

    def probabilities(self, draws: int = 10_000, *, rng: inputs.Seed = 0) -> Array:
        """Each unit's chance of each arm, as a row.

        They are exact with equal arms, without rerandomization, and where assignments are few enough to list.
        Otherwise they are shares of `draws` assignments.
        """
        draws, generator = check.integer("draws", draws, 1), inputs.generator(rng)
        found = probabilities.exact(self._mechanism)
        if found is None:
            found = probabilities.simulated(self._mechanism, draws, generator)
        return self._parts.layout.base.of_people(found.T).T.copy()

    def accepts(self, z: Any) -> bool:
        """Whether `z` has the right arm sizes and meets the criterion. The `best` sampler has no bound."""
        return self._mechanism.accepts(everyones_codes(self, z))

    def balance(self, z: Any) -> pd.DataFrame:
        """Each encoded covariate's mean in each arm, weighted as the estimates are, with earlier waves included.

        `standardized_difference` is in whole-sample standard deviations: treated less control, or with more
        arms the widest gap between any two.
        """
        return balance_table(self._mechanism, everyones_codes(self, z))

    def save(
        self,
        path: str | os.PathLike[str],
        z: Any = None,
        *,
        seed: int | None = None,
        ids: Any = None,
        treatment: str = "treatment",
        overwrite: bool = False,
    ) -> None:
        """Write the design file that `rerand design` writes. It holds fingerprints of X, not X.

        Record the assignment `z`, or the `seed` that `draw` was given, which lets `rerand audit` redraw it.
        `ids`, a named Series, let the commands match rows in any order; by default X's index, if it has a name.
        `treatment` is the column in which they look for the arms.
        """
        from rerand.experiment import saving  # which builds designs

        saving.save(self, path, z, seed, ids, treatment, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str], X: Any) -> "Design":
        """The design in a file, with what it recorded as `assignment`.

        X has the covariates, with the units in the design's order and earlier waves first. Other columns are ignored.
        """
        from rerand.experiment.design import saving

        return saving.load(path, X)


def mechanism_of(design: Design) -> Mechanism:
    return design._mechanism


def ids_of(design: Design) -> pd.Series | None:
    """Those of its file, or X's index if that has a name."""
    index = design._mechanism.index
    if design._ids is None and index is not None and index.name is not None and index.is_unique:
        return index.to_series()
    return design._ids


def remember_file(design: Design, z: Array | None, ids: pd.Series | None, group_columns: dict[str, list[str]]) -> None:
    design.assignment, design._ids = z, ids
    design._parts.group_columns.update(group_columns)


def parts_of(design: Design) -> Parts:
    return design._parts


def everyones_codes(design: Design, z: Any) -> Array:
    """A later wave's assignment may come with or without the earlier waves'."""
    mechanism = design._mechanism
    codes = labels.assignment(z, mechanism.base.arms)
    if design._parts.before and len(codes) == design.n:
        return np.concatenate([design._parts.before[1], codes])
    if len(codes) != mechanism.base.people:
        raise RerandError(f"z has {len(codes)} units, but the design has {design.n}.")
    inputs.check_same_order({"the design's X": mechanism.index, "z": inputs.index_of(z)})
    return codes


def _without_group_columns(frame: pd.DataFrame, groups: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Columns that name strata or clusters are not covariates."""
    named = {kind: inputs.columns_named(kind, given, frame) for kind, given in groups.items()}
    covariates = frame.drop(columns=[name for names in named.values() for name in names or []])
    return covariates, {kind: frame[names] if (names := named[kind]) else given for kind, given in groups.items()}


def _previous_wave(after: Any) -> tuple[Design, Array] | None:
    if after is None:
        return None
    if isinstance(after, Design):
        after = after, after.assignment
    if not (isinstance(after, tuple | list) and len(after) == 2 and isinstance(after[0], Design)) or after[1] is None:
        raise RerandError("after must be the previous wave's design and its assignment, as in after=(design, z).")
    z = everyones_codes(*after)
    if not after[0]._mechanism.accepts(z):
        raise RerandError("the assignment in `after` cannot have come from that design.")
    return after[0], z


def _clusters_so_far(design: Design) -> list[str]:
    before = design._parts.before
    return [*(_clusters_so_far(before[0]) if before else []), *design._parts.layout.clusters]


def _as_before(earlier: Design, n_treated: Any) -> tuple[Any, list[str] | None]:
    """A wave's default arms and factors: the previous wave's, in the same shares."""
    totals = earlier.to_frame().sum()
    is_even = totals.max() - totals.min() <= 1
    arms = list(earlier.arms) if is_even or n_treated is not None else (totals / totals.sum()).to_dict()
    return arms, list(earlier.factors) or None


def _check_names_against_codes(arms: Arms) -> None:
    keys, codes = list(map(key_of, arms.names)), list(range(len(arms)))
    if set(keys) == set(codes) and keys != codes:
        raise RerandError("arms named by the numbers from 0 must come in order, or names and codes would be confused.")
