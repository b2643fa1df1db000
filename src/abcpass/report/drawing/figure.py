"""A chart as a Matplotlib figure. Nothing here touches pyplot or rcParams."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcpass.report.drawing.marks import Band, Chart, Dots, Line, Mark, Panel

# By layout: the most panels in a row, and a panel's width and height in inches.
_LAYOUTS = {
    "plain": (3, 3.2, 2.6),
    "wide": (1, 8.0, 3.0),
    "strips": (1, 8.0, 2.0),
    "square": (3, 3.3, 3.3),
    "small": (4, 2.3, 2.0),
}
_POINTS_A_PIXEL = 0.75
_MOST_VECTOR_DOTS, _CHARACTERS_A_ROW = 5000, 100
# Names such as "$x$" are neither mathematics nor TeX.
_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8}


def draw(chart: Chart, caveat: str = "") -> Figure:
    most, width, height = _LAYOUTS[chart.layout]
    longest = max(len(line) for panel in chart.panels for line in (panel.title, *panel.notes))
    width = max(width, _inches(longest))
    rows = -(-len(chart.panels) // (chart.columns or most))
    columns = -(-len(chart.panels) // rows)
    size = (max(columns * width, 4.2), rows * height + 0.4)
    figure = Figure(size, dpi=150, layout="constrained")
    if caveat:
        figure.suptitle(caveat, fontweight="bold", **_TEXT)
    artists: dict[str, Artist] = {}
    for place, panel in enumerate(chart.panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        for mark in panel.marks:
            if np.size(mark.x):
                artists[mark.label] = _draw_mark(axes, mark)
        _frame(axes, panel)
    if labels := [mark.label for mark in chart.legend]:
        legend = figure.legend(
            [artists[label] for label in labels],
            ["-"] * len(labels),
            loc="outside lower center",
            ncols=max(1, int(size[0] / _inches(max(map(len, labels))))),
            frameon=False,
            fontsize=_TEXT["fontsize"],
        )
        # Set afterwards, since a legend drops labels that begin with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **_TEXT)
    return figure


def _inches(characters: int) -> float:
    """Room for a line of text with an axis or a legend's key before it."""
    return 0.6 + 0.062 * characters


def _draw_mark(axes: Axes, mark: Mark) -> Artist:
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha, "zorder": 2}
    size = mark.size * _POINTS_A_PIXEL
    if isinstance(mark, Band):
        return axes.fill_between(mark.x, mark.floor, mark.y, linewidth=0, **style)
    if isinstance(mark, Line):
        style |= {"linewidth": size, "linestyle": "--" if mark.dashed else "-"}
    if isinstance(mark, Dots):
        style |= {"linestyle": "", "marker": "s" if mark.shape == "square" else "o"}
        style |= {"markersize": size, "rasterized": np.size(mark.x) > _MOST_VECTOR_DOTS}
        is_ring = mark.shape == "ring"
        style |= {"markerfacecolor": "white"} if is_ring else {"markeredgewidth": 0}
    return axes.plot(mark.x, mark.y, **style)[0]


def _frame(axes: Axes, panel: Panel) -> None:
    x, y = panel.x, panel.y
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    axes.minorticks_off()
    rotation = 90 if x.crowding > _CHARACTERS_A_ROW else 0
    axes.set_xticks(list(x.ticks), list(x.ticks.values()), rotation=rotation, **_TEXT)
    axes.set_yticks(list(y.ticks), list(y.ticks.values()), **_TEXT)
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
    axes.set_xlabel(x.label, **_TEXT)
    axes.set_ylabel(y.label, **_TEXT)
    axes.set_title("\n".join(filter(None, [panel.title, *panel.notes])), loc="left", **_TEXT)
    axes.spines[["top", "right"]].set_visible(False)
