"""The threshold that a block of a criterion must meet to accept a given share of assignments."""

import math
from collections.abc import Sequence

from scipy.special import gammaincinv

from rerand._errors import RerandError
from rerand.design.imbalance import Block, Imbalance
from rerand.design.rule import Rule, with_slack

METHODS = ("auto", "chi2", "monte_carlo")
LEAST_MONTE_CARLO = 1e-5  # an acceptance; a rarer quantile takes too many candidates to estimate
FEW_GROUPS = 40  # clusters or whole plots, below which large-sample theory is unsafe; `docs/evidence.md` shows why


def default_acceptance(groups: int | None) -> float:
    return 0.1 if groups and groups < FEW_GROUPS else 0.01


def chi2_quantile(probability: float, d: int) -> float:
    return float(2 * gammaincinv(d / 2, probability))


def uses_chi2(block: Block, acceptance: float, method: str) -> bool:
    """Whether `method` means the χ² quantile for this block. Refuses what it cannot do."""
    is_chi2 = block.spherical and not block.tied
    if method == "chi2" and not is_chi2:
        raise RerandError("this criterion has no χ² distribution; set threshold to monte_carlo.")
    if method != "monte_carlo" and is_chi2:
        return True
    if acceptance < LEAST_MONTE_CARLO:
        raise RerandError(f"a Monte Carlo threshold needs an acceptance of at least {LEAST_MONTE_CARLO:g}.")
    return False


def threshold_for(imbalance: Imbalance, blocks: Sequence[Block], acceptance: float, method: str) -> float:
    """Of one block, or of tied ones: the χ² quantile, or the empirical one with 1000 randomizations below it."""
    if uses_chi2(blocks[0], acceptance, method):
        return float(blocks[0].lengths[0] ** 2) * chi2_quantile(acceptance, len(blocks[0].lengths))
    budget = min(max(math.ceil(1000 / acceptance), 20_000), 10_000_000)
    return _order_statistic(imbalance, blocks, math.ceil(acceptance * budget), budget)


def chi2_is_out_of_reach(imbalance: Imbalance, block: Block, acceptance: float) -> bool:
    """Whether discrete covariates leave the χ² threshold under a tenth of the acceptance asked for.

    An indicator of one unit, say, adds about 1 to the Mahalanobis distance of every assignment.
    """
    if not imbalance.discrete:
        return False
    tenth = _order_statistic(imbalance, [block], 10, math.ceil(100 / acceptance))
    return tenth > threshold_for(imbalance, [block], acceptance, "chi2")


def _order_statistic(imbalance: Imbalance, blocks: Sequence[Block], rank: int, budget: int) -> float:
    from rerand.design.rejection import Candidates

    mean = float((blocks[0].lengths ** 2).sum())
    candidates = Candidates(Rule.of(imbalance, blocks, [mean] * len(blocks)))
    # The seed is fixed, so that a design is a function of its covariates alone.
    return with_slack(blocks[0], mean) * candidates.best(0, budget, rank)[1]
