"""The ways that an update can move the state: along one element, or along any direction.

A route is such a line through one state. It proposes positions without regard to the current one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect
from math import exp, inf

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Element, from_working_scale
from abcpass.sampling.general.space import Space, log_densities
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.windows import Windows

# Proposals along a direction: the outer edges of bands about the centre, in posterior sds, and
# each band's share. They are flat across the posterior, which makes successive hits independent.
_EDGES = np.array([3.0, 4.2, 6.0, 10.0, 20.0, 60.0, 300.0, 10_000.0])
_SHARES = np.array([0.72, 0.14, 0.07, 0.04, 0.018, 0.008, 0.003, 0.001])
_KNOTS = np.concatenate([-_EDGES[::-1], _EDGES])
_CUMULATIVE = 0.5 + np.concatenate([-np.cumsum(_SHARES)[::-1], np.cumsum(_SHARES)]) / 2
_WEIGHTS = [*(np.diff(_EDGES, prepend=0) / _SHARES).tolist(), 1e300]
_EDGE_LIST = _EDGES.tolist()

_GRID = np.linspace(-3, 3, 13)
_ONE = np.zeros(1, np.intp)


class Route(ABC):
    """The target, less the likelihood, is the proposal times a weight times exp(tilt).

    Proposals are thinned by the tilt, which spares their simulations.
    """

    current: float
    _ceiling: float | None = None

    @abstractmethod
    def offer(self, count: int, rng: np.random.Generator) -> tuple[NDArray, Arrays]:
        """What is left of so many proposals: their positions, and the values that change."""

    @abstractmethod
    def vary(self, positions: NDArray) -> Arrays:
        """The values that change, as a batch."""

    @abstractmethod
    def _weight(self, position: float) -> float: ...

    @abstractmethod
    def _tilt(self, positions: NDArray) -> NDArray: ...

    @abstractmethod
    def _grid(self) -> NDArray: ...

    def odds(self, position: float) -> float:
        """The Metropolis-Hastings ratio of a position that was offered and hit."""
        odds = self._weight(position) / self._weight(self.current)
        if self._ceiling is None:
            return odds
        there, here = np.maximum(self._tilt(np.array([position, self.current])), self._ceiling)
        return odds * exp(min(there - here, 500))

    def _thin(self, positions: NDArray, rng: np.random.Generator) -> NDArray:
        count = len(positions)
        if self._ceiling is None:
            tilts = self._tilt(np.concatenate([positions, self._grid()]))
            # Any ceiling will do that does not depend on the current position.
            self._ceiling = max(tilts[count:].max(initial=-inf), -1e300)
        else:
            tilts = self._tilt(positions)
        return positions[tilts[:count] > self._ceiling - rng.standard_exponential(count)]


class Axis:
    """One element of a parameter. Proposals come from its prior, cut to windows."""

    def __init__(self, problem: Problem, name: str, index: int, centre: float, spread: float):
        self.model, self.name, self.index = problem.model, name, index
        self.window = np.array([centre]), np.array([spread])
        self.children = self.model._children(name)
        self._windows = None
        if not self.model._is_hierarchical(name):
            self._windows = Windows(self.prior({}), *self.window, False)

    def prior(self, state: Arrays) -> Element:
        return Element(self.model._prior(self.name, state), self.index)

    def through(self, state: Arrays) -> Route:
        windows = self._windows or Windows(self.prior(state), *self.window, True)
        return _AxisRoute(self, state, windows)


class _AxisRoute(Route):
    def __init__(self, axis: Axis, state: Arrays, windows: Windows):
        self._axis, self._state, self._windows = axis, state, windows
        self._value = np.asarray(state[axis.name])
        self.current = float(self._value.flat[axis.index])

    def offer(self, count: int, rng: np.random.Generator) -> tuple[NDArray, Arrays]:
        positions = self._windows.propose(_ONE.repeat(count), rng)
        if self._axis.children:
            positions = self._thin(positions, rng)
        return positions, self.vary(positions)

    def vary(self, positions: NDArray) -> Arrays:
        values = self._value.reshape(1, -1).repeat(len(positions), 0)
        values[:, self._axis.index] = positions
        return {self._axis.name: values.reshape(len(positions), *self._value.shape)}

    def _weight(self, position: float) -> float:
        return float(self._windows.weights(np.array([position]))[0])

    def _grid(self) -> NDArray:
        prior, (centre, spread) = self._axis.prior(self._state), self._axis.window
        grid = from_working_scale(prior, centre + spread * _GRID)
        grid = np.round(grid) if prior.integer else grid
        return grid[prior.logpdf(grid) > -inf]

    def _tilt(self, positions: NDArray) -> NDArray:
        """A hyperparameter that the simulator needs also has its children's density."""
        model, batch = self._axis.model, self.vary(positions)
        parts = [log_densities(model, child, self._state, batch) for child in self._axis.children]
        return np.hstack(parts).sum(axis=1)


class Direction:
    """A straight line through a space. `dual` gives a point's position along it."""

    def __init__(self, space: Space, step: NDArray, dual: NDArray, centre: float, spread: float):
        self.space, self.step, self.dual = space, step, dual
        self.centre, self.spread = centre, spread
        self.knots = centre + spread * _KNOTS

    def through(self, state: Arrays) -> Route:
        return _DirectionRoute(self, state)


class _DirectionRoute(Route):
    def __init__(self, line: Direction, state: Arrays):
        self._line, self._state = line, state
        self._x = line.space.flatten(state)
        self.current = float(line.dual.dot(self._x))

    def offer(self, count: int, rng: np.random.Generator) -> tuple[NDArray, Arrays]:
        space = self._line.space
        positions = np.interp(rng.random(count), _CUMULATIVE, self._line.knots)
        if not space.is_flat:
            positions = self._thin(positions, rng)
            return positions, self.vary(positions)
        points = self._points(positions)
        outside = space.out_of_bounds(points)
        if np.count_nonzero(outside):
            kept = ~outside.any(axis=1)
            positions, points = positions[kept], points[kept]
        return positions, space.unflatten(points)

    def vary(self, positions: NDArray) -> Arrays:
        return self._line.space.unflatten(self._points(positions))

    def _points(self, positions: NDArray) -> NDArray:
        return self._x + (positions - self.current)[:, None] * self._line.step

    def _weight(self, position: float) -> float:
        return _WEIGHTS[bisect(_EDGE_LIST, abs(position - self._line.centre) / self._line.spread)]

    def _grid(self) -> NDArray:
        return self._line.centre + self._line.spread * _GRID

    def _tilt(self, positions: NDArray) -> NDArray:
        return self._line.space.log_prior(self._state, self._points(positions))
