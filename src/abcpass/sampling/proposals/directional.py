"""Proposals along a straight line in any direction, which move correlated parameters together."""

from __future__ import annotations

from dataclasses import dataclass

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


class _DirectionalLine(Line):
    def __init__(self, direction: Directional, state: Arrays):
        self._block, self._step, self._state = direction.block, direction.step, state
        self._centre, self._spread = direction.window
        self._x = self._block.by_item(state)
        self.current = np.vecdot(direction.dual, self._x)

    def offer(self, items: NDArray, rng: np.random.Generator) -> Offer:
        block, own = self._block, self._block.index(items)
        positions = np.interp(rng.random(len(items)), _CUMULATIVE, _KNOTS)
        positions = self._centre[own] + self._spread[own] * positions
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

    def _points(self, items: NDArray, positions: NDArray) -> NDArray:
        own = self._block.index(items)
        return self._x[own] + (positions - self.current[own])[:, None] * self._step[own]

    def _weights(self, positions: NDArray) -> NDArray:
        return _WEIGHTS[_EDGES.searchsorted(abs(positions - self._centre) / self._spread)]

    def _grid(self) -> NDArray:
        return self._centre + self._spread * GRID[:, None]

    def _tilt(self, items: NDArray, positions: NDArray) -> NDArray:
        return self._block.log_prior(self._state, items, self._points(items, positions))
