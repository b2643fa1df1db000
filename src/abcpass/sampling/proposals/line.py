"""What all proposals share: the Metropolis-Hastings ratio, and thinning by the prior."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Tries

#: In posterior sds about the centre: where the largest tilt is looked for.
GRID = np.linspace(-3, 3, 13)


class Window(NamedTuple):
    """By item: the posterior's mean and sd along a line, on the working scale."""

    centre: NDArray
    spread: NDArray


class Offer(NamedTuple):
    """Proposed positions, which of them are left after thinning (None for all), and those."""

    positions: NDArray
    kept: NDArray[np.bool_] | None
    tries: Tries


class Line(ABC):
    """A line through the current state of each item.

    Along it the prior is proposal * weight * exp(tilt). Proposals are thinned by the tilt, which
    spares their simulations, and the weight is left to the Metropolis-Hastings ratio.
    """

    #: Each item's position. Proposals never look at it.
    current: NDArray
    _ceiling: NDArray | None = None

    @abstractmethod
    def offer(self, items: NDArray, rng: np.random.Generator) -> Offer:
        """A proposal for each entry of `items`."""

    @abstractmethod
    def vary(self, items: NDArray, positions: NDArray) -> Tries:
        """The values at these positions."""

    @abstractmethod
    def _weights(self, positions: NDArray) -> NDArray:
        """For positions whose last axis is the item."""

    @abstractmethod
    def _tilt(self, items: NDArray, positions: NDArray) -> NDArray: ...

    @abstractmethod
    def _grid(self) -> NDArray:
        """Positions across the posterior, by (point, item)."""

    def odds(self, positions: NDArray) -> NDArray | float:
        """The Metropolis-Hastings ratio of one position for each item that was offered and hit."""
        both = np.array([positions, self.current])
        there, here = self._weights(both)
        if self._ceiling is None:
            return there / here
        tilts = self._tilt(np.arange(both.size) % len(positions), both.ravel())
        tilts = np.maximum(tilts.reshape(2, -1), self._ceiling)
        with np.errstate(over="ignore"):
            return there / here * np.exp(tilts[0] - tilts[1])

    def _thinned(self, items: NDArray, positions: NDArray, rng: np.random.Generator) -> Offer:
        """Keep each position with the probability min(1, exp(tilt - ceiling))."""
        count = len(positions)
        if self._ceiling is None:
            # Any ceiling will do that does not depend on the current position.
            grid = self._grid()
            owners = np.concatenate([items, np.arange(grid.size) % grid.shape[1]])
            tilts = self._tilt(owners, np.concatenate([positions, grid.ravel()]))
            self._ceiling = tilts[count:].reshape(grid.shape).max(axis=0, initial=-1e300)
        else:
            tilts = self._tilt(items, positions)
        kept = tilts[:count] > self._ceiling[items] - rng.standard_exponential(count)
        return Offer(positions, kept, self.vary(items[kept], positions[kept]))


class Proposal(Protocol):
    def at(self, state: Arrays, estimate: Window | None = None) -> Line:
        """`estimate` is the conditional posterior at this state, where the statistic shows it."""
