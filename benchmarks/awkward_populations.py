"""Seeded populations on which a 95% interval is easy to get wrong."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit


@dataclass(frozen=True)
class Case:
    kind: str
    n: int
    n_treated: int
    rerandomized: bool = True
    incomplete: bool = False


CASES = [
    # A constant effect
    Case("normal", 20, 10),
    Case("normal", 50, 25),
    Case("normal", 200, 50),
    Case("normal", 120, 60, incomplete=True),
    Case("skewed baseline", 20, 10),
    Case("skewed baseline", 50, 25),
    Case("skewed baseline", 120, 40, incomplete=True),
    Case("Pareto", 40, 10, rerandomized=False),
    Case("mostly zero", 60, 20),
    Case("Pareto", 30_000, 3000, rerandomized=False),
    # A 0/1 outcome
    Case("5% events", 100, 25),
    Case("5% events, all prevented", 50, 25),
    Case("3% events, raised to 12%", 120, 30),
    Case("10% events, raised to 50%", 20, 10, rerandomized=False),
    Case("40% events, raised to 60%", 100, 50),
    # Skew and uneven effects
    Case("skewed, doubled", 30, 15),
    Case("skewed, doubled", 100, 25),
    Case("very skewed, tripled", 100, 25),
    Case("skewed, cut by 70%", 100, 75),
    Case("counts, cut by 60%", 80, 60),
    Case("skewed effects", 40, 10),
    Case("skewed effects", 100, 25),
    Case("8% respond", 100, 25),
    Case("skewed effects", 200, 20),
]


def population(kind: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three covariates, Y(0) and Y(1)."""
    x, noise = rng.normal(size=(n, 3)), rng.normal(size=n)
    skewed = np.exp(0.5 * x[:, 0] + noise)
    risk = (np.argsort(np.argsort(x[:, 0] + noise)) + 0.5) / n  # a rank, so that the number of events is fixed
    match kind:
        case "normal":
            return x, x.sum(axis=1) + noise, x.sum(axis=1) + noise + 1
        case "skewed baseline":
            x[:, 0] = np.exp(1.3 * x[:, 0])
            y = x[:, 0] * np.exp(0.25 * noise)
            return x, y, y + 1
        case "Pareto":
            y = x[:, 0] + rng.pareto(1.2, n)
            return x, y, y + 1
        case "mostly zero":
            y = skewed * (rng.random(n) < 0.2)
            return x, y, y
        case "5% events":
            return x, 1.0 * (risk < 0.05), 1.0 * (risk < 0.05)
        case "5% events, all prevented":
            return x, 1.0 * (risk < 0.05), np.zeros(n)
        case "3% events, raised to 12%":
            return x, 1.0 * (risk < 0.03), 1.0 * (risk < 0.12)
        case "10% events, raised to 50%":
            return x, 1.0 * (risk < 0.1), 1.0 * (risk < 0.5)
        case "40% events, raised to 60%":
            return x, 1.0 * (risk < 0.4), 1.0 * (risk < 0.6)
        case "skewed, doubled":
            return x, skewed, 2 * skewed
        case "very skewed, tripled":
            return x, skewed**1.4, 3 * skewed**1.4
        case "skewed, cut by 70%":
            return x, skewed, 0.3 * skewed
        case "counts, cut by 60%":
            counts = rng.poisson(skewed)
            return x, 1.0 * counts, 1.0 * rng.binomial(counts, 0.4)
        case "skewed effects":
            return x, x[:, 0] + noise, x[:, 0] + noise + rng.lognormal(0, 1.3, n)
        case "8% respond":
            return x, x[:, 0] + noise, x[:, 0] + noise + 8 * (rng.permutation(n) < 0.08 * n)
    raise ValueError(kind)


def lose_outcomes(y: np.ndarray, z: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About a fifth go missing. Among the treated, the second covariate predicts who."""
    return np.where(rng.random(len(y)) < expit(1.5 + z * x[:, 1]), y, np.nan)
