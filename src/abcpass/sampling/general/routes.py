"""The ways that an update can move the state: along one element, or along any direction.

A route proposes positions without regard to the current one. The target along it, less the
likelihood, is the proposal times `weight` times exp(`tilt`).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Element, from_working_scale
from abcpass.sampling.general.space import Space, log_densities
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.windows import Windows

# Proposals along a direction, in posterior sds: two flat windows, and Cauchy tails.
_INNER, _OUTER = 3.0, 5.5
_INNER_SHARE, _OUTER_SHARE, _TAIL_SHARE = 0.68, 0.27, 0.05
_GRID = np.linspace(-3, 3, 13)
_ONE = np.zeros(1, np.intp)


class Axis:
    """One element of a parameter. Proposals come from its prior, cut to windows."""

    def __init__(self, problem: Problem, name: str, index: int, centre: float, spread: float):
        self._model, self._name, self._index = problem.model, name, index
        self._window = np.array([centre]), np.array([spread])
        self._is_hierarchical = self._model._is_hierarchical(name)
        self._fixed_windows = None if self._is_hierarchical else self._windows({})
        self._children = self._model._children(name)

    def _windows(self, state: Arrays) -> Windows:
        prior = Element(self._model._prior(self._name, state), self._index)
        return Windows(prior, *self._window, self._is_hierarchical)

    def through(self, state: Arrays) -> _AxisRoute:
        return _AxisRoute(self, state)


class _AxisRoute:
    def __init__(self, axis: Axis, state: Arrays):
        self._axis, self._state = axis, state
        self._windows = axis._fixed_windows or axis._windows(state)
        self._value = np.asarray(state[axis._name])
        self.current = float(self._value.flat[axis._index])
        self.is_tilted = bool(axis._children)

    def propose(self, count: int, rng: np.random.Generator) -> NDArray:
        return self._windows.propose(_ONE.repeat(count), rng)

    def weight(self, position: float) -> float:
        return float(self._windows.weights(np.array([position]))[0])

    def vary(self, positions: NDArray) -> Arrays:
        values = self._value.reshape(1, -1).repeat(len(positions), 0)
        values[:, self._axis._index] = positions
        return {self._axis._name: values.reshape(len(positions), *self._value.shape)}

    def grid(self) -> NDArray:
        axis = self._axis
        prior = Element(axis._model._prior(axis._name, self._state), axis._index)
        grid = from_working_scale(prior, axis._window[0] + axis._window[1] * _GRID)
        grid = np.round(grid) if prior.integer else grid
        return grid[prior.logpdf(grid) > -np.inf]

    def tilt(self, positions: NDArray) -> NDArray:
        """A hyperparameter that the simulator needs also has its children's density."""
        model, batch = self._axis._model, self.vary(positions)
        parts = [log_densities(model, child, self._state, batch) for child in self._axis._children]
        return np.hstack(parts).sum(axis=1)


@dataclass(frozen=True)
class Direction:
    """A straight line through a space. `dual` gives a point's position along it."""

    space: Space
    step: NDArray
    dual: NDArray
    centre: float
    spread: float

    def through(self, state: Arrays) -> _DirectionRoute:
        return _DirectionRoute(self, state)


class _DirectionRoute:
    is_tilted = True

    def __init__(self, line: Direction, state: Arrays):
        self._line, self._state = line, state
        x = line.space.flatten(state)
        self.current = float(line.dual.dot(x))
        self._foot = x - self.current * line.step

    def propose(self, count: int, rng: np.random.Generator) -> NDArray:
        choice, place = rng.random((2, count))
        place = 2 * place - 1
        sds = np.where(choice < _INNER_SHARE, _INNER, _OUTER)
        sds *= np.where(choice < 1 - _TAIL_SHARE, place, np.tan(np.pi / 2 * place))
        return self._line.centre + self._line.spread * sds

    def weight(self, position: float) -> float:
        sds = abs(position - self._line.centre) / self._line.spread
        flat = (sds < _INNER) * _INNER_SHARE / _INNER + (sds < _OUTER) * _OUTER_SHARE / _OUTER
        return 1 / (flat / 2 + _TAIL_SHARE * _OUTER / np.pi / (_OUTER**2 + sds * sds))

    def _points(self, positions: NDArray) -> NDArray:
        return self._foot + positions[:, None] * self._line.step

    def vary(self, positions: NDArray) -> Arrays:
        return self._line.space.unflatten(self._points(positions))

    def grid(self) -> NDArray:
        return self._line.centre + self._line.spread * _GRID

    def tilt(self, positions: NDArray) -> NDArray:
        return self._line.space.log_prior(self._state, self._points(positions))


Route = _AxisRoute | _DirectionRoute
