"""The design of one experiment."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._files import write_text
from rerand._types import Array, Progress
from rerand.design.arms import Arms, control_first, key_of
from rerand.design.encoding import as_frame
from rerand.design.split_plot import SplitPlot
from rerand.design.thresholds import default_acceptance
from rerand.experiment import inputs
from rerand.experiment.design import arm_sizes, matched, probabilities, rerandomization, saving
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.balance import balance_table
from rerand.experiment.design.groups import Layout, Matching, check_new_clusters, split_plot
from rerand.experiment.design.parts import Parts, PreviousWave
from rerand.experiment.display import Rows, Tabular
from rerand.experiment.records import table_matching
from rerand.experiment.records.design_file import DesignFile

_LEAST_UNITS = 4  # two in each of two arms
_MOST_CELLS = 2_000_000_000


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
    match : bool
        Form sets of similar units, within any strata, and permute the arms within each set. With equal arms a set
        has one unit for each. `sets` gives their numbers. For no rerandomization on top, give criterion="complete".
    rounding : str
        With strata: total keeps the arms' totals exact, and stratum gives each stratum its nearest share.
    whole_plots, whole_plot_factors : a label per unit; some of `factors`
        A split plot: these factors go to whole plots, and the others to the units within each.
    after : (Design, z)
        The previous wave's design and assignment. X then has the new units only.
    criterion : str
        mahalanobis, squares, kernel, euclidean, ridge, pca, tiers, effect_tiers, every_pair, against_control,
        quadratic, bayesian, pvalue or complete.
    acceptance : float
        The share of assignments to accept: 0.01, or 0.1 with fewer than 40 clusters or whole plots.
        A small matched design accepts more.
    threshold : str or float
        auto, chi2 or monte_carlo, each aiming at `acceptance`, or the bound itself.
    sampler : str
        rejection, mirror, best, pair_switching, local_search or enumeration.
    missing_indicators : str
        auto, which leaves out those that could bar a unit from an arm, or all.
    **options
        For the criterion and the sampler, such as `components=3` or `candidates=1000`.

    Attributes
    ----------
    n, n_treated, arms, factors
        The number of units; how many units or clusters are outside the control; and the arms' and factors' names.
    criterion, acceptance, sampler, thresholds
        The balance rule that is used, with its bounds.
    columns
        The covariates after dummy coding.
    assignment
        What the design file recorded, if the design was loaded from one.
    notes
        Whatever was dropped, filled in or approximated.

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
        match: bool = False,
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
        index = inputs.index_of(X)
        frame, groups = _without_group_columns(
            as_frame(X), {"strata": strata, "clusters": clusters, "whole_plots": whole_plots}
        )
        inputs.check_same_order({"X": index} | {name: inputs.index_of(given) for name, given in groups.items()})
        before = _previous_wave(after)
        if before and arms is None and factors is None:
            arms, factors = _as_before(before.parts.layout, n_treated)
        sizes = arm_sizes.ArmOptions(n_treated, arms, inputs.names(factors), control, rounding)
        matching = matched.to_match_on(frame, before) if check.flag("match", match) else None
        layout = _layout(len(frame), sizes, groups, inputs.names(whole_plot_factors), bool(before), matching)

        rate = default_acceptance(layout.base.groups) if acceptance is None else acceptance
        rule = rerandomization.RuleOptions(criterion, rate, threshold, sampler, missing_indicators, options)
        if matching:
            rule = matched.rule_for(rule, matching, layout, has_default_acceptance=acceptance is None)
        if before:
            check_new_clusters(layout.clusters, before.parts.clusters_so_far)
            earlier = before.parts.mechanism
            mechanism, notes = rerandomization.later_wave(frame, index, layout.base, rule, earlier, before.z)
        else:
            mechanism, notes = rerandomization.single_wave(frame, index, layout.base, rule)
        group_columns = {name: inputs.column_names(given) for name, given in groups.items()}
        self._parts = Parts(frame, layout, group_columns, rule, before, mechanism)

        self.n = len(frame)
        self.n_treated = self._parts.n_treated
        self.arms = layout.base.arms.names
        self.factors = layout.base.arms.factors
        self.criterion = rule.criterion
        self.acceptance = rule.acceptance
        self.sampler = rule.sampler
        self.columns = tuple(mechanism.encoded.columns)
        self.thresholds = mechanism.thresholds
        self.assignment: Array | None = None  # what a loaded file recorded
        self.notes = (*dict.fromkeys(layout.notes), *notes)
        inputs.warn(self.notes)

    def __repr__(self) -> str:
        sizes = f"n_treated={self.n_treated}" if len(self.arms) == 2 else f"arms={self.arms}"
        return f"Design(n={self.n}, {sizes}, criterion={self.criterion!r}, sampler={self.sampler!r})"

    def _rows(self) -> Rows:
        base = self._parts.layout.base
        units = f"{self.n}"
        if base.groups:
            units += f" in {base.groups} {base.group_noun}s"
        if self.sets is not None:
            units += f", {len(base.counts)} matched sets"
        elif len(base.counts) > 1 and not isinstance(base, SplitPlot):
            units += f", {len(base.counts)} strata"
        if self._parts.before:
            units += f", after {len(self._parts.before.z)} in earlier waves"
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

    @property
    def sets(self) -> Array | None:
        """Each unit's matched set, if there are any. They are numbered from 1, and a later wave's follow on."""
        layout = self._parts.layout
        if layout.matched_within is None:
            return None
        return self._parts.sets_so_far - len(layout.strata) + 1 + layout.base.stratum_of_people

    def to_frame(self) -> pd.DataFrame:
        """How many units, or clusters, of each stratum go to each arm. For a split plot, how many on average."""
        return self._parts.layout.to_frame()

    def draw(self, size: int | None = None, *, rng: inputs.Seed = None, progress: Progress | None = None) -> Array:
        """One vector of codes into `arms`, or `size` of them as rows. `progress` is called with 1 after each."""
        count = 1 if size is None else check.integer("size", size, 1, _MOST_CELLS // self.n)
        z = np.empty((count, self.n), dtype=np.int8)
        for index, row in enumerate(self._parts.mechanism.draws(count, inputs.generator(rng))):
            z[index] = self._parts.layout.base.people.from_units(row)
            if progress:
                progress(1)
        return z[0].astype(int) if size is None else z

    def probabilities(self, draws: int = 10_000, *, rng: inputs.Seed = 0) -> Array:
        """Each unit's chance of each arm, as a row.

        They are exact with equal arms, without rerandomization, and where assignments are few enough to list.
        Otherwise they are shares of `draws` assignments.
        """
        draws = check.integer("draws", draws, 1)
        generator = inputs.generator(rng)
        found = probabilities.exact(self._parts.mechanism)
        if found is None:
            found = probabilities.simulated(self._parts.mechanism, draws, generator)
        return self._parts.layout.base.people.from_units(found.T).T.copy()

    def accepts(self, z: Any) -> bool:
        """Whether `z` has the right arm sizes and meets the criterion. The `best` sampler has no bound."""
        return self._parts.mechanism.accepts(self._parts.everyones_codes(z))

    def balance(self, z: Any) -> pd.DataFrame:
        """Each encoded covariate's mean in each arm, weighted as the estimates are, with earlier waves included.

        `standardized_difference` is in whole-sample standard deviations: treated less control, or with more
        arms the widest gap between any two.
        """
        return balance_table(self._parts.mechanism, self._parts.everyones_codes(z))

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
        if Path(path).exists() and not overwrite:
            raise RerandError(f"{Path(path)} already exists. Choose another name, or give overwrite=True.")
        seed = None if seed is None else check.integer("seed", seed, 0)
        codes = self._assignment_to_record(z, seed)
        ids = saving.checked_ids(ids, ids_of(self), self._parts)
        write_text(Path(path), saving.record_of(self._parts, codes, seed, ids, treatment).as_json())

    def _assignment_to_record(self, z: Any, seed: int | None) -> Array | None:
        if seed is not None:
            codes = self._parts.drawn_by(seed)
            if z is not None and (self._parts.everyones_codes(z) != codes).any():
                raise RerandError(f"seed {seed} does not give z; leave one of them out.")
            return codes
        if z is None and self.assignment is None:
            return None
        codes = self._parts.everyones_codes(self.assignment if z is None else z)
        if not self._parts.mechanism.accepts(codes):
            raise RerandError("z cannot have come from this design, so it was not saved.")
        return codes

    @classmethod
    def load(cls, path: str | os.PathLike[str], X: Any) -> "Design":
        """The design in a file, with what it recorded as `assignment`.

        X has the covariates, with the units in the design's order and earlier waves first. Other columns are ignored.
        """
        record = DesignFile.read(Path(path))
        covariates = table_matching.covariates_in_frame(record, as_frame(X))
        index = inputs.index_of(X)
        return rebuild(record, covariates if index is None else covariates.set_axis(index))


def rebuild(record: DesignFile, frame: pd.DataFrame) -> Design:
    """The design in a file. `frame` has everyone's covariates, earlier waves first."""
    after = rebuild(record.earlier, frame.iloc[: record.first]) if record.earlier else None
    design = Design(frame.iloc[record.first :], after=after, **record.arguments())
    if record.structure:
        if design._parts.layout.base.counts.tolist() != record.structure.counts:
            raise RerandError("the design file is damaged: its counts do not fit its strata.")
        # Matched sets come back as strata, so that they owe nothing to the version of the library that found them.
        layout = replace(design._parts.layout, matched_within=record.structure.matched_within)
        design._parts = replace(design._parts, layout=layout)
        design._parts.group_columns.update(record.structure.columns)
    design.assignment = None if record.assignment is None else record.z[record.first :]
    if record.ids:
        design._parts = replace(design._parts, ids=record.labels)
    return design


