"""The public names, and the examples in their docstrings."""

import doctest
import shutil
import sys

import pytest
from helpers import ROOT

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def test_the_public_names():
    assert sorted(rerand.__all__) == [
        "Design", "Estimate", "RandomizationTest", "Replay", "RerandError", "RerandWarning", "SampleSize", "Study",
        "analyze", "estimate", "forecast", "from_pilot", "minimum_detectable_effect", "plot_balance", "plot_effects",
        "power", "randomization_test", "read_study", "replay", "run_study", "sample_size",
    ]  # fmt: skip


@pytest.mark.parametrize("name", rerand.__all__)
def test_public_names_have_docstrings_whose_examples_run(name, tmp_path, monkeypatch):
    draws = tmp_path / "results/paper/draws/linear/n100/mahalanobis.parquet"
    draws.parent.mkdir(parents=True)
    shutil.copy(ROOT / "tests/stored/format-1/draws.parquet", draws)
    for table in ("metrics.csv", "study.json"):
        shutil.copy(ROOT / "results/published" / table, draws.parents[3])
    monkeypatch.chdir(tmp_path)
    public = getattr(rerand, name)
    assert public.__doc__
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public, name, module=sys.modules[public.__module__], globs={}):
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries or name in (
        "Estimate",
        "RandomizationTest",
        "SampleSize",
        "Replay",
        "Study",
        "RerandError",
        "RerandWarning",
    )
