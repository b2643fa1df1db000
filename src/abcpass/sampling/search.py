"""Tries until the first hit: the default update's inner loop.

The proposal ignores the current value, so the first proposal whose simulation hits the observed
statistic is a draw from proposal times likelihood, and whether one turns up within the limit
does not depend on the current value either. Repeating until a hit is therefore exact here. With
a random walk it would be biased.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Tries beyond an item's first hit are wasted, but each round has a fixed cost. The sum is least
# if a round takes the share √(2 cost / tries still expected) of those tries.
_LEAST_SHARE, _LARGEST_SHARE = 0.15, 2.5


class Found(NamedTuple):
    """For each item its first hit or, failing that, its closest miss."""

    values: NDArray
    distances: NDArray
    tries: NDArray


def first_hits(
    propose: Callable[[NDArray], NDArray],
    measure: Callable[[NDArray, NDArray], NDArray],
    tolerances: NDArray,
    *,
    expected_tries: NDArray,
    most_tries: int,
    round_cost: float,
) -> Found:
    """Propose for every item until `measure` is within its tolerance, or `most_tries` are made.

    `round_cost` is in tries. With 0 an item gets one try a round, and none is wasted.
    """
    size = len(tolerances)
    found = Found(np.full(size, np.nan), np.full(size, np.inf), np.zeros(size, np.int64))
    pending = np.arange(size)
    while len(pending):
        tried = found.tries[pending]
        counts = np.ones(len(pending), np.int64)
        if round_cost:
            expected = np.maximum(expected_tries[pending], tried)
            share = min((2 * round_cost / expected.sum()) ** 0.5, _LARGEST_SHARE)
            wanted = (max(share, _LEAST_SHARE) * expected + 0.5).astype(np.int64)
            counts = np.minimum(np.maximum(wanted, 1), most_tries - tried)
        items = np.repeat(pending, counts)
        values = propose(items)
        distances = measure(items, values)

        # All hits tie at zero, so that the first one wins and not the closest.
        excess = np.maximum(distances - tolerances[items], 0)
        offsets = np.cumsum(counts) - counts
        least = np.minimum.reduceat(excess, offsets)
        tied = np.flatnonzero(excess == np.repeat(least, counts))
        best = tied[np.searchsorted(tied, offsets)]

        hit = least == 0
        tried += np.where(hit, best - offsets + 1, counts)
        found.tries[pending] = tried
        closer = distances[best] < found.distances[pending]
        improved, best = pending[closer], best[closer]
        found.values[improved], found.distances[improved] = values[best], distances[best]
        pending = pending[~hit & (tried < most_tries)]
    return found
