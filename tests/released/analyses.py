"""The analyses whose results are on record in `trial-estimates.json`.

Each names its method and its interval, since the defaults may become more cautious.
"""

import numpy as np
from released.trials import enrolled, trials

import rerand

FIELDS = ["estimate", "std_error", "design_std_error", "r2", "ci_low", "ci_high", "p_value"]
RESULT_COLUMNS = [
    "outcome", "contrast", "estimate", "design_std_error", "ci_low", "ci_high", "p_value", "p_value_is_bound",
    "control_mean", "treated_mean", "n_control", "n_treated", "control_missing", "treated_missing", "n",
    "std_error", "r2", "alpha", "effect", "alternative", "scale", "method", "interval", "draws",
]  # fmt: skip
CONTRASTS = {
    "a treated share": [None],
    "three arms": ["cash", "training - cash", {"control": -1, "cash": 0.5, "training": 0.5}],
    "three arms: every_pair": ["cash"],
    "factorial": ["price", "price:reminder"],
    "strata with their own shares": [None],
    "pairs": [None],
    "small strata": [None],
    "clusters": [None],
    "few clusters": [None],
    "arms, strata and clusters": ["training"],
    "split plot": ["price", "reminder", "price:reminder"],
    "three waves": [None],
}
ON_EVERY_SCALE = {"a treated share": None, "three arms": "cash", "strata": None, "clusters": None, "two waves": None}


def outcome(name):
    """Positive, so that it has ratios, and with effects that vary."""
    x = np.vstack([X for X, _ in trials()[name]])
    z = enrolled(name)[1]
    noise = np.random.PCG64(2).random_raw(len(x)) / 2.0**64
    return 2 + x @ [3, 2, 1] + 2 * noise + z * x[:, 0] / 2


def analyses():
    """By name: the trial, whether some outcomes are missing, and the keywords of `estimate`."""
    found = {}
    for trial, contrasts in CONTRASTS.items():
        for contrast in contrasts:
            for method in ("difference", "lin", "dr_linear"):
                found[f"{trial} | {contrast} | {method}"] = trial, False, {"contrast": contrast, "method": method}
    for trial, contrast in ON_EVERY_SCALE.items():
        for method in ("difference", "lin", "dr_linear"):
            keywords = {"contrast": contrast, "method": method}
            for scale in ("ratio", "lift"):
                found[f"{trial} | {method} | {scale}"] = trial, False, keywords | {"scale": scale}
            # Cross-fitting has other folds now, where outcomes are missing in any but the simplest design.
            if method != "dr_linear" or trial == "a treated share":
                found[f"{trial} | {method} | gaps"] = trial, True, keywords
                found[f"{trial} | {method} | gaps, ratio"] = trial, True, keywords | {"scale": "ratio"}
    found["repeats"] = "strata", False, {"method": "dr_linear", "folds": 3, "repeats": 4, "rng": 5}
    found["some covariates"] = "strata", False, {"method": "lin", "adjust": ["0", "2"]}
    found["a null effect"] = "strata", False, {"method": "lin", "effect": 0.1, "alpha": 0.1}
    found["a null ratio"] = "strata", False, {"method": "lin", "scale": "ratio", "effect": 1.1}
    return found


def results_of(name):
    trial, has_missing, keywords = analyses()[name]
    design, z = enrolled(trial)
    y = outcome(trial)
    if has_missing:
        y[::11] = np.nan
    fit = rerand.estimate(y, z, design, interval="limit", **keywords)
    return {field: getattr(fit, field) for field in FIELDS}
