"""Proposals for one element of a parameter: its prior, cut to windows around the posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, element, from_working_scale, inner_quantile
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, Tries
from abcpass.sampling.proposals.line import GRID, Line, Offer, Window

# Half-widths of the windows, in posterior sds, and the relative frequency of each. Hits follow
# proposal times likelihood, so a proposal that is flat across the posterior makes successive hits
# independent. Its tails fall in small steps, since a chain sticks beyond a large one.
_HALF_WIDTHS = np.array([2.6, 3.7, 5.3, 8.0, 14.0])
_FREQUENCIES = np.array([29, 26, 22, 16, 7])
# The same for the whole prior. A hierarchical one moves, and may have modes not yet seen.
_PRIOR_FREQUENCY, _HIERARCHICAL_FREQUENCY = 2, 25
# An estimate is not followed further from the tuned centre than this many of its spreads.
_FURTHEST_ESTIMATE = 4.0
# The windows allow for heavy tails, which an estimate's normal posterior does not have.
_NORMAL_WINDOWS = 0.85


class WindowMixture:
    """For each item, a mixture of the prior cut to nested windows."""

    def __init__(self, prior: Prior, window: Window, hierarchical: bool):
        reach = np.outer(_HALF_WIDTHS, window.spread) + (1 if prior.integer else 0)
        with np.errstate(over="ignore"):
            self._lows = from_working_scale(prior, window.centre - reach)
            self._highs = from_working_scale(prior, window.centre + reach)
        whole = np.ones((1, len(window.centre)))
        self._below = np.vstack([prior.cdf(self._lows), 0 * whole])
        masses = np.vstack([prior.cdf(self._highs), whole]) - self._below
        # A window without mass that floating point can resolve gives way to the whole prior.
        empty = masses < 1e-13
        self._below[empty], masses[empty] = 0, 1
        self._lows[empty[:-1]], self._highs[empty[:-1]] = -np.inf, np.inf
        self._masses = masses
        counts = [*_FREQUENCIES, _HIERARCHICAL_FREQUENCY if hierarchical else _PRIOR_FREQUENCY]
        self._lots = np.arange(len(counts)).repeat(counts) * len(window.centre)
        shares = np.divide(counts, len(self._lots))
        self._densities, self._floor = shares[:-1, None] / masses[:-1], shares[-1]

    def draw_quantiles(self, items: NDArray, rng: np.random.Generator) -> NDArray:
        # The whole part of one number picks the window, and the rest a place in it.
        position = rng.random(len(items)) * len(self._lots)
        lot = position.astype(np.intp)
        cell = self._lots.take(lot) + items
        return self._below.take(cell) + (position - lot) * self._masses.take(cell)

    def weights(self, values: NDArray) -> NDArray:
        """Prior over proposal density, for values whose last axis is the item."""
        values = values[..., None, :]
        inside = (self._lows < values) & (values <= self._highs)
        return 1 / ((inside * self._densities).sum(axis=-2) + self._floor)


class TruncatedPrior:
    """Moves along the axis of one of a block's coordinates. Positions are that element's values."""

    def __init__(self, block: Block, coordinate: int, window: Window):
        self.block, self.window = block, window
        self.name, self.place = block.cells[coordinate]
        graph = block.problem.graph
        #: A hyperparameter that the simulator needs also has its children's density.
        self.children = graph.children(self.name)
        self._is_hierarchical = bool(graph.parents[self.name])
        self._fixed = None if self._is_hierarchical else self._mixture({}, window)

    def at(self, state: Arrays, estimate: Window | None = None) -> Line:
        return AxisLine(self, state, *self.mixture_at(state, estimate))

    def mixture_at(
        self, state: Arrays, estimate: Window | None
    ) -> tuple[WindowMixture, Callable[[NDArray], Prior]]:
        """The mixture, and a function from items to their prior."""
        centre, spread = self.window
        if estimate is not None and (estimate.spread < spread).all():
            reach = _FURTHEST_ESTIMATE * spread
            centre = estimate.centre.clip(centre - reach, centre + reach)
            return self._mixture(state, Window(centre, _NORMAL_WINDOWS * estimate.spread))
        return self._fixed or self._mixture(state, self.window)

    def _mixture(
        self, state: Arrays, window: Window
    ) -> tuple[WindowMixture, Callable[[NDArray], Prior]]:
        problem = self.block.problem

        def prior_of(items: NDArray | None) -> Prior:
            prior = problem.prior(self.name, state, items)
            return element(prior, self.block.shapes[self.name], self.place)

        common = prior_of(None)
        mixture = WindowMixture(common, window, self._is_hierarchical)
        return mixture, prior_of if self.name in problem.graph.indexed else lambda _: common


class AxisLine(Line):
    def __init__(
        self,
        axis: TruncatedPrior,
        state: Arrays,
        mixture: WindowMixture,
        prior_of: Callable[[NDArray], Prior],
    ):
        self._axis, self._state, self._mixture, self._prior_of = axis, state, mixture, prior_of
        self._values = state[axis.name].reshape(axis.block.size, -1)
        self.current = self._values[:, axis.place]

    def offer(self, items: NDArray, rng: np.random.Generator) -> Offer:
        positions = inner_quantile(self._prior_of(items), self._mixture.draw_quantiles(items, rng))
        if self._axis.children:
            return self._thinned(items, positions, rng)
        return Offer(positions, None, self.vary(items, positions))

    def vary(self, items: NDArray, positions: NDArray) -> Tries:
        name = self._axis.name
        if not (shape := self._axis.block.shapes[name]):
            return Tries(items, {name: positions})
        values = self._values[items]
        values[:, self._axis.place] = positions
        return Tries(items, {name: values.reshape(len(items), *shape)})

    def _weights(self, positions: NDArray) -> NDArray:
        return self._mixture.weights(positions)

    def _grid(self) -> NDArray:
        prior, (centre, spread) = self._prior_of(np.zeros(1, np.intp)), self._axis.window
        grid = from_working_scale(prior, centre + spread * GRID)
        grid = np.round(grid) if prior.integer else grid
        return grid[prior.logpdf(grid) > -np.inf, None]

    def _tilt(self, items: NDArray, positions: NDArray) -> NDArray:
        problem, batch = self._axis.block.problem, self.vary(items, positions).values
        parts = [problem.log_densities(child, self._state, batch) for child in self._axis.children]
        return np.hstack(parts).sum(axis=1)
