"""The balance plot of one assignment."""

import pandas as pd
from matplotlib.figure import Figure

from rerand.plots.style import GREY, PAGE_WIDTH, apply_theme, estimator_pen, plain

_MOST_SHOWN = 60


def draw_balance(balance: pd.DataFrame, n: int, n_treated: int) -> Figure:
    apply_theme()
    gaps = balance["standardized_difference"]
    shown = gaps if len(gaps) <= _MOST_SHOWN else gaps.loc[gaps.abs().nlargest(_MOST_SHOWN).index]
    figure = Figure(figsize=(PAGE_WIDTH, 1.6 + 0.22 * len(shown)), layout="constrained")
    axes = figure.subplots()
    usual = 1.96 * (n / (n_treated * (n - n_treated))) ** 0.5
    axes.axvspan(-usual, usual, color=GREY, alpha=0.12, lw=0, label="95% range under complete randomization")
    axes.axvline(0, color=GREY, lw=0.7)
    axes.plot(shown, range(len(shown)), "o", color=estimator_pen("", 0).colour, label="This assignment")
    axes.set_yticks(range(len(shown)), [plain(name) for name in shown.index])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="Treated mean − control mean, in standard deviations")
    axes.set_title(
        "Covariate balance" + (f": the {len(shown)} largest of {len(gaps)} gaps" if len(shown) < len(gaps) else "")
    )
    figure.legend(loc="outside lower center", ncols=2)
    return figure
