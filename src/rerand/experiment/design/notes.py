"""What a user might not expect of a design."""

from collections.abc import Iterator

import numpy as np

from rerand._errors import listing
from rerand._notes import Caution
from rerand.design.base import Base
from rerand.design.encoding import Encoded
from rerand.design.features import FEATURES
from rerand.design.scheme import Scheme
from rerand.design.thresholds import FEW_GROUPS

_USUAL_ALPHA = 0.05


def gap_notes(encoded: Encoded, safe: Encoded | None) -> Iterator[str]:
    if safe is not None:
        left_out = [name for name in encoded.columns if name not in safe.columns]
        also = f", and leaves out {', '.join(left_out)}" if left_out else ""
        yield (
            "So that units with a missing covariate can get either arm, the balance criterion predicts missing "
            f"values from the other covariates{also}."
        )


def dominance_notes(base: Base) -> Iterator[str]:
    effective = 1 / np.sum(base.group_shares**2)
    if base.groups and effective < min(base.groups, FEW_GROUPS) / 2:
        yield Caution(
            f"The largest {base.group_noun} has {base.group_shares.max():.0%} of the units, so the {base.groups} count "
            f"like {effective:.0f} equal ones. If its effect is unlike the others', no interval can be trusted. To "
            f"average over {base.group_noun}s instead of people, give a row of means for each."
        )


def scheme_notes(scheme: Scheme, balanced: Encoded) -> Iterator[str]:
    base = scheme.base
    if scheme.gave_up_chi2:
        yield "These covariates put the χ² threshold out of reach, so a Monte Carlo threshold is used."
    if scheme.blocks and len(base.counts) > 1 and scheme.criterion not in FEATURES:
        varies = np.abs(scheme.imbalance.by_contrast()).sum(axis=(0, 1)) > 0
        if fixed := [name for column, name in enumerate(balanced.columns) if not varies[column]]:
            yield f"Constant within every stratum, and so balanced already: {listing(fixed, 10)}."
    if scheme.blocks and base.groups and base.groups < FEW_GROUPS:
        yield (
            f"With only {base.groups} {base.group_noun}s the limit law is unsafe, so keep the default interval, which "
            f"holds a randomization test. The acceptance is {scheme.acceptance:g}."
        )
    yield from dominance_notes(base)
    count = scheme.census.count
    # With equal arms an assignment always ties with its mirror image in a two-sided test.
    smallest_p = min((2 if base.has_equal_arms else 1) / count, 1)
    if smallest_p > _USUAL_ALPHA:
        yield (
            f"Only about {max(count, 1):.0f} assignment(s) are acceptable, so a randomization test cannot give "
            f"a p-value below {smallest_p:.2g} and could never reject at {_USUAL_ALPHA}. Raise the acceptance, "
            "or set threshold to monte_carlo."
        )
