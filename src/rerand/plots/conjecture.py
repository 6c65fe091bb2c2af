"""The paper's conjecture: adjusted estimators lie between the unadjusted limit and 1."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from rerand.plots.style import GREY, PAGE_WIDTH, estimator_pen

_EXAMPLES = (("Much room", 0.9, 5, 0.001), ("Little room", 0.4, 50, 0.1))  # R², d, acceptance


def draw_conjecture() -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 3.5), layout="constrained")
    sizes = np.linspace(0, 1, 200)
    blue = estimator_pen("", 0).colour
    for axes, (name, r2, d, acceptance) in zip(figure.subplots(1, 2, sharey=True), _EXAMPLES, strict=True):
        threshold = chi2.ppf(acceptance, d)
        floor = 1 - (1 - chi2.cdf(threshold, d + 2) / acceptance) * r2
        axes.axhline(
            1,
            color="black",
            lw=2.2,
            label=r"Limit for adjusted estimators, $X^{\mathrm{rr}} \subseteq X^{\mathrm{adj}}$",
        )
        axes.axhline(
            floor,
            color=blue,
            ls="--",
            lw=1.4,
            label=r"Limit for $\hat\tau_{\mathrm{D}}$:  $1-(1-v_{d,a})R^2$",
        )
        axes.fill_between(sizes, floor, 1, color=blue, alpha=0.08, lw=0, label="Room for finite-sample gains")
        axes.plot(
            sizes,
            1 - 0.92 * (1 - floor) * np.exp(-4 * sizes),
            color=GREY,
            lw=1.6,
            label="Conjectured path (a sketch)",
        )
        axes.set_title(f"{name}\n$R^2$ = {r2},  $d$ = {d},  $p_a$ = {acceptance} ($a$ = {threshold:.3g})")
        axes.tick_params(labelleft=True)
        axes.set(
            xlim=(0, 1),
            ylim=(0, 1.08),
            xticks=[0.08, 0.92],
            xticklabels=["small", "large"],
            xlabel="Sample size $n$",
        )
    figure.axes[0].set_ylabel(r"$\mathrm{Var}(\hat\tau \mid \mathcal{A})\ /\ \mathrm{Var}(\hat\tau)$")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
