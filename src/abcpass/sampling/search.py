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

# Tries beyond an item's first hit are wasted, but each round has a fixed cost. A round takes
# this share of the tries that an item is expected to need, or more if the batch would be small.
_SHARE_A_ROUND = 0.15
_LARGEST_SHARE = 2.5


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
    least_batch: float,
) -> Found:
    """Propose for every item until `measure` is within its tolerance, or `most_tries` are made.

    With `least_batch` 0 an item gets one try a round, and no simulation is wasted.
    """
    size = len(tolerances)
    found = Found(np.full(size, np.nan), np.full(size, np.inf), np.zeros(size, np.int64))
    pending = np.arange(size)
    while len(pending):
        tried = found.tries[pending]
        counts = np.ones(len(pending), np.int64)
        if least_batch:
            expected = np.maximum(expected_tries[pending], tried)
            share = min(max(_SHARE_A_ROUND, least_batch / expected.sum()), _LARGEST_SHARE)
            counts = np.minimum(np.maximum(share * expected + 0.5, 1), most_tries - tried)
            counts = counts.astype(np.int64)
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
