"""The estimates and tests of every outcome in a table, for every contrast."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from rerand._types import Progress
from rerand.design.arms import Contrast
from rerand.experiment.analysis.analyze import contrasts_of, estimate_all
from rerand.experiment.analysis.estimate import AnalysisPlan
from rerand.experiment.analysis.estimator_options import EstimatorOptions
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.randomization_test import RandomizationPlan
from rerand.experiment.analysis.result import Estimate, RandomizationTest
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.from_tables.outcomes import Outcomes


@dataclass(frozen=True)
class TableAnalysis:
    """Each outcome has its own plan, since its gaps decide whether revised covariates are used."""

    trial: Trial
    contrasts: list[Contrast]
    plans: list[tuple[pd.Series, AnalysisPlan]]
    method: str | None

    @classmethod
    def of(
        cls,
        seen: Outcomes,
        wanted: list[Any],
        options: EstimatorOptions,
        hypothesis: Hypothesis,
        variance: str,
        repeats: int,
        seed: int,
    ) -> "TableAnalysis":
        trial = trial_of(seen.z, seen.design, contrasts=wanted, **seen.groups)
        contrasts = contrasts_of(trial, wanted)
        plans = []
        for _, y in seen.outcomes.items():
            own = replace(options, adjust=seen.covariates_for(y, options.method))
            plans.append((y, AnalysisPlan.checked(own, hypothesis, variance, repeats, seed)))
        return cls(trial, contrasts, plans, options.method)

    @property
    def rows(self) -> int:
        return len(self.plans) * len(self.contrasts)

    def estimates(self, holm: bool, progress: Progress) -> list[Estimate]:
        return estimate_all(self.plans, self.trial, self.contrasts, holm, progress)

    def tests(self, test_plan: RandomizationPlan, progress: Progress) -> list[RandomizationTest]:
        """With the method as it was given, since the paper's variance has no say in a test."""
        return [
            test_plan.test(
                y, self.trial, contrast, replace(plan.options, method=self.method), plan.hypothesis, progress
            )
            for y, plan in self.plans
            for contrast in self.contrasts
        ]
