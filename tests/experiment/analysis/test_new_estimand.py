"""An estimand is one class. Once that exists, Python, the command, the report and a study all know it."""

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command, text_of

import rerand
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import ESTIMANDS, Answer, Estimand
from rerand.experiment.analysis.solving import solve

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
DATA = pd.DataFrame(
    {"treatment": np.arange(80) % 2, "y": np.random.default_rng(0).normal(size=80), "g": np.arange(80) // 40}
)
ABOVE = DATA.assign(y=DATA["y"] > 0.5)


@pytest.fixture
def registered(tmp_path, monkeypatch):
    class ShareAbove(Estimand):
        name = "effect on the share above a cutoff"
        argument = "above"
        title = "Differences in the share above the cutoff"
        arm_summary = "share"

        def answer(self, data, options):
            solution = solve(data.with_outcome(np.where(np.isnan(data.y), np.nan, data.y > self.value)), options)
            return Answer(solution, interval_of(solution), {"cutoff": self.value})

        def true_value(self, y0, y1):
            return np.mean(y1 > self.value) - np.mean(y0 > self.value)

        def methods(self):
            return [f"We compared the arms' shares of outcomes above {self.value:g}."]

    monkeypatch.chdir(tmp_path)
    yield
    del ESTIMANDS["above"]


def test_python_estimates_and_describes_it(registered):
    fit = rerand.estimate(DATA["y"], DATA["treatment"], above=0.5)
    assert fit.ci_low == rerand.estimate(ABOVE["y"], ABOVE["treatment"]).ci_low
    assert "effect on the share above a cutoff" in str(fit)
    table = rerand.analyze(DATA, "y", above=0.5, by="g")
    assert table["estimate"].tolist() == rerand.analyze(ABOVE, "y", by="g")["estimate"].tolist()
    assert table["cutoff"][0] == 0.5
    assert rerand.plot_effects(table).get_suptitle().startswith("Differences in the share above the cutoff")
    for refused in ({"scale": "ratio"}, {"stepdown": True}, {"quantile": 0.5}):
        with pytest.raises(rerand.RerandError, match="above"):
            rerand.analyze(DATA, "y", above=0.5, **refused)


def test_its_report_says_the_right_thing(registered):
    DATA.to_csv("t.csv", index=False)
    printed = rerand_command("analyze t.csv --outcome y --above 0.5 --report r.html --json")
    assert printed.json["estimate"] == rerand.estimate(ABOVE["y"], ABOVE["treatment"]).estimate
    text = text_of("r.html")
    assert "We compared the arms' shares of outcomes above 0.5." in text
    assert "Each arm shows the share" in text
    assert "average effect" not in text


def test_a_study_scores_it_against_its_own_truth(registered):
    study = rerand.run_study(
        sample_sizes=200, draws=40, progress=False, estimator_sets={"main": ["difference"]},
        scenarios={"tail": {"above": 0.5}}, settings={"own": {"dgp": "linear", "scenarios": ["tail"]}},
    )  # fmt: skip
    errors = study.draws["estimate"] - study.draws["effect"]
    assert 0 < study.draws["effect"].mean() < 0.5  # where the average effect is 1
    assert abs(errors.mean()) < 3 * errors.sem()


def test_until_then_its_argument_is_a_slip():
    with pytest.raises(TypeError, match="above"):
        rerand.estimate(DATA["y"], DATA["treatment"], above=0.5)
    assert "No such option" in rerand_command("analyze t.csv --outcome y --above 0.5", 2).err
    with pytest.raises(rerand.RerandError, match="unknown key 'received'"):
        rerand.run_study(scenarios={"1": {"received": "took"}}, draws=2, progress=False)
