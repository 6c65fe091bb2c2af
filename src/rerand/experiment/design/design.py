"""The design of one experiment, and its record in a design file."""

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
from rerand._version import __version__
from rerand.design.arms import Arms, control_first, key_of
from rerand.design.encoding import as_frame, typed
from rerand.design.split_plot import SplitPlot
from rerand.design.thresholds import default_acceptance
from rerand.experiment import inputs
from rerand.experiment.design import arm_sizes, table_matching
from rerand.experiment.design.design_file import Covariate, DesignFile, Structure, as_digits
from rerand.experiment.design.groups import Groups, Matching, check_new_clusters, split_plot
from rerand.experiment.design.mechanism import Mechanism, balance_table, exact_probabilities, simulated_probabilities
from rerand.experiment.design.rerandomization import (
    RuleOptions,
    later_wave,
    rule_after_matching,
    single_wave,
    to_match_on,
)
from rerand.experiment.display import Rows, Tabular
from rerand.tables.table import Table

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
        frame, labels = _without_group_columns(
            as_frame(X), {"strata": strata, "clusters": clusters, "whole_plots": whole_plots}
        )
        inputs.check_same_order({"X": index} | {name: inputs.index_of(given) for name, given in labels.items()})
        before, earlier_z = _previous_wave(after)
        earlier = before._mechanism if before else None
        if before and arms is None and factors is None:
            arms, factors = _as_before(before._groups, n_treated)
        sizes = arm_sizes.ArmOptions(n_treated, arms, inputs.names(factors), control, rounding)
        self._earlier_sets: int = before._earlier_sets + len(before._groups.matched_within or []) if before else 0
        matching = to_match_on(frame, earlier, 1 + self._earlier_sets) if check.flag("match", match) else None
        groups = _groups(len(frame), sizes, labels, inputs.names(whole_plot_factors), bool(before), matching)

        rate = default_acceptance(groups.base.groups) if acceptance is None else acceptance
        rule = RuleOptions(criterion, rate, threshold, sampler, missing_indicators, options)
        if matching:
            rule = rule_after_matching(rule, matching, groups, has_default_acceptance=acceptance is None)
        if earlier:
            check_new_clusters(groups.clusters, earlier.clusters)
            mechanism, notes = later_wave(frame, index, groups.base, rule, earlier, earlier_z)
        else:
            mechanism, notes = single_wave(frame, index, groups.base, rule)
        self._mechanism: Mechanism = replace(
            mechanism,
            strata=[*(earlier.strata if earlier else []), *groups.strata],
            clusters=[*(earlier.clusters if earlier else []), *groups.clusters],
            group_columns={name: inputs.column_names(given) for name, given in labels.items()},
        )
        self._before = before
        self._frame = frame  # like the next two, it is the newest wave's
        self._groups: Groups = groups
        self._rule = rule

        self.n = len(frame)
        self.n_treated = round(groups.base.units - groups.base.p[:, 0].sum())
        self.arms = groups.base.arms.names
        self.factors = groups.base.arms.factors
        self.criterion = rule.criterion
        self.acceptance = rule.acceptance
        self.sampler = rule.sampler
        self.columns = tuple(mechanism.encoded.columns)
        self.thresholds = mechanism.thresholds
        self.assignment: Array | None = None  # what a loaded file recorded
        self.notes = (*dict.fromkeys(groups.notes), *notes)
        inputs.warn(self.notes)

    def __repr__(self) -> str:
        sizes = f"n_treated={self.n_treated}" if len(self.arms) == 2 else f"arms={self.arms}"
        return f"Design(n={self.n}, {sizes}, criterion={self.criterion!r}, sampler={self.sampler!r})"

    def _rows(self) -> Rows:
        base = self._groups.base
        units = f"{self.n}"
        if base.groups:
            units += f" in {base.groups} {base.group_noun}s"
        if self.sets is not None:
            units += f", {len(base.counts)} matched sets"
        elif len(base.counts) > 1 and not isinstance(base, SplitPlot):
            units += f", {len(base.counts)} strata"
        if self._before:
            units += f", after {len(self._mechanism.earlier_people)} in earlier waves"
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
        if self._groups.matched_within is None:
            return None
        return self._earlier_sets + 1 + self._groups.base.stratum_of_people

    def to_frame(self) -> pd.DataFrame:
        """How many units, or clusters, of each stratum go to each arm. For a split plot, how many on average."""
        return self._groups.to_frame()

    def draw(self, size: int | None = None, *, rng: inputs.Seed = None, progress: Progress | None = None) -> Array:
        """One vector of codes into `arms`, or `size` of them as rows. `progress` is called with 1 after each."""
        count = 1 if size is None else check.integer("size", size, 1, _MOST_CELLS // self.n)
        z = np.empty((count, self.n), dtype=np.int8)
        for index, row in enumerate(self._mechanism.draws(count, inputs.generator(rng))):
            z[index] = self._groups.base.people.from_units(row)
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
        found = exact_probabilities(self._mechanism)
        if found is None:
            found = simulated_probabilities(self._mechanism, draws, generator)
        return self._groups.base.people.from_units(found.T).T.copy()

    def accepts(self, z: Any) -> bool:
        """Whether `z` has the right arm sizes and meets the criterion. The `best` sampler has no bound."""
        return self._mechanism.accepts(self._mechanism.everyones_codes(z))

    def balance(self, z: Any) -> pd.DataFrame:
        """Each encoded covariate's mean in each arm, weighted as the estimates are, with earlier waves included.

        `standardized_difference` is in whole-sample standard deviations: treated less control, or with more
        arms the widest gap between any two.
        """
        return balance_table(self._mechanism, self._mechanism.everyones_codes(z))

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
        ids = _checked_ids(ids, self._mechanism)
        write_text(Path(path), record_of(self, codes, seed, ids, treatment).as_json())

    def _assignment_to_record(self, z: Any, seed: int | None) -> Array | None:
        if seed is not None:
            codes = self._mechanism.drawn_by(seed)
            if z is not None and (self._mechanism.everyones_codes(z) != codes).any():
                raise RerandError(f"seed {seed} does not give z; leave one of them out.")
            return codes
        if z is None and self.assignment is None:
            return None
        codes = self._mechanism.everyones_codes(self.assignment if z is None else z)
        if not self._mechanism.accepts(codes):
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
        if design._groups.base.counts.tolist() != record.structure.counts:
            raise RerandError("the design file is damaged: its counts do not fit its strata.")
        # Matched sets come back as strata, so that they owe nothing to the version of the library that found them.
        design._groups.matched_within = record.structure.matched_within
        design._mechanism.group_columns.update(record.structure.columns)
    design.assignment = None if record.assignment is None else record.z[record.first :]
    if record.ids:
        design._mechanism = replace(design._mechanism, ids=record.labels)
    return design


def check_drawn(design: Design, record: DesignFile, z: Array) -> None:
    """That each wave's seed redraws its recorded assignment."""
    if record.seed is not None and (design._mechanism.drawn_by(record.seed) != z).any():
        raise RerandError(f"seed {record.seed} does not give the assignment that the design file records.")
    if not design._mechanism.accepts(z):
        raise RerandError("the design does not accept the assignment that its file records.")
    if record.earlier and design._before:
        check_drawn(design._before, record.earlier, z[: record.first])


def mechanism_of(design: Design) -> Mechanism:
    return design._mechanism


def _groups(
    n: int,
    sizes: arm_sizes.ArmOptions,
    labels: dict[str, Any],
    whole_plot_factors: list[str] | None,
    is_later_wave: bool,
    matching: Matching | None,
) -> Groups:
    check.choice("rounding", sizes.rounding, ("total", "stratum"))
    if n < _LEAST_UNITS and not is_later_wave:
        raise RerandError(f"an experiment needs at least {_LEAST_UNITS} units, not {n}.")
    if labels["whole_plots"] is None and whole_plot_factors is None:
        least = 1 if is_later_wave else 2
        groups = arm_sizes.planned(n, sizes, labels["strata"], labels["clusters"], least, matching)
    elif matching:
        raise RerandError("match is not supported in a split plot.")
    elif any(given is not None for given in (sizes.n_treated, sizes.arms, labels["strata"], labels["clusters"])):
        raise RerandError("a split plot with strata, clusters or unequal arms is not supported.")
    else:
        groups = split_plot(n, sizes.factors, labels["whole_plots"], whole_plot_factors)
        if sizes.control is not None:
            control_first(None, sizes.factors, sizes.control)  # refuses any but the factorial's own
    _check_names_against_codes(groups.base.arms)
    return groups


def _without_group_columns(frame: pd.DataFrame, groups: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Columns that name strata or clusters are not covariates."""
    named = {kind: inputs.columns_named(kind, given, frame) for kind, given in groups.items()}
    covariates = frame.drop(columns=[name for names in named.values() for name in names or []])
    return covariates, {kind: frame[names] if (names := named[kind]) else given for kind, given in groups.items()}


def _previous_wave(after: Any) -> tuple[Design | None, Array]:
    """With everyone's assignment so far."""
    if after is None:
        return None, np.zeros(0, dtype=np.int8)
    if isinstance(after, Design):
        after = after, after.assignment
    if not (isinstance(after, tuple | list) and len(after) == 2 and isinstance(after[0], Design)) or after[1] is None:
        raise RerandError("after must be the previous wave's design and its assignment, as in after=(design, z).")
    mechanism = mechanism_of(after[0])
    z = mechanism.everyones_codes(after[1])
    if not mechanism.accepts(z):
        raise RerandError("the assignment in `after` cannot have come from that design.")
    return after[0], z


def _as_before(earlier: Groups, n_treated: Any) -> tuple[Any, list[str] | None]:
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


def record_of(design: Design, z: Array | None, seed: int | None, ids: pd.Series | None, treatment: str) -> DesignFile:
    """`z` and `ids` are everyone's, earlier waves first."""
    rule = design._rule
    mechanism = design._mechanism
    earlier = None
    if design._before:
        earlier_ids = None if ids is None else ids.iloc[: len(mechanism.earlier_people)]
        earlier = record_of(design._before, mechanism.earlier_people, None, earlier_ids, treatment)
    record = DesignFile(
        format=3,
        rerand=__version__,
        seed=seed,
        criterion=rule.criterion,
        acceptance=rule.acceptance,
        threshold_method=rule.threshold if isinstance(rule.threshold, str) else "given",
        thresholds=list(mechanism.thresholds),
        sampler=rule.sampler,
        options={name: _plain(name, value) for name, value in mechanism.options.items()},
        n_treated=design.n_treated,
        id_column=None if ids is None else str(ids.name),
        treatment_column=treatment,
        decimal=None,
        covariates=[Covariate.of(typed(design._frame[name])) for name in design._frame],
        encoded_columns=list(mechanism.encoded.columns),
        ids=None if ids is None else ids.tolist(),
        assignment=None if z is None else as_digits(z),
        missing_indicators="auto" if mechanism.fills_blanks else "all",
        n=len(mechanism.base.people),
        structure=_structure(design),
        earlier=earlier,
    )
    return record.in_lowest_format()


def _structure(design: Design) -> Structure | None:
    base = design._groups.base
    structure = Structure(
        arms=list(base.arms.names),
        factors=list(base.arms.factors),
        whole_plot_factors=list(base.whole_factors) if isinstance(base, SplitPlot) else [],
        strata=design._groups.strata,
        counts=base.counts.tolist(),
        stratum=base.people.from_units(base.stratum).tolist() if len(base.counts) > 1 else None,
        cluster=None if base.cluster is None else base.cluster.tolist(),
        columns={kind: names for kind, names in design._mechanism.group_columns.items() if names},
        matched_within=design._groups.matched_within,
    )
    says_nothing = base.arms == Arms() and structure.stratum is None and structure.cluster is None
    return None if says_nothing and not structure.matched_within else structure


def _plain(name: str, value: Any) -> Any:
    if callable(value):
        raise RerandError(f"a design whose {name} is a function cannot be saved; give its value instead.")
    if isinstance(value, list | tuple | range):
        return [_plain(name, item) for item in value]
    return np.asarray(value).tolist()


def _checked_ids(ids: Any, mechanism: Mechanism) -> pd.Series | None:
    """As text, by default those that the design has known all along."""
    known = mechanism.named_ids
    if ids is None and known is None:
        return None
    ids = pd.Index(known) if ids is None else ids
    people = len(mechanism.base.people)
    if np.ndim(ids) != 1 or len(ids) != people:
        raise RerandError(f"ids must have one value for each of the {people} units, in every wave.")
    inputs.check_same_order(mechanism.indexes | {"ids": inputs.index_of(ids)})
    texts = Table.of_frame("ids", pd.DataFrame({"id": list(ids)})).ids("id")
    return pd.Series(texts, name=getattr(ids, "name", None) or "id")
