"""A figure's legend: its lines, then the marks that it uses."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rerand.plots import captions, fonts
from rerand.plots.layout import Layout
from rerand.plots.panel import second_batch
from rerand.plots.style import BATCH_LINE, GREY, UNSTABLE, ZERO_WIDTH, Pen, line_style, wrapped
from rerand.study.config.figure_spec import FigureSpec

COLUMNS = 3
_WIDTH = 33  # letters, so that three columns fit the page


def legend_entries(spec: FigureSpec, layout: Layout) -> list[Any]:
    rows = layout.rows
    kind = captions.kind(spec)
    entries: list[Any] = [Line2D([], [], label=_label(p), **line_style(p)) for p in layout.pens.values() if p.label]

    def add_line(label: str, **style: Any) -> None:
        style.setdefault("color", GREY)
        entries.append(Line2D([], [], label=wrapped(label, _WIDTH), **style))

    if rows["hollow"].any():
        for hollow, group in rows.groupby("hollow"):
            add_line(group["design"].iloc[0], **line_style(Pen("", GREY, "o"), bool(hollow)))
    if rows["theory"].notna().any():
        borrowed = ", ".join(dict.fromkeys(spec.borrowed_theory.values()))
        theory = "Large-sample theory" + (f" ({borrowed})" if borrowed else "")
        add_line(captions.look(spec).flat_theory or theory, ls="--", lw=1)
    if spec.approximation:
        add_line("1 − (1 − v)·d/n", ls="-.", lw=0.9)
    draws = rows["draws"] + rows["failed"]
    count = f"{draws.min():,}" + (f" to {draws.max():,}" if draws.max() > 1.2 * draws.min() else "")
    band = "95% of points, were it nominal" if kind == "coverage" else "95% Monte Carlo band"
    entries.append(Patch(color=GREY, alpha=0.2, lw=0, label=f"{band}\n({count} draws)"))
    if rows["unstable"].any():
        add_line("Unstable: one draw dominates", **UNSTABLE)
    if rows["zero_width"].any():
        add_line("An exact fit leaves the interval no width", **ZERO_WIDTH)
    if second_batch(spec, rows):
        add_line("Past here the network takes two training steps an epoch", **BATCH_LINE)
    if failed := rows["failed"].max():
        entries.append(Patch(color="none", label=f"Up to {failed} failed draws a point"))
    return entries


def _label(pen: Pen) -> str:
    text = wrapped(pen.label, _WIDTH - 5 if pen.symbol else _WIDTH)
    # A line with mathematics in it cannot fall back on other fonts.
    return rf"$\hat\tau_{{\mathrm{{{pen.symbol}}}}}$  {text}" if pen.symbol and not fonts.lacking(text) else text
