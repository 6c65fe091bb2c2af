"""Draws the figure of `docs/evidence.md`: coverage for awkward outcomes, by the default interval and the usual one."""

from matplotlib.figure import Figure
from pages import evidence
from published import ROOT

_LOOKS = {
    "limit_coverage": {"label": "Large-sample interval", "facecolors": "none", "edgecolors": "#D55E00"},
    "coverage": {"label": "Default interval", "color": "#0072B2", "linewidths": 0},
}


def main() -> None:
    rows = evidence("awkward-outcomes").query("method == 'lin'")
    labels = [f"{row.outcome} ({row.treated:,} of {row.n:,} treated)" for row in rows.itertuples()]
    figure = Figure(figsize=(7.5, 1.1 + 0.21 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for column, look in _LOOKS.items():
        axes.scatter(rows[column], range(len(rows)), 26, zorder=3, **look)
    axes.axvline(0.95, color="black", linestyle="--", linewidth=0.8)
    axes.set_yticks(range(len(rows)), labels, size=8)
    axes.set(xlabel="Coverage of Lin's 95% interval, in 1000 assignments", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    figure.savefig(ROOT / "docs/images/evidence.png", dpi=130)


if __name__ == "__main__":
    main()
