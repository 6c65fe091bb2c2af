"""The design of one experiment."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array, Progress
from rerand.design.encoding import Encoded, encode
from rerand.design.gaps import safe_to_balance
from rerand.design.scheme import Scheme
from rerand.experiment import chances, inputs
from rerand.experiment.mechanism import Mechanism

_USUAL_ALPHA = 0.05
_SIZED_OPTIONS = ("matrix", "prior_mean")  # these have an entry for each of the encoded columns
_MOST_CELLS = 2_000_000_000


class Design:
    """A way of assigning `n_treated` of the units in `X` (by default half, rounded down) to treatment.

    `X` is an array or a DataFrame with a row per unit. Categories are dummy-coded, missing values get
    an indicator, and constant or collinear columns are dropped; `notes` says which.

    `criterion` is mahalanobis, euclidean, ridge, pca, tiers, quadratic, bayesian, pvalue or complete.
    `threshold` is auto, chi2 or monte_carlo, each aiming at `acceptance`, or the bound itself.
    `sampler` is rejection, mirror, best, pair_switching, local_search or enumeration.
    `missing_indicators` is auto, which leaves out those that could bar a unit from an arm, or all.
    `options` go to the criterion and the sampler, such as `components=3` or `candidates=1000`.
    """

    def __init__(
        self,
        X: Any,
        n_treated: int | None = None,
        *,
        criterion: str = "mahalanobis",
        acceptance: float = 0.01,
        threshold: str | float | Sequence[float] = "auto",
        sampler: str = "rejection",
        missing_indicators: str = "auto",
        **options: Any,
    ) -> None:
        encoded = encode(X)
        self.n = len(encoded.matrix)
        if self.n < 4:
            raise RerandError(f"an experiment needs at least 4 units, not {self.n}.")
        self.n_treated = check.integer("n_treated", self.n // 2 if n_treated is None else n_treated, 2, self.n - 2)
        safe = None
        is_auto = check.choice("missing_indicators", missing_indicators, ("auto", "all")) == "auto"
        if is_auto and criterion != "complete" and options.keys().isdisjoint(_SIZED_OPTIONS):
            safe = safe_to_balance(encoded, self.n_treated)
        balanced = safe or encoded
        if safe and options.get("components") in range(len(safe.columns) + 1, len(encoded.columns) + 1):
            options["components"] = len(safe.columns)
        scheme = Scheme(
            balanced.matrix,
            self.n_treated,
            sources=balanced.sources,
            criterion=criterion,
            acceptance=acceptance,
            threshold=threshold,
            sampler=sampler,
            options={name: _for_encoded(name, value, balanced) for name, value in options.items()},
        )
        self._mechanism = Mechanism(encoded, inputs.index_of(X), scheme, fills_gaps=safe is not None)
        self.criterion, self.sampler = criterion, sampler
        self.columns = tuple(encoded.columns)
        self.thresholds = tuple(scheme.thresholds)
        self.notes = (
            *encoded.notes,
            *_gap_notes(encoded, safe),
            *_scheme_notes(scheme),
            *chances.chance_notes(self._mechanism),
        )
        inputs.warn(self.notes)

    def __repr__(self) -> str:
        return f"Design(n={self.n}, n_treated={self.n_treated}, criterion={self.criterion!r}, sampler={self.sampler!r})"

    def draw(self, size: int | None = None, *, rng: inputs.Seed = None, progress: Progress | None = None) -> Array:
        """One 0/1 vector, or `size` of them as rows. `progress` is called with 1 after each."""
        count = 1 if size is None else check.integer("size", size, 1, _MOST_CELLS // self.n)
        z = np.empty((count, self.n), dtype=np.int8)
        for index, row in enumerate(self._mechanism.draws(count, inputs.generator(rng))):
            z[index] = row
            if progress:
                progress(1)
        return z[0].astype(int) if size is None else z

    def probabilities(self, draws: int = 10_000, *, rng: inputs.Seed = 0) -> Array:
        """Each unit's chance of control and of treatment, as a row.

        They are exact with equal arms, under complete randomization, and where assignments are few enough
        to list. Otherwise they are shares of `draws` assignments.
        """
        draws, generator = check.integer("draws", draws, 1), inputs.generator(rng)
        treated = chances.exact_chances(self._mechanism)
        if treated is None:
            treated = chances.simulated_chances(self._mechanism, draws, generator)
        return np.column_stack([1 - treated, treated])

    def accepts(self, z: Any) -> bool:
        """Whether `z` has the right arm sizes and meets the criterion. The `best` sampler has no bound."""
        values, scheme = self._assignment(z), self._mechanism.scheme
        balanced = scheme.sampler.law == "best" or scheme.rule.score(values) <= 1 + 1e-7
        return bool(values.sum() == self.n_treated and balanced)

    def balance(self, z: Any) -> pd.DataFrame:
        """Each encoded covariate's arm means, and their difference in whole-sample standard deviations."""
        treated, x = self._assignment(z) == 1, self._mechanism.encoded.matrix
        if treated.all() or not treated.any():
            raise RerandError("z puts every unit in one arm.")
        table = pd.DataFrame(
            {"mean_treated": x[treated].mean(axis=0), "mean_control": x[~treated].mean(axis=0)},
            index=pd.Index(self.columns, name="covariate"),
        )
        return table.assign(
            standardized_difference=(table["mean_treated"] - table["mean_control"]) / x.std(axis=0, ddof=1)
        )

    def _assignment(self, z: Any) -> Array:
        values = inputs.assignment(z)
        if len(values) != self.n:
            raise RerandError(f"z has {len(values)} units, but the design has {self.n}.")
        inputs.check_same_order({"the design's X": self._mechanism.index, "z": inputs.index_of(z)})
        return values


