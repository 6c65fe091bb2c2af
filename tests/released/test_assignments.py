"""A released seed gives its released assignment. Never regenerate `assignments.json`; only add to it."""

import json
from pathlib import Path

import pytest
from released.designs import designs

import rerand

RECORDED = json.loads(Path(__file__).with_name("assignments.json").read_text())


@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize("name", RECORDED)
def test_a_seed_gives_its_recorded_assignments(name):
    X, n_treated, keywords = designs()[name]
    design = rerand.Design(X, n_treated, **keywords)
    drawn = [design.draw(rng=1), *design.draw(2, rng=2024)]
    assert ["".join(map(str, z)) for z in drawn] == RECORDED[name]


def test_every_design_is_on_record():
    assert RECORDED.keys() == designs().keys()
