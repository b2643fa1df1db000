"""Products of statistics, which let a linear combination bend (Aeschbacher et al. 2012)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def boost(statistics: NDArray) -> NDArray:
    """The columns, then their squares and pairwise products."""
    first, second = np.triu_indices(statistics.shape[1])
    return np.hstack([statistics, statistics[:, first] * statistics[:, second]])
