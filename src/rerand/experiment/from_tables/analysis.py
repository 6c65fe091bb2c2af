"""The estimates and tests of every outcome in a table, for every contrast."""

from dataclasses import dataclass, replace
from typing import Any

from rerand._types import Progress
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.analyze import contrasts_of
from rerand.experiment.analysis.estimands import estimands_of
from rerand.experiment.analysis.estimator_options import EstimatorOptions
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.many_estimates import ManyEstimates
from rerand.experiment.analysis.randomization_test import RandomizationPlan
from rerand.experiment.analysis.result import RandomizationTest
from rerand.experiment.analysis.subgroups import Subgroups
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.design.later_rows import any_trial
from rerand.experiment.from_tables.source import Outcomes


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the command's flags ask of any table."""

    contrasts: list[Any]
    options: EstimatorOptions
    hypothesis: Hypothesis
    estimand_arguments: dict[str, Any]  # those that name no column
    variance: str
    repeats: int
    seed: int
    holm: bool
    stepdown: bool


@dataclass(frozen=True)
class TableAnalysis:
    """Each outcome has its own plan, since its gaps decide whether revised covariates are used."""

    many: ManyEstimates
    method: str | None
    seed: int

    @classmethod
    def of(cls, seen: Outcomes, asked: Request) -> "TableAnalysis":
        strata, clusters, control = map(seen.groups.get, ("strata", "clusters", "control"))
        trial = any_trial(seen.z, seen.design, strata, clusters, control, asked.contrasts, seen.belongs_to)
        estimands = estimands_of(asked.estimand_arguments | seen.columns)
        plans = []
        for _, y in seen.outcomes.items():
            options = replace(asked.options, adjust=seen.covariates_for(y, asked.options.method))
            plan = AnalysisPlan.checked(options, asked.hypothesis, asked.variance, asked.repeats, asked.seed)
            plans += [(y, plan.of(estimand, seen.columns.get("weights"))) for estimand in estimands]
        subgroups = Subgroups.of(seen.as_written(seen.columns["by"])) if "by" in seen.columns else None
        many = ManyEstimates(trial, plans, contrasts_of(trial, asked.contrasts), subgroups, asked.holm, asked.stepdown)
        return cls(many, asked.options.method, asked.seed)

    @property
    def trial(self) -> Trial:
        return self.many.trial

    def tests(self, test_plan: RandomizationPlan, progress: Progress) -> list[RandomizationTest]:
        """With the method as it was given, since the paper's variance has no say in a test."""
        return [
            test_plan.test(
                y, self.trial, contrast, replace(plan.options, method=self.method), plan.hypothesis, progress
            )
            for y, plan in self.many.plans
            for contrast in self.many.contrasts
        ]
