"""The data-generating processes: normal covariates as in the paper, a user's table, and a user's function."""

import importlib.util
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from rerand._errors import RerandError, unknown
from rerand._files import files_named_in
from rerand._types import Array
from rerand.design.arms import rounded
from rerand.study.fields import Count, Number, Parameters, Several
from rerand.study.populations import AssumedEffect, Dgp, Filter, Population, members, numbered
from rerand.study.user_functions import as_floats, fresh_copy, load

if TYPE_CHECKING:
    from rerand.design.encoding import Encoded


def piecewise(x: Array) -> Array:
    """The paper's g."""
    return np.where(x < -1, x + 0.4, np.where(x < 1, x**2 - 1.6, np.sin(x) - 1.45))


class Gaussian(AssumedEffect):
    """Y(0) = Σⱼ wⱼ·g(Xⱼ) + δ, where the SD of δ is `noise` times that of the sum.

    `r2`, the share of the variance of Y(0) that the sum explains, is 1/(1 + noise²). It may be given instead.
    A stratum's people share `stratum_share` of the variance of each covariate and of δ, and a cluster's `icc`.
    """

    covariates: Annotated[Count, Field(le=1000)]
    correlation: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    response: Literal["linear", "piecewise"] = "linear"
    weights: list[Number] | None = None
    noise: Annotated[Number, Field(ge=0)] = 1.0
    r2: Annotated[Number, Field(gt=0, le=1)] | None = None
    strata: Count | None = None
    stratum_share: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    cluster_size: Annotated[Number, Field(gt=1)] | None = None
    cluster_size_cv: Annotated[Number, Field(ge=0, le=2)] = 0.0
    icc: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    def groups(self) -> list[str]:
        return [name for name, given in (("stratum", self.strata), ("cluster", self.cluster_size)) if given]

    @model_validator(mode="after")
    def _noise_or_r2(self) -> "Gaussian":
        if self.r2 is not None and "noise" in self.model_fields_set:
            raise ValueError("give `noise` or `r2`, not both")
        return self

    def check(self) -> None:
        if (self.stratum_share and not self.strata) or ((self.icc or self.cluster_size_cv) and not self.cluster_size):
            raise ValueError("stratum_share needs strata, and icc and cluster_size_cv need cluster_size")
        if self.stratum_share + self.icc >= 1:
            raise ValueError("stratum_share and icc must add up to less than 1")
        if self.weights is not None and (len(self.weights) != self.covariates or not any(self.weights)):
            raise ValueError(f"weights needs {self.covariates} numbers, one a covariate, and not all 0")

    def sources(self) -> list[str]:
        return numbered(self.covariates)

    def sample(self, n: int, rng: np.random.Generator) -> Population:
        return self.generate(n, rng, np.zeros(self.covariates))

    def mean_effect(self) -> float:
        return self.effect

    def generate(self, n: int, rng: np.random.Generator, centre: Array | None = None) -> Population:
        stratum, cluster = self._groups_of(n, rng)

        def normal(*columns: int) -> Array:
            values = (1 - self.stratum_share - self.icc) ** 0.5 * rng.standard_normal((n, *columns))
            for group, share in ((stratum, self.stratum_share), (cluster, self.icc)):
                if group is not None:
                    values += share**0.5 * rng.standard_normal((group.max() + 1, *columns))[group]
            return values

        shared = normal(1)
        own = normal(self.covariates)
        x = self.correlation**0.5 * shared + (1 - self.correlation) ** 0.5 * own
        # Not a matrix product: its last bit varies with the processor, and a forest's ties turn on that bit.
        signal = (self._terms(x) * self._weights()).sum(axis=1)
        noise = self.noise if self.r2 is None else (1 / self.r2 - 1) ** 0.5
        population = self.with_effect(x, signal + noise * signal.std(ddof=1) * normal(), rng, centre)
        return replace(population, stratum=stratum, cluster=cluster)

    def _groups_of(self, n: int, rng: np.random.Generator) -> tuple[Array | None, Array | None]:
        """Each person's stratum and cluster. Sizes are gamma, and strata have equal numbers of clusters."""
        unit = np.arange(n)
        if self.cluster_size:
            count = max(round(n / self.cluster_size), 1)
            sizes = rng.gamma(self.cluster_size_cv**-2, size=count) if self.cluster_size_cv else np.ones(count)
            unit = np.repeat(np.arange(count), rounded(n, sizes))
        return unit % self.strata if self.strata else None, unit if self.cluster_size else None

    def conditional_means(self, x: Array, given: list[int]) -> tuple[Array, Array]:
        # Given k covariates, each of the others is normal with the same mean and variance.
        pull = self.correlation / (1 + (len(given) - 1) * self.correlation)
        mean = pull * x[:, given].sum(axis=1)
        sd = (1 - len(given) * pull * self.correlation) ** 0.5
        nodes = np.linspace(-6, 6, 601)
        masses = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        grid = np.linspace(mean.min(), mean.max(), 500)
        hidden_term = np.interp(mean, grid, self._terms(grid[:, None] + sd * nodes) @ masses)
        known = np.isin(np.arange(self.covariates), given)
        control = np.where(known, self._terms(x), hidden_term[:, None]) @ self._weights()
        return control, control + np.where(known, x, mean[:, None]) @ self.slopes()

    def _terms(self, x: Array) -> Array:
        return piecewise(x) if self.response == "piecewise" else x

    def _weights(self) -> Array:
        return np.ones(self.covariates) if self.weights is None else np.array(self.weights)


