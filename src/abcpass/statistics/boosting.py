"""Products of statistics, which let a linear combination be quadratic (Aeschbacher et al. 2012)."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

# Finding them takes longer than multiplying a few rows.
_pairs = cache(np.triu_indices)


def boost(statistics: NDArray) -> NDArray:
    """Add the squares and pairwise products of statistics.

    Parameters
    ----------
    statistics : ndarray
        A row for each simulation, with k columns.

    Returns
    -------
    ndarray
        Those columns, then the k (k + 1) / 2 products.
    """
    first, second = _pairs(statistics.shape[1])
    return np.hstack([statistics, statistics[:, first] * statistics[:, second]])