def mechanism_of(design: Design) -> Mechanism:
    return design._mechanism


def _for_encoded(name: str, value: Any, encoded: Encoded) -> Any:
    """An option in terms of the encoded columns: tiers lose dropped covariates, and labels give the order."""
    if name == "tiers" and isinstance(value, list | tuple):
        dropped = set(encoded.covariates) - set(encoded.sources)
        return [
            [member for member in tier if str(member) not in dropped] if isinstance(tier, list | tuple) else tier
            for tier in value
        ]
    if not isinstance(value, pd.Series | pd.DataFrame) or isinstance(value.index, pd.RangeIndex):
        return value
    labelled, columns = value.rename(index=str), encoded.columns
    try:
        return labelled.loc[columns] if value.ndim == 1 else labelled.rename(columns=str).loc[columns, columns]
    except KeyError:
        raise RerandError(f"{name} must be labelled by the encoded columns: {', '.join(columns)}.") from None


def _gap_notes(encoded: Encoded, safe: Encoded | None) -> Iterator[str]:
    if safe is not None:
        left_out = [name for name in encoded.columns if name not in safe.columns]
        also = f", and leaves out {', '.join(left_out)}" if left_out else ""
        yield (
            "So that units with a missing covariate can get either arm, the balance criterion predicts missing "
            f"values from the other covariates{also}."
        )


def _scheme_notes(scheme: Scheme) -> Iterator[str]:
    if scheme.gave_up_chi2:
        yield "These covariates put the χ² threshold out of reach, so a Monte Carlo threshold is used."
    count = scheme.acceptable_count
    # With equal arms an assignment always ties with its mirror image in a two-sided test.
    smallest_p = min((2 if 2 * scheme.n_treated == scheme.n else 1) / count, 1)
    if smallest_p > _USUAL_ALPHA:
        yield (
            f"Only about {max(count, 1):.0f} assignment(s) are acceptable, so a randomization test cannot give "
            f"a p-value below {smallest_p:.2g} and could never reject at {_USUAL_ALPHA}. Raise the acceptance, "
            "or set threshold to monte_carlo."
        )