class Resampled(AssumedEffect):
    """`outcome` is Y(0). Y(1) is `outcome_treated`, or Y(0), plus the assumed effect."""

    path: str
    package: str | None = None
    covariates: Several[str]
    categorical: Several[str] | None = None
    outcome: str
    outcome_treated: str | None = None
    strata: Several[str] | None = None
    clusters: str | None = None
    missing: Several[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    def files(self) -> list[Path]:
        if self.package is None:
            return [Path(self.path).expanduser()]
        spec = importlib.util.find_spec(self.package) if self.package.isidentifier() else None
        if spec is None or not spec.submodule_search_locations:
            raise RerandError(f"the package '{self.package}' is not installed; pip install {self.package}")
        return [Path(spec.submodule_search_locations[0]) / self.path]

    @cached_property
    def _data(self) -> tuple["Encoded", Array, dict[str, Array]]:
        from rerand.design.encoding import encode
        from rerand.tables.reading import Reading

        if self.outcome_treated is None and "effect" not in self.model_fields_set:
            raise RerandError("give the assumed `effect`, or the column `outcome_treated`")
        names = [self.outcome, self.outcome_treated or self.outcome]
        reading = Reading(self.sheet, self.encoding, self.decimal, tuple(self.missing or ()))
        table = reading.read(self.files()[0], [*self.covariates, *names])
        if overlap := {table.find(name) for name in names} & {table.find(name) for name in self.covariates}:
            raise RerandError(f"'{overlap.pop()}' is the outcome, so it cannot be a covariate too")
        outcomes = np.column_stack([table.numbers(name) for name in names])
        complete = ~np.isnan(outcomes).any(axis=1)
        if complete.sum() < 10:
            raise RerandError(f"{self.path} has {complete.sum()} rows with an outcome; at least 10 are needed")
        encoded = encode(table.covariates(self.covariates, self.categorical or [])[complete])
        columns = {"stratum": self.strata or [], "cluster": [self.clusters or ""]}
        labels = {
            kind: table.groups(columns[kind])[complete].agg("\n".join, axis=1).to_numpy() for kind in self.groups()
        }
        encoded.notes.extend(table.notes)
        if not complete.all():
            encoded.notes.append(f"{(~complete).sum()} row(s) without an outcome were left out.")
        return encoded, outcomes[complete], {kind: _as_codes(own) for kind, own in labels.items()}

    def groups(self) -> list[str]:
        return [name for name, given in (("stratum", self.strata), ("cluster", self.clusters)) if given]

    @property
    def rows(self) -> int:
        return len(self._data[1])

    def sources(self) -> list[str]:
        return self._data[0].sources

    def dropped(self) -> list[str]:
        return [name for name in self.covariates if name not in self.sources()]

    def subgroup(self, name: str, relation: str, value: str) -> list[Filter]:
        """Nobody whose covariate is blank is in it, though x has a number there."""
        encoded = self._data[0]
        x = encoded.matrix
        is_blank = encoded.gaps(name) if name in encoded.sources else np.zeros(len(x), dtype=bool)
        if name in encoded.levels:
            filters, is_member = self._in_level(name, relation, value)
        else:
            filters = super().subgroup(name, relation, value)
            is_member = members(x, filters) & ~is_blank
        # Another covariate's flag stands in for this one's, if both are blank in the same rows.
        flags = [[Filter(j, "=", 0)] for j in range(x.shape[1]) if np.array_equal(x[:, j], is_blank)]
        column = filters[0].column
        fillings = [[Filter(column, "!=", float(filled))] for filled in x[is_blank, column][:1]]
        for more in ([], *flags, *fillings):
            if np.array_equal(members(x, filters + more), is_member):
                return filters + more
        raise RerandError(f"the covariate '{name}' is collinear with those before it; list it first")

    def _in_level(self, name: str, relation: str, value: str) -> tuple[list[Filter], Array]:
        """Filters on its own columns, and who is really in that level."""
        encoded = self._data[0]
        codes, levels = encoded.levels[name]
        if relation != "=":
            raise RerandError(f"the covariate '{name}' holds categories, so write {name} = {levels[0]}")
        level = {own.casefold(): own for own in levels}.get(value.casefold())
        if level is None:
            raise RerandError(unknown(f"level of '{name}'", value, levels))
        own = [j for j, source in enumerate(encoded.sources) if source == name]
        filters = [Filter(j, "=", 1.0 * (encoded.columns[j] == f"{name}={level}")) for j in own]
        return filters, codes == levels.index(level)

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        encoded, outcomes, labels = self._data
        if "cluster" in labels:
            rows, cluster = _resampled_clusters(labels["cluster"], n, rng)
        else:
            rows = rng.choice(len(outcomes), n, replace=n > len(outcomes))
            cluster = None
        y0, y1 = outcomes[rows].T
        stratum = _as_codes(labels["stratum"][rows]) if self.strata else None
        return replace(self.with_effect(encoded.matrix[rows], y1, rng), y0=y0, stratum=stratum, cluster=cluster)

    def sample(self, n: int, rng: np.random.Generator) -> Population:
        """The table is the superpopulation, so its rows are drawn with replacement."""
        return self._of_rows(rng.integers(self.rows, size=n), rng)

    def superpopulation(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        whole = self._of_rows(np.arange(self.rows), rng)
        return super().superpopulation(n, rng) if self.effect_noise else (whole.y0, whole.y1)

    def mean_effect(self) -> float:
        return float(np.diff(self._data[1]).mean()) + self.effect

    def _of_rows(self, rows: Array, rng: np.random.Generator) -> Population:
        encoded, outcomes, _ = self._data
        y0, y1 = outcomes[rows].T
        return replace(self.with_effect(encoded.matrix[rows], y1, rng, encoded.matrix.mean(axis=0)), y0=y0)

    def notes(self, largest_n: int) -> list[str]:
        encoded = self._data[0]
        if largest_n <= self.rows:
            return encoded.notes
        repeats = (
            f"The table has {self.rows} rows, so larger samples repeat units. A flexible learner can "
            "recognise the repeats, and looks better there than it would be."
        )
        return [*encoded.notes, repeats]


def _resampled_clusters(cluster: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of whole clusters, the last cut short to make n, and their new codes. Repeats come last."""
    rows = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    order = np.concatenate([rng.permutation(len(rows)) for _ in range(-(-n // len(cluster)))])
    chosen = [rows[code] for code in order]
    return np.concatenate(chosen)[:n], np.repeat(np.arange(len(chosen)), list(map(len, chosen)))[:n]


def _as_codes(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


_GROUPS = {"strata": "stratum", "clusters": "cluster"}


class FromFunction(Dgp):
    """`function(n, rng, **parameters)` returns x (n × covariates), y0 and y1, then each of `returns`.

    Strata and clusters are labels. `outcomes` is a function from the whole assignment to everyone's outcomes.
    """

    function: str
    covariates: Count
    returns: Several[Literal["strata", "clusters", "outcomes"]] | None = None
    parameters: Parameters = Field(default_factory=dict)

    def sources(self) -> list[str]:
        return numbered(self.covariates)

    def check(self) -> None:
        function = load(self.function)
        fresh_copy(self.parameters)
        try:
            bound = inspect.signature(function).bind("n", "rng", **self.parameters)
            for name in {"n", "rng"} & bound.signature.parameters.keys():
                if bound.arguments.get(name) != name:
                    raise TypeError(f"`{name}` stands in the wrong place")
        except TypeError as error:
            raise RerandError(f"{self.function}: {error}. A DGP takes (n, rng), then its `parameters`.") from None
        except ValueError:  # a compiled function may have no signature to read
            return

    def takes(self, parameter: str) -> bool:
        try:
            inspect.signature(load(self.function)).bind_partial("n", "rng", **{parameter: None})
        except (TypeError, ValueError):
            return False
        return True

    def groups(self) -> list[str]:
        return [_GROUPS[name] for name in self.returns or [] if name in _GROUPS]

    def has_interference(self) -> bool:
        return "outcomes" in (self.returns or [])

    def files(self) -> list[Path]:
        return files_named_in(self.parameters)

    def import_paths(self) -> list[str]:
        return [self.function]

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        function = load(self.function)
        try:
            returned = list(function(n, rng, **fresh_copy(self.parameters)))
            place = 3 + (self.returns or []).index("outcomes") if self.has_interference() else len(returned)
            outcomes = returned.pop(place) if place < len(returned) else None
            parts = [as_floats(part) for part in returned[:3]]
            labels = [np.asarray(part).astype(str) for part in returned[3:]]
        except Exception as error:
            raise RerandError(f"{self.function} failed ({type(error).__name__}: {error}).") from error
        shapes = [part.shape for part in parts + labels]
        wanted = [(n, self.covariates), *[(n,)] * (2 + len(self.groups()))]
        names = ", ".join(["x", "y0", "y1", *(self.returns or [])])
        if self.has_interference() and not callable(outcomes):
            raise RerandError(f"{self.function} must return {names}, where outcomes is a function of the assignment.")
        if shapes != wanted:
            raise RerandError(f"{self.function} must return {names} with shapes {wanted}, not {shapes[:6]}.")
        if not all(np.isfinite(part).all() for part in parts):
            raise RerandError(f"{self.function} returned NaN, infinity or a masked value.")
        if any(map(_has_blanks, returned[3:])):
            raise RerandError(f"{self.function} returned a blank, where everyone needs a stratum or a cluster.")
        groups = dict(zip(self.groups(), map(_as_codes, labels), strict=True))
        x, y0, y1 = parts
        outcomes_under = None if outcomes is None else partial(self._outcomes_under, outcomes)
        z = np.arange(n) % 2
        if outcomes_under and not np.array_equal(outcomes_under(z), outcomes_under(z)):  # no draw could be replayed
            raise RerandError(
                f"the outcomes of {self.function} differ between calls with one assignment. Draw any noise once, "
                "outside that function, and change nothing in place."
            )
        return Population(x, y0, y1, groups.get("stratum"), groups.get("cluster"), outcomes_under)

    def _outcomes_under(self, outcomes: Callable[[Array], Any], z: Array) -> Array:
        try:
            y = as_floats(outcomes(z.astype(np.int64)))
        except (Exception, SystemExit) as error:
            raise RerandError(f"the outcomes of {self.function} failed ({type(error).__name__}: {error}).") from error
        if y.shape != z.shape or not np.isfinite(y).all():
            raise RerandError(f"the outcomes of {self.function} must be {len(z)} finite numbers, one for each person.")
        return y


def _has_blanks(labels: Any) -> bool:
    import pandas as pd

    return bool(np.ma.is_masked(labels) or pd.isna(np.asarray(labels, dtype=object)).any())


DGPS: dict[str, type[Dgp]] = {"gaussian": Gaussian, "table": Resampled, "function": FromFunction}


def _by_kind(values: Any) -> Any:
    if not isinstance(values, dict):
        return values
    kind = str(values.get("kind", ""))
    if kind not in DGPS:
        raise ValueError(unknown("kind", kind, DGPS))
    return DGPS[kind].model_validate(values)


AnyDgp = Annotated[Dgp, BeforeValidator(_by_kind), PlainSerializer(lambda dgp: dgp.model_dump(exclude_unset=True))]
