"""A named method gives its released result. Never regenerate `trial-estimates.json`; only add to it."""

import json
from pathlib import Path

import pytest
from released.analyses import analyses, results_of

RECORDED = json.loads(Path(__file__).with_name("trial-estimates.json").read_text())


@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize("name", RECORDED)
def test_an_analysis_gives_its_recorded_results(name):
    assert results_of(name) == pytest.approx(RECORDED[name], rel=1e-6, abs=1e-9)


def test_every_analysis_is_on_record():
    assert RECORDED.keys() == analyses().keys()
