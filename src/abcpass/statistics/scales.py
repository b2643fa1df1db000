"""Measures of size that outliers, missing values and ties do not upset."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray, share: float) -> NDArray:
    """Along the first axis, among the values that are numbers; NaN where there is none."""
    last = np.maximum((~np.isnan(values)).sum(axis=0, keepdims=True) - 1, 0)
    ranks = np.round(share * last).astype(np.intp)
    return np.take_along_axis(np.sort(values, axis=0), ranks, 0)[0]


def root_mean_square(values: NDArray) -> NDArray:
    """Along the first axis, among the values that are numbers."""
    count = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    with np.errstate(over="ignore"):
        return np.sqrt(np.nansum(values**2, axis=0) / count)


def robust_size(values: NDArray) -> NDArray:
    """The sd of values that are normal about zero. It is zero only if they all are."""
    size = quantile(np.abs(values), 0.75) / 1.1503
    return np.where(size > 0, size, root_mean_square(values))
