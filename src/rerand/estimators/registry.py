"""The estimators by name, for the study and the toolkit alike.

Each is a function from a `Sample` and its covariates to an `Effect`. One that is cross-fitted takes `HeldOut`
predictions in place of covariates. `paths.py` imports each when it is first needed.
"""

from dataclasses import dataclass

OWN = "function"  # the method of a user's estimator, which `study/methods.py` calls
CALIBRATIONS = ("predictions", "covariates")  # Lin's regression on a learner's predictions alone, or with those too


@dataclass(frozen=True)
class Method:
    """`general` is its module in `estimators/`, for any design. `two_arms` is that of its twin in `two_arms/`.

    Without a twin, two arms take the general function too. Without a general one, other designs are refused.
    """

    general: str | None
    two_arms: str | None = None
    adjusts: bool = True
    cross_fits: bool = False
    fits_people: bool = False  # where clusters are assigned, and not their totals
    is_unbiased: bool = True  # in the limit
    in_study: bool = True
    in_toolkit: bool = True


METHODS = {
    "difference": Method("difference", "difference", adjusts=False),
    "lin": Method("lin", "lin"),
    "lin_individual": Method("individual", "lin", fits_people=True, in_study=False),
    "common_slopes": Method("individual", fits_people=True, in_study=False),
    "doubly_robust": Method("doubly_robust", "doubly_robust", cross_fits=True),
    "plug_in": Method(None, "plug_in", cross_fits=True, is_unbiased=False, in_toolkit=False),
    "smallest_p": Method(None, "subset_search", is_unbiased=False, in_toolkit=False),
    OWN: Method(None, is_unbiased=False, in_toolkit=False),
}