def parts_of(design: Design) -> Parts:
    return design._parts


def mechanism_of(design: Design) -> Mechanism:
    return design._parts.mechanism


def ids_of(design: Design) -> pd.Series | None:
    """Those of its file, or X's index if that has a name."""
    if design._parts.ids is not None:
        return design._parts.ids.to_series()
    index = mechanism_of(design).index
    return index.to_series() if index is not None and index.name is not None and index.is_unique else None


def _layout(
    n: int,
    sizes: arm_sizes.ArmOptions,
    groups: dict[str, Any],
    whole_plot_factors: list[str] | None,
    is_later_wave: bool,
    matching: Matching | None,
) -> Layout:
    check.choice("rounding", sizes.rounding, ("total", "stratum"))
    if n < _LEAST_UNITS and not is_later_wave:
        raise RerandError(f"an experiment needs at least {_LEAST_UNITS} units, not {n}.")
    if groups["whole_plots"] is None and whole_plot_factors is None:
        least = 1 if is_later_wave else 2
        layout = arm_sizes.planned(n, sizes, groups["strata"], groups["clusters"], least, matching)
    elif matching:
        raise RerandError("match is not supported in a split plot.")
    elif any(given is not None for given in (sizes.n_treated, sizes.arms, groups["strata"], groups["clusters"])):
        raise RerandError("a split plot with strata, clusters or unequal arms is not supported.")
    else:
        layout = split_plot(n, sizes.factors, groups["whole_plots"], whole_plot_factors)
        if sizes.control is not None:
            control_first(None, sizes.factors, sizes.control)  # refuses any but the factorial's own
    _check_names_against_codes(layout.base.arms)
    return layout


