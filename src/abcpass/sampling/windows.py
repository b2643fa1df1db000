"""The default proposal: the prior, cut to windows around the posterior."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, from_working_scale, inner_quantile

# Half-widths of the windows, in posterior sds, and how often each is used. Hits follow proposal
# times likelihood, so a proposal that is flat across the posterior makes successive hits
# independent. Its tails fall in small steps, since a chain sticks below a large one.
_HALF_WIDTHS = np.array([2.6, 3.7, 5.3, 8.0, 14.0])
_TICKETS = np.array([29, 26, 22, 16, 7])
# The same for the whole prior. A hierarchical one moves, and may have modes not yet seen.
_PRIOR_TICKETS, _HIERARCHICAL_TICKETS = 2, 25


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
        tickets = np.append(_TICKETS, _HIERARCHICAL_TICKETS if hierarchical else _PRIOR_TICKETS)
        self._lots, self._shares = (
            np.repeat(np.arange(len(tickets)), tickets),
            tickets / tickets.sum(),
        )

    def propose(self, items: NDArray, rng: np.random.Generator) -> NDArray:
        # The whole part of one number picks the window, and the rest a place in it.
        position = rng.random(len(items)) * len(self._lots)
        lot = position.astype(np.intp)
        cell = self._lots.take(lot) * self._masses.shape[1] + items
        quantile = self._below.take(cell) + (position - lot) * self._masses.take(cell)
        return inner_quantile(self._prior, quantile)

    def weights(self, values: NDArray) -> NDArray:
        """Prior over proposal density at one value for each item."""
        inside = (self._lows < values) & (values <= self._highs)
        densities = inside * self._shares[:-1, None] / self._masses[:-1]
        return 1 / (densities.sum(axis=0) + self._shares[-1])
