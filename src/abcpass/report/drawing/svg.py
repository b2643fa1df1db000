"""Marks as SVG paths in a square that the browser stretches to any width.

The page does without Matplotlib, which takes longer to import than the whole page to write.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.report.drawing.marks import Band, Dots, Mark, Panel

SIDE = 2000

# In a crowd, dots that share a cell of this width and height are drawn once.
_CROWD, _CELL = 3000, np.array([4, 12])


def path_of(mark: Mark, panel: Panel) -> str:
    """The attribute `d`."""
    points = _points(mark.x, mark.y, panel)
    if isinstance(mark, Band):
        floor = _points(mark.x, np.broadcast_to(mark.floor, len(points)), panel)
        points = np.concatenate([points, floor[::-1]])
    known = np.isfinite(points).all(axis=1)
    whole = np.rint(np.clip(points[known], -20 * SIDE, 20 * SIDE)).astype(np.int64)
    if isinstance(mark, Dots):
        if len(whole) > _CROWD:
            cells = whole // _CELL
            whole = whole[np.unique(cells[:, 0] * 2**20 + cells[:, 1], return_index=True)[1]]
        # A dot is the cap of a very short line, and so stays round when the square is stretched.
        return "M%d %dh.1" * len(whole) % tuple(whole.ravel().tolist())
    begins = ~np.append(False, known[:-1])[known]
    pattern = "".join(["M%d %d" if first else " %d %d" for first in begins.tolist()])
    return pattern % tuple(whole.ravel().tolist())


def kind_of(mark: Mark) -> str:
    """The CSS class."""
    if isinstance(mark, Dots):
        return mark.shape
    return "dashed" if getattr(mark, "dashed", False) else type(mark).__name__.lower()


def key_of(mark: Mark) -> str:
    """The attribute `d` of its sample in a legend, 20 wide and 12 high."""
    return {Band: "M0 0h20v12H0", Dots: "M10 6h.01"}.get(type(mark), "M1 6h18")


def _points(x: ArrayLike, y: ArrayLike, panel: Panel) -> NDArray:
    return SIDE * np.column_stack([panel.x.share(x), 1 - panel.y.share(y)])
