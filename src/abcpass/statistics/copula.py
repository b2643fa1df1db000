"""A Gaussian copula with free marginals, fitted to draws: a map from near-normal scores to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

# A marginal is linear between the quantiles at these normal scores, and goes on straight beyond.
_SPACING, _REACH = 0.6, 3
_SHARES = [NormalDist().cdf(_SPACING * knot) for knot in range(-_REACH, _REACH + 1)]


@dataclass(frozen=True, eq=False)
class Copula:
    """A point's coordinate i depends on the first i scores alone, since `root` is triangular."""

    #: By (coordinate, knot).
    quantiles: NDArray
    root: NDArray

    @classmethod
    def fit(cls, points: NDArray, apart: int = 0) -> Copula:
        """From a row for each draw. The first `apart` coordinates are independent of the rest."""
        quantiles = np.quantile(points, _SHARES, axis=0).T
        least = 0.05 * points.std(axis=0)[:, None] + 1e-12
        rises = np.maximum(np.diff(quantiles), least)
        quantiles[:, 1:] = quantiles[:, :1] + np.cumsum(rises, axis=1)
        identity = np.eye(points.shape[1])
        normal = cls(quantiles, identity).scores(points).clip(-3.5, 3.5)
        covariance = normal.T @ normal / len(points) + 1e-4 * identity
        covariance[:apart, apart:] = covariance[apart:, :apart] = 0
        return cls(quantiles, np.linalg.cholesky(covariance))

    @cached_property
    def _rises(self) -> NDArray:
        return np.diff(self.quantiles)

    @cached_property
    def _inverse(self) -> NDArray:
        return np.linalg.inv(self.root)

    def points(self, scores: NDArray) -> tuple[NDArray, NDArray]:
        """Also the logarithm of the map's Jacobian, up to a constant."""
        position = scores @ self.root.T / _SPACING + _REACH
        piece = np.minimum(np.maximum(position, 0), 2 * _REACH - 1).astype(np.intp)
        cells = np.arange(len(self.root)), piece
        rises = self._rises[cells]
        return self.quantiles[cells] + (position - piece) * rises, np.log(rises).sum(axis=-1)

    def scores(self, points: NDArray) -> NDArray:
        """The inverse of `points`."""
        piece = (points[..., None] > self.quantiles[:, 1:-1]).sum(axis=-1)
        cells = np.arange(len(self.root)), piece
        position = piece + (points - self.quantiles[cells]) / self._rises[cells]
        return (position - _REACH) * _SPACING @ self._inverse.T
