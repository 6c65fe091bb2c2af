"""A study's design is the one that `rerand.Design` makes from the same words."""

import numpy as np
import pyarrow as pa
import pytest
from study_helpers import plan_with

import rerand
from rerand.study.job_run import JobRun
from rerand.study.theory import Theory

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def plan_in_strata(n, strata, setting, draws=2):
    dgps = {"linear": {"covariates": 3, "strata": strata}}
    return plan_with(n, draws, ["difference", "lin"], setting, variance="corrected", dgps=dgps, populations=1)


@pytest.mark.parametrize("strata", [None, 1, 3])
@pytest.mark.parametrize(
    "arms", [2, 3, {"a": 0.65, "b": 0.35}, {"a": 0.333, "b": 0.666}, {"a": 0.5, "b": 0.3, "c": 0.2}]
)
@pytest.mark.parametrize("n", [25, 29])
def test_arms_have_the_sizes_that_a_design_gives_them(n, arms, strata):
    job, *_ = plan_in_strata(n, strata, {"arms": arms, "designs": ["complete"]}).jobs.values()
    units = job.population.generate(0)
    design = rerand.Design(units.x, arms=arms, strata=units.stratum, criterion="complete")
    np.testing.assert_array_equal(job.base(units).counts, design.to_frame())


@pytest.mark.parametrize(("n", "share", "treated"), [(25, 0.35, 8), (100, 0.29, 29)])
def test_treated_share_is_rounded_down(n, share, treated):
    job, *_ = plan_in_strata(n, None, {"treated_share": share}).jobs.values()
    assert job.n_treated == treated


@pytest.mark.parametrize("share", [0.5, 0.3])
def test_one_stratum_has_the_theory_and_the_intervals_of_none(share):
    jobs = [list(plan_in_strata(60, strata, {"treated_share": share}).jobs.values())[-1] for strata in (1, None)]
    units = [jobs[0].population.generate(0)]
    one, none = (Theory(job, units).precision(job.scenarios["1"], job.estimators["difference"]) for job in jobs)
    assert one < 0.5
    assert one == pytest.approx(none)
    one, none = (pa.concat_tables(JobRun(job, units).tables()).to_pandas() for job in jobs)
    np.testing.assert_allclose(one[["estimate", "ci_low", "ci_high"]], none[["estimate", "ci_low", "ci_high"]])
