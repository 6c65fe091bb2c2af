"""What must hold of every estimand, whichever features meet. `make battery` tries many more cases."""

import re
from dataclasses import replace

import numpy as np
import pytest
from awkward_estimands import QUESTIONS, question_of
from awkward_experiments import ASSIGNED, cases, experiment_of
from hypothesis import assume, given, settings

from rerand import RerandError

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning"),
    pytest.mark.parametrize("name", [name for name in QUESTIONS if name != "upper decile"]),
]
fewer = settings(max_examples=settings().max_examples // 10)
CASES = {"size": [42, 24], "method": ["default", "difference", "lin_individual", "dr_linear"]}
LIMIT = {"interval": ["limit"]}

# Any other error is a fault.
REFUSALS = re.compile(
    "no stratum has outcomes enough|leaves nothing to estimate|folds leave|' needs 4|in a split plot|has no compliers"
    "|no compliers to speak of|has no randomization interval|too many ties|too few for the|and needs at least 2"
    "|strata are too small for this subgroup"
)


def asked(name, case):
    question = question_of(name, experiment_of(case))
    try:
        return question, question.estimate()
    except RerandError as error:
        assume(not REFUSALS.search(str(error)))
        raise


def with_(question, **changes):
    return replace(question, experiment=replace(question.experiment, **changes))


def assert_same(fit, other, factor=1.0):
    expected = factor * np.array([fit.estimate, fit.std_error, fit.ci_low, fit.ci_high])
    close = {"rel": 1e-4, "abs": 1e-3 * factor * fit.std_error}
    assert [other.estimate, other.std_error, other.ci_low, other.ci_high] == pytest.approx(expected, **close)


def holds(fit, effect):
    low, high = (getattr(fit, end, None) for end in ("excluded_low", "excluded_high"))
    return fit.ci_low <= effect <= fit.ci_high and not (low is not None and low < effect < high)


@fewer
@given(cases(**CASES))
def test_the_set_holds_the_estimate_agrees_with_the_p_value_and_is_finite_or_says_why_not(name, case):
    question, fit = asked(name, case)
    assert holds(fit, fit.estimate)
    assert (fit.p_value <= 0.05) == (not holds(fit, 0))
    if not np.isfinite(fit.ci_high - fit.ci_low):
        notes = fit.attrs["notes"] if question.by is not None else fit.notes
        assert any("unbounded" in note or "too small for a finite" in note for note in notes)


@fewer
@given(cases(**CASES | LIMIT))
def test_the_outcomes_origin_moves_nothing_and_its_unit_rescales(name, case):
    question, fit = asked(name, case)
    moved = (question.experiment.y + 1024 * question.arguments.get("per", 1)) / 4096
    assert_same(fit, with_(question, y=moved).estimate(), 1 / 4096)


@fewer
@given(cases(**CASES | LIMIT))
def test_how_the_covariates_are_written_changes_nothing(name, case):
    question, fit = asked(name, case)
    x = question.experiment.x
    rewritten = x.assign(age=1e6 + 1000 * x["age"], again=x["age"], constant=7.0).iloc[:, ::-1]
    assert_same(fit, with_(question, x=rewritten).estimate())


@fewer
@given(cases(**CASES | LIMIT, arms=["three"], design=["unknown", "rerandomized"], assigned=ASSIGNED[:3]))
def test_an_arm_outside_the_contrast_changes_nothing(name, case):
    question = question_of(name, replace(experiment_of(case), weights=np.array([-1.0, 0, 1])))
    experiment = question.experiment
    try:
        fit = question.estimate()
    except RerandError as error:
        assume(not REFUSALS.search(str(error)))
        raise
    rng = np.random.default_rng(case.seed)
    changed = np.where(rng.random(len(experiment.y)) < 0.3, np.nan, 50 + 9 * rng.normal(size=len(experiment.y)))
    assert_same(fit, with_(question, y=np.where(experiment.z == 1, changed, experiment.y)).estimate())
