"""Proposals along a straight line in any direction, which move correlated parameters together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, Tries
from abcpass.sampling.proposals.line import GRID, Line, Offer, Window

# The outer edges of bands about the centre, in posterior sds, and each band's share of the
# proposals. They are flat across the posterior, which makes successive hits independent. They
# fall in small steps, since a chain sticks beyond a large one, and among many parameters one will.
_EDGES = np.array([3.0, 3.7, 4.5, 5.5, 7.0, 10.0, 20.0, 60.0, 300.0, 10_000.0])
_SHARES = np.array([0.68, 0.11, 0.08, 0.05, 0.03, 0.022, 0.016, 0.008, 0.003, 0.001])
_KNOTS = np.concatenate([-_EDGES[::-1], _EDGES])
_CUMULATIVE = 0.5 + np.concatenate([-np.cumsum(_SHARES)[::-1], np.cumsum(_SHARES)]) / 2
# One over the proposal's density in each band, and beyond the last.
_WEIGHTS = np.append(np.diff(_EDGES, prepend=0) / _SHARES, 1e150)


@dataclass(frozen=True)
class Directional:
    """Vectors are by (item, coordinate). A point x has the position `dual · x` along `step`."""

    block: Block
    step: NDArray
    dual: NDArray
    window: Window

    def at(self, state: Arrays, estimate: Window | None = None) -> Line:
        return _DirectionalLine(self, state)

    def draw(self, items: NDArray, rng: np.random.Generator) -> NDArray:
        if self.block.size == 1:
            return np.interp(rng.random(len(items)), _CUMULATIVE, self._knots)
        sds = np.interp(rng.random(len(items)), _CUMULATIVE, _KNOTS)
        return self.window.centre[items] + self.window.spread[items] * sds

    @cached_property
    def _knots(self) -> NDArray:
        return self.window.centre + self.window.spread * _KNOTS


class _DirectionalLine(Line):
    def __init__(self, direction: Directional, state: Arrays):
        self._direction, self._block, self._state = direction, direction.block, state
        x = self._block.flatten(state)
        self.current = np.vecdot(direction.dual, x)
        self._origin = x - self.current[:, None] * direction.step

    def offer(self, items: NDArray, rng: np.random.Generator) -> Offer:
        block, positions = self._block, self._direction.draw(items, rng)
        if not block.is_flat:
            return self._thinned(items, positions, rng)
        points, kept = self._points(items, positions), None
        outside = block.out_of_bounds(points)
        if np.count_nonzero(outside):
            kept = np.asarray(~outside.any(axis=1))
            items, points = items[kept], points[kept]
        return Offer(positions, kept, Tries(items, block.unflatten(points)))

    def vary(self, items: NDArray, positions: NDArray) -> Tries:
        return Tries(items, self._block.unflatten(self._points(items, positions)))

    def odds(self, positions: NDArray) -> NDArray | float:
        if len(positions) == 1 and self._ceiling is None:
            # Nearly always both lie in the central band, where the proposal is flat.
            centre, spread = (own.item() for own in self._direction.window)
            furthest = max(abs(positions.item() - centre), abs(self.current.item() - centre))
            if furthest < _EDGES[0] * spread:
                return 1.0
        return super().odds(positions)

    def _points(self, items: NDArray, positions: NDArray) -> NDArray:
        origin, step = self._origin, self._direction.step
        if len(origin) == 1:
            return positions[:, None].dot(step) + origin
        return positions[:, None] * step[items] + origin[items]

    def _weights(self, positions: NDArray) -> NDArray:
        centre, spread = self._direction.window
        return _WEIGHTS[_EDGES.searchsorted(abs(positions - centre) / spread)]

    def _grid(self) -> NDArray:
        centre, spread = self._direction.window
        return centre + spread * GRID[:, None]

    def _tilt(self, items: NDArray, positions: NDArray) -> NDArray:
        return self._block.log_prior(self._state, items, self._points(items, positions))
