"""What a design with `match` matches on, and what it has left to rerandomize."""

from dataclasses import replace

import pandas as pd

from rerand.design.scheme import split_options
from rerand.experiment.design.groups import Layout, Matching
from rerand.experiment.design.parts import PreviousWave
from rerand.experiment.design.rerandomization import RuleOptions, with_earlier_waves


def to_match_on(frame: pd.DataFrame, before: PreviousWave | None) -> Matching:
    encoded = with_earlier_waves(frame, before.parts.mechanism if before else None)
    own = encoded.matrix[len(encoded.matrix) - len(frame) :]
    return Matching(own, encoded.sources, 1 + (before.parts.sets_so_far if before else 0))


def rule_for(rule: RuleOptions, matching: Matching, layout: Layout) -> RuleOptions:
    """Sets that agree in every covariate leave nothing to balance. The layout then gets a note."""
    from rerand.design.matching import leaves_imbalance

    if rule.criterion == "complete" or leaves_imbalance(matching.x, layout.base):
        return rule
    split_options(rule.criterion, rule.sampler, rule.options)  # a misspelt one is still refused
    layout.notes.append("Each matched set agrees in every covariate, so there is nothing left to rerandomize.")
    return replace(rule, criterion="complete", threshold="auto", sampler="rejection", options={})
