"""The default proposal: the prior, cut to windows around the posterior."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, from_working_scale, inner_quantile

# Half-widths of the inner and outer window, in posterior sds. The third is the whole prior.
# Hits follow proposal times likelihood, so a proposal that is flat across the posterior makes
# successive hits independent; one shaped like the posterior would stick in its tails.
_HALF_WIDTHS = np.array([3.4, 8.0])
_SHARES = np.array([0.87, 0.10, 0.03])
# A hierarchical prior moves, and may have modes that warm-up has not seen.
_HIERARCHICAL_SHARES = np.array([0.65, 0.10, 0.25])


class Windows:
    """A mixture of the prior cut to nested windows, for each item. It ignores current values."""

    def __init__(self, prior: Prior, centres: NDArray, spreads: NDArray, hierarchical: bool):
        reach = np.outer(_HALF_WIDTHS, spreads) + (1 if prior.integer else 0)
        with np.errstate(over="ignore"):
            self._lows = from_working_scale(prior, centres - reach)
            self._highs = from_working_scale(prior, centres + reach)
        self._prior = prior
        whole = np.ones((1, len(centres)))
        self._below = np.vstack([prior.cdf(self._lows), 0 * whole])
        masses = np.vstack([prior.cdf(self._highs), whole]) - self._below
        # A window without mass that floating point can resolve gives way to the whole prior.
        empty = masses < 1e-13
        self._below[empty], masses[empty] = 0, 1
        self._lows[empty[:-1]], self._highs[empty[:-1]] = -np.inf, np.inf
        self._masses = masses
        self._shares = _HIERARCHICAL_SHARES if hierarchical else _SHARES
        self._first, self._second = np.cumsum(self._shares)[:2]

    def propose(self, items: NDArray, rng: np.random.Generator) -> NDArray:
        choice, position = rng.random((2, len(items)))
        window = (choice > self._first).astype(np.intp) + (choice > self._second)
        cell = window * self._masses.shape[1] + items
        quantile = self._below.take(cell) + position * self._masses.take(cell)
        return inner_quantile(self._prior, quantile)

    def weights(self, values: NDArray) -> NDArray:
        """Prior over proposal density at one value for each item."""
        inside = (self._lows < values) & (values <= self._highs)
        return 1 / (self._shares[:-1] @ (inside / self._masses[:-1]) + self._shares[-1])
