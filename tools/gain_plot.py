"""Draws the figure of `docs/gain.md`: the forecast against the simulation, for every published cell that has both."""

from pages import forecasts
from published import ROOT

from rerand.plots.saving import save
from rerand.plots.style import GREY, apply_theme, estimator_pen, other_pen, panel_grid

_ESTIMATORS = {
    "difference": "Difference in means", "lin": "Lin", "dr_linear": "DR linear", "dr_forest": "DR forest",
    "dr_neural": "DR network",
}  # fmt: skip
_LIMIT = 1.3


def main() -> None:
    apply_theme()
    cells = forecasts()
    is_precision = cells["metric"] == "precision"
    panels = {
        "Precision, the sharp run": cells[is_precision & (cells["study"] == "sharp")],
        "Precision, all other studies": cells[is_precision & (cells["study"] != "sharp")],
        "Coherence, all studies": cells[~is_precision],
    }
    pens = {name: estimator_pen(label, slot) for slot, (name, label) in enumerate(_ESTIMATORS.items())}
    pens |= {"other": other_pen("Another estimator", 7), "pair": other_pen("A pair, or a mean of pairs", 0)}
    figure, grid = panel_grid(3, 3, 3.4, sharex=True, sharey=True)
    for axes, (title, rows) in zip(grid, panels.items(), strict=True):
        kind = rows["estimator"].where(rows["estimator"].isin(pens), "other").where(is_precision, "pair")
        for name, pen in pens.items():
            own = rows[kind == name]
            axes.scatter(
                own["forecast"], own["value"].clip(upper=_LIMIT), 5, pen.colour, lw=0, alpha=0.6, label=pen.label
            )
        axes.axline((0, 0), slope=1, color=GREY, lw=0.7, zorder=0)
        axes.set(title=f"{title}\n({len(rows):,} cells)", xlabel="Forecast")
        axes.set(xlim=(0, _LIMIT), ylim=(0, 1.01 * _LIMIT), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    grid[0].set_ylabel("Simulated ratio")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, markerscale=2.5)
    save(figure, ROOT / "docs/images/forecast.png")


if __name__ == "__main__":
    main()
