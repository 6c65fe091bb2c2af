"""A study's `answer` and `finding`s are checked before any job, and are inherited only where they still hold."""

import pytest
import yaml
from helpers import ROOT

from rerand import RerandError
from rerand.study.planning import Plan

FIGURE = {"setting": "linear", "metric": "precision", "scenarios": "1"}


def config_of(tmp_path, overlay, overrides=None):
    file = tmp_path / "mine.yaml"
    file.write_text(yaml.safe_dump(overlay))
    return Plan(ROOT, [file], overrides, pilot=False).config


def has_words(config):
    return bool(config.answer), bool(config.figures["linear-precision"].finding)


@pytest.mark.parametrize(
    ("overlay", "kept"),
    [
        ({"seed": 2, "draws": 100, "populations": 10, "draws_per_job": 50}, (True, True)),
        ({"estimators": {"lin": {"label": "OLS"}, "new": {"method": "lin"}}, "alpha": 0.05}, (True, True)),
        ({"figures": {"linear-precision": {"y_range": [0, 2]}}}, (True, True)),
        ({"run": "linear"}, (False, True)),
        ({"question": "Why?"}, (False, True)),
        ({"figures": {"linear-precision": {"scenarios": "1"}}}, (True, False)),
        ({"sample_sizes": [200, 1000]}, (False, False)),
        ({"draws": 999}, (False, False)),
        ({"preview": True}, (False, False)),
        ({"variance": "corrected"}, (False, False)),
        ({"dgps": {"linear": {"noise": 2}}}, (False, False)),
        ({"estimators": {"dr_neural": {"scaling": "min_max"}}}, (False, False)),
        ({"settings": {"linear": {"treated_share": 0.3}}}, (False, False)),
    ],
)
def test_the_papers_words_stand_only_for_the_papers_study(tmp_path, overlay, kept):
    assert has_words(config_of(tmp_path, overlay)) == kept
    assert has_words(Plan(ROOT, [], overlay, pilot=False).config) == kept


def test_an_authors_words_stand_until_the_command_line_changes_the_study(tmp_path):
    own = {"question": "Why?", "answer": "{precision setting=linear scenario=1 n=100 estimator=lin}", "draws": 10}
    assert config_of(tmp_path, own).answer == config_of(tmp_path, own, {"seed": 5}).answer == own["answer"]
    for overrides in ({"sample_sizes": 200}, {"folds": 3}):
        config = config_of(tmp_path, own, overrides)
        assert (config.question, config.answer) == ("Why?", None)


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"answer": "{precision n=100}"}, r"answer: \{precision n=100\}: say which `setting`"),
        ({"answer": "{mean precision setting=lineer}"}, "Did you mean 'linear'"),
        ({"answer": "{mean precision setting=linear100 n=100}"}, "unknown n '100'"),
        ({"answer": "{mean precision design=complete}"}, "unknown design 'complete'"),
        ({"answer": "{precison n=100}"}, "Did you mean 'precision'"),
        ({"answer": "{mean precision size=100}"}, "unknown key 'size'"),
        ({"answer": "{claims verdict=true}"}, "unknown verdict"),
        ({"answer": "{readings}"}, "has no readings"),
        ({"answer": " "}, "answer: "),
        ({"figures": {"a": FIGURE | {"finding": "{precision estimator=lin}"}}}, "figures.a.finding: .* which `n`"),
        ({"figures": {"a": FIGURE | {"finding": "{mean precision estimator=ols}"}}}, "unknown estimator 'ols'"),
        ({"figures": {"a": FIGURE | {"finding": "{mean precision setting=nonlinear}"}}}, "unknown setting"),
        ({"figures": {"a": FIGURE | {"finding": "{claims}"}}}, "only the `answer`"),
        ({"readings": {"r": {"settings": {"linear": None}, "series": [{"estimator": "ols"}]}}}, "r.series: unknown"),
    ],
)
def test_words_that_cannot_be_filled_in_stop_the_run_before_it_starts(tmp_path, overlay, message):
    with pytest.raises(RerandError, match=message):
        config_of(tmp_path, overlay)
