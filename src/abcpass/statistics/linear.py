"""One linear combination of statistics for each parameter: the paper's Theorem 2."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def sufficient_combinations(statistics: NDArray, parameters: NDArray) -> NDArray:
    """β = Σ⁻¹C for the model s = c + Cθ + ε, with a column for each parameter.

    Σ is the covariance of ε. The statistics' total covariance would give right marginals and
    lose the correlations.

    Parameters
    ----------
    statistics, parameters : ndarray
        A row for each simulation.

    Returns
    -------
    ndarray
        By (statistic, parameter), so that ``statistics @ result`` has each parameter's statistic.
    """
    scales = statistics.std(axis=0)
    scales = np.where(scales > 0, scales, 1)
    centred = (statistics - statistics.mean(axis=0)) / scales
    predictors = parameters - parameters.mean(axis=0)
    slopes, *_ = np.linalg.lstsq(predictors, centred)
    residuals = centred - predictors @ slopes
    covariance = residuals.T @ residuals / len(residuals)
    return np.linalg.pinv(covariance, hermitian=True) @ slopes.T / scales[:, None]
