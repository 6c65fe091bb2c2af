"""What a design with `match` matches on, and what it has left to rerandomize."""

from dataclasses import replace

import pandas as pd

from rerand.design.scheme import split_options
from rerand.experiment.design.groups import Layout, Matching
from rerand.experiment.design.parts import PreviousWave
from rerand.experiment.design.rerandomization import RuleOptions, with_earlier_waves

_ENOUGH_ASSIGNMENTS = 400  # ten times what a test at 0.05 needs, since a χ² bound accepts less than it aims at
_LOOSEST_USEFUL = 0.5


def to_match_on(frame: pd.DataFrame, before: PreviousWave | None) -> Matching:
    encoded = with_earlier_waves(frame, before.parts.mechanism if before else None)
    own = encoded.matrix[len(encoded.matrix) - len(frame) :]
    return Matching(own, encoded.sources, 1 + (before.parts.sets_so_far if before else 0), bool(before))


def rule_for(rule: RuleOptions, matching: Matching, layout: Layout, has_default_acceptance: bool) -> RuleOptions:
    """Matching may leave nothing to balance, or too few assignments to choose among. The layout then gets a note."""
    from rerand.design.matching import leaves_imbalance

    if rule.criterion == "complete":
        return rule
    split_options(rule.criterion, rule.sampler, rule.options)  # a misspelt one is refused, even if it goes unused
    plain = replace(rule, criterion="complete", threshold="auto", sampler="rejection", options={})
    if not leaves_imbalance(matching.x, layout.base):
        layout.notes.append("Each matched set agrees in every covariate, so there is nothing left to rerandomize.")
        return plain
    needed = float(f"{_ENOUGH_ASSIGNMENTS / layout.base.count:.1g}")
    has_own_bound = not has_default_acceptance or not isinstance(rule.threshold, str) or rule.criterion == "pvalue"
    if needed <= rule.acceptance or has_own_bound or matching.is_later_wave:
        return rule
    few = f"The matched sets allow only {layout.base.count:,.0f} assignments, and a test needs many of them"
    if needed > _LOOSEST_USEFUL:
        layout.notes.append(f"{few}, so they are not rerandomized. To insist, give an acceptance.")
        return plain
    layout.notes.append(f"{few}, so the acceptance is {needed:g}.")
    return replace(rule, acceptance=needed)
