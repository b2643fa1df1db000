"""A chart as plain data. A mark's `label` puts it in the legend; NaN breaks a line."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from abcpass.report.drawing.axes import Axis
from abcpass.report.drawing.colours import GREY


@dataclass(frozen=True)
class Mark:
    """`size` is a line's width or a dot's diameter, in CSS pixels."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    _: KW_ONLY
    size: float = 1.5
    alpha: float = 1.0
    label: str = ""


@dataclass(frozen=True, kw_only=True)
class Line(Mark):
    dashed: bool = False


@dataclass(frozen=True, kw_only=True)
class Band(Mark):
    """The area between `floor` and `y`."""

    floor: ArrayLike = 0.0
    alpha: float = 0.22


@dataclass(frozen=True, kw_only=True)
class Dots(Mark):
    shape: Literal["dot", "ring", "square"] = "dot"
    size: float = 5.0


@dataclass(frozen=True)
class Panel:
    """`notes` are short lines under the title."""

    title: str
    x: Axis
    y: Axis
    marks: list[Mark]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chart:
    """Panels with one legend. A "wide" one takes a row, "strips" are low, "small" ones crowd."""

    title: str
    caption: str
    panels: list[Panel]
    layout: Literal["plain", "wide", "strips", "square", "small"] = "plain"
    #: The most panels in a row, where rows have a meaning.
    columns: int = 0

    @property
    def legend(self) -> list[Mark]:
        """One mark for each label."""
        drawn = (mark for panel in self.panels for mark in panel.marks if np.size(mark.x))
        return list({mark.label: mark for mark in drawn if mark.label}.values())


def strands(x: ArrayLike, y: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    """Rows of points as one broken line, which draws far faster than many lines."""
    rows = np.array(np.broadcast_arrays(x, y), float)
    broken = np.pad(rows, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
    return broken[0].ravel(), broken[1].ravel()


def uprights(x: ArrayLike, y: Axis, label: str = "") -> Line:
    """Dashed lines up the panel."""
    ends = strands(np.reshape(x, (-1, 1)), [y.low, y.high])
    return Line(*ends, GREY, size=1, dashed=True, label=label)


def intervals(x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str) -> Line:
    ends = strands(np.asarray(x)[:, None], np.column_stack([lower, upper]))
    return Line(*ends, colour, size=1.2, alpha=0.55)


def level(x: Axis, y: float, label: str = "") -> Line:
    """A dashed line across the panel."""
    return Line([x.low, x.high], [y, y], GREY, size=1, dashed=True, label=label)
