"""Products of statistics, which let a linear combination be quadratic (Aeschbacher et al. 2012)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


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
    first, second = np.triu_indices(statistics.shape[1])
    return np.hstack([statistics, statistics[:, first] * statistics[:, second]])
