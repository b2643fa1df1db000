"""Theorem 2 near the posterior, for each unit, from two simulations at each set of values.

The two tell the simulator's noise from what the linear model fails to describe.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

# Keeps covariances invertible where statistics are collinear or have no noise.
_RIDGE = 1e-7
_LEAST_UNITS_TO_POOL = 10


def transposed(matrices: NDArray) -> NDArray:
    return np.swapaxes(matrices, -1, -2)


def inverse_root(covariances: NDArray) -> NDArray:
    """W with W Σ W' = I, computed on correlations so that the scales do not matter."""
    scales = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))[..., None, :]
    values, vectors = np.linalg.eigh(covariances / scales / transposed(scales))
    roots = np.sqrt(np.maximum(values, 1e-14))[..., None, :]
    return (vectors / roots) @ transposed(vectors) / scales


@dataclass(frozen=True)
class LocalModel:
    """features = c + slopes · parameters + ε. Every array's first axis is the unit."""

    slopes: NDArray
    #: Of ε, which includes the lack of fit; of the noise alone; and of the training parameters.
    residual_covariance: NDArray
    noise_covariance: NDArray
    design_covariance: NDArray
    #: By point, and zero where a simulation is missing: the centred parameters, the mean of the
    #: two residuals, and their difference over √2.
    design: NDArray
    residuals: NDArray
    noise: NDArray
    points: NDArray

    @classmethod
    def fit(cls, pairs: NDArray, parameters: NDArray) -> LocalModel:
        """From (2, point, unit, feature), which may hold NaN, and (point, unit, parameter)."""
        usable = np.isfinite(pairs).all(axis=(0, 3)).T[..., None]
        points = np.maximum(usable.sum(axis=1, keepdims=True), 1)

        def centred(values: NDArray) -> NDArray:
            values = np.where(usable, np.swapaxes(values, 0, 1), 0)
            return (values - values.sum(axis=1, keepdims=True) / points) * usable

        design, means = centred(parameters), centred(pairs.mean(axis=0))
        noise = np.where(usable, np.swapaxes(pairs[0] - pairs[1], 0, 1), 0) / np.sqrt(2)
        spread = transposed(design) @ design / points
        spread = spread + _ridge(spread, 1e-12)
        slopes = transposed(np.linalg.solve(spread, transposed(design) @ means / points))
        residuals = means - design @ transposed(slopes)
        pure = transposed(noise) @ noise / points
        ridge = _ridge(transposed(means) @ means / points + pure, _RIDGE)
        whole = transposed(residuals) @ residuals / points + pure / 2 + ridge
        return cls(slopes, whole, pure + ridge, spread, design, residuals, noise, points)

    def pooled(self, columns: NDArray) -> LocalModel:
        """Shrink the units' slopes on shared parameters towards their mean (empirical Bayes).

        One unit says too little about such a parameter for its own slope to be well known.
        """
        if len(self.slopes) < _LEAST_UNITS_TO_POOL:
            return self
        sds = np.sqrt(np.diagonal(self.residual_covariance, axis1=1, axis2=2))[..., None]
        own = self.slopes[..., columns] / sds
        precision = np.diagonal(np.linalg.inv(self.design_covariance), axis1=1, axis2=2)
        error = (precision[:, None, columns] / (2 * self.points)).mean(axis=0)
        between = np.maximum(own.var(axis=0, ddof=1) - error, 0)
        slopes = self.slopes.copy()
        mean = own.mean(axis=0)
        slopes[..., columns] = (mean + (own - mean) * between / (between + error)) * sds
        return replace(self, slopes=slopes)

    def combinations(self) -> NDArray:
        """β = Σ⁻¹C, by (unit, feature, parameter). Along a direction v the combination is βv."""
        return np.linalg.solve(self.residual_covariance, self.slopes)

    def noise_trends(self, combinations: NDArray, columns: slice) -> NDArray:
        """How these combinations change with some parameters because the noise does: -Σ⁻¹ Σ' β.

        By (unit, feature, one of `columns`, combination). What is only chance is shrunk away.
        """
        levers = self.design[..., columns] @ np.linalg.inv(
            self.design_covariance[:, columns, columns]
        )
        weighted = self.noise @ np.linalg.inv(self.residual_covariance)
        factors = weighted, levers, self.noise @ combinations
        means, squares = (
            np.einsum("unf,unp,uns->ufps", *(own**power for own in factors), optimize=True)
            / self.points[..., None] ** power
            for power in (1, 2)
        )
        return -means * np.maximum(1 - squares / np.maximum(means**2, 1e-300), 0)


def _ridge(covariances: NDArray, share: float) -> NDArray:
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    return np.where(variances > 1e-200, share * variances, 1)[..., None] * np.eye(
        variances.shape[1]
    )
