"""The large-sample distribution under enrolment in waves, sampled by running their rules on normal vectors.

Its u stacks every wave's own imbalance. The final imbalance alone would miss an outcome whose slopes change
from wave to wave, for which balancing can raise the variance.
"""

import numpy as np
from scipy.linalg import block_diag

from rerand._columns import column_space, ordered_basis, unit_columns
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.imbalance import whiten
from rerand.design.rule import score_of_sums
from rerand.design.waves import Wave, Waves
from rerand.inference.asymptotics import LEAST_SAMPLE, Asymptotics, accepted_normals, complete_asymptotics
from rerand.inference.distributions import SampledDistribution

_SAMPLE_SIZE = 5000
_MOST_NORMALS = 30_000_000


def asymptotics_of_waves(waves: Waves) -> Asymptotics:
    first = waves.first
    base = waves.base
    bases = [first.base, *(wave.base for wave in waves.later)]
    rules = [first.base.centred(first.rule.table()), *(wave.table for wave in waves.later)]
    if not any(rule.size for rule in rules):
        return complete_asymptotics(base.units)
    starts = np.cumsum([0, *(own.units for own in bases)])
    sums = [np.zeros((_SAMPLE_SIZE, rule.shape[2])) for rule in rules]  # of each rule's statistic, so far
    rng = np.random.default_rng(0)  # a fixed sample makes the distribution a function of the design alone
    tables = []
    imbalances = []
    for number, own in enumerate(bases):
        parts = [rule[starts[number] : starts[number + 1]] for rule in rules[number:]]
        table, loadings = _own_imbalance(own, parts)
        if number:
            u = _given(waves.later[number - 1], sums[number], loadings[0], rng)
        else:
            u = _first(loadings[0], first.rule.ends, rng)
        if len(u) < LEAST_SAMPLE:
            return complete_asymptotics(base.units, known=False)
        for total, loading in zip(sums[number:], loadings, strict=True):
            total += np.resize(u, (_SAMPLE_SIZE, u.shape[1])) @ loading
        tables.append(table)
        imbalances.append(np.resize(u, (_SAMPLE_SIZE, u.shape[1])))
    stacked = np.stack([block_diag(*(table[:, arm] for table in tables)) for arm in range(len(base.arms))], axis=1)
    covariates = [_covariates_in(own, table) for own, table in zip(bases, tables, strict=True)]
    return Asymptotics(SampledDistribution(np.hstack(imbalances)), block_diag(*covariates), imbalance=stacked)


def _own_imbalance(base: Base, parts: list[Array]) -> tuple[Array, list[Array]]:
    """The table of a wave's u, and the loadings from u to its part in each rule that it enters."""
    table = np.concatenate(parts, axis=2)
    whitening, loadings = whiten(base, table)
    turn = ordered_basis(unit_columns(loadings))[0]  # so that every processor finds the same basis
    ends = np.cumsum([part.shape[2] for part in parts])
    return table @ whitening @ turn, np.split(turn.T @ loadings, ends[:-1], axis=1)


def _covariates_in(base: Base, table: Array) -> Array:
    return column_space((table * base.p[:, :, None]).reshape(len(table), table.shape[1] * table.shape[2]))


def _first(loadings: Array, ends: Array, rng: np.random.Generator) -> Array:
    if not len(ends):
        return rng.standard_normal((_SAMPLE_SIZE, len(loadings)))
    return accepted_normals(np.split(loadings, ends[:-1], axis=1), rng)[:_SAMPLE_SIZE]


def _given(wave: Wave, carried: Array, loadings: Array, rng: np.random.Generator) -> Array:
    """For each history, the first normal vector that meets the wave's aim, or else the best of a pilot."""
    aim = wave.aim(carried)
    ends = wave.rule.ends
    kept = np.zeros((len(aim), len(loadings)))
    best = np.full(len(aim), np.inf)
    waiting = np.arange(len(aim))
    normals = 0
    for _ in range(wave.pilot_size):
        u = rng.standard_normal((len(waiting), len(loadings)))
        scores = score_of_sums(carried[waiting] + u @ loadings, ends)
        better = scores < best[waiting]
        kept[waiting[better]] = u[better]
        best[waiting[better]] = scores[better]
        waiting = waiting[scores > aim[waiting]]
        normals = normals + u.size
        if not len(waiting) or normals > _MOST_NORMALS:  # stopping early leaves the distribution a little wide
            break
    return kept