def _without_group_columns(frame: pd.DataFrame, groups: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Columns that name strata or clusters are not covariates."""
    named = {kind: inputs.columns_named(kind, given, frame) for kind, given in groups.items()}
    covariates = frame.drop(columns=[name for names in named.values() for name in names or []])
    return covariates, {kind: frame[names] if (names := named[kind]) else given for kind, given in groups.items()}


def _previous_wave(after: Any) -> PreviousWave | None:
    if after is None:
        return None
    if isinstance(after, Design):
        after = after, after.assignment
    if not (isinstance(after, tuple | list) and len(after) == 2 and isinstance(after[0], Design)) or after[1] is None:
        raise RerandError("after must be the previous wave's design and its assignment, as in after=(design, z).")
    parts = parts_of(after[0])
    z = parts.everyones_codes(after[1])
    if not parts.mechanism.accepts(z):
        raise RerandError("the assignment in `after` cannot have come from that design.")
    return PreviousWave(parts, z)


def _as_before(earlier: Layout, n_treated: Any) -> tuple[Any, list[str] | None]:
    """A wave's default arms and factors: the previous wave's, in the same shares."""
    totals = earlier.to_frame().sum()
    if earlier.matched_within:  # those of its usual set, which leftover units do not disturb
        totals[:] = earlier.to_frame().value_counts().index[0]
    is_even = totals.max() - totals.min() <= (0 if earlier.matched_within else 1)
    arms = list(totals.index) if is_even or n_treated is not None else (totals / totals.sum()).to_dict()
    return arms, list(earlier.base.arms.factors) or None


def _check_names_against_codes(arms: Arms) -> None:
    keys = list(map(key_of, arms.names))
    codes = list(range(len(arms)))
    if set(keys) == set(codes) and keys != codes:
        raise RerandError("arms named by the numbers from 0 must come in order, or names and codes would be confused.")
