"""A released seed gives its released assignment. Never regenerate `trial-assignments.json`; only add to it."""

import json
from pathlib import Path

import pytest
from released.trials import assignments_of, trials

RECORDED = json.loads(Path(__file__).with_name("trial-assignments.json").read_text())


@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize("name", RECORDED)
def test_a_seed_gives_its_recorded_assignments(name):
    assert assignments_of(name) == RECORDED[name]


def test_every_trial_is_on_record():
    assert RECORDED.keys() == trials().keys()
