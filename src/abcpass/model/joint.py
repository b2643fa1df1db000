"""Priors of a vector whose elements depend on each other.

Values lie along the last axis. `cdf` and `ppf` are the Rosenblatt transform and its inverse: each
element's quantile given those before it. `logpdf` gives every element an equal share of the joint
log density.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.errors import InputError
from abcpass.model.priors import Prior

# Shares below this count as this, which float32 can still hold.
_LEAST_SHARE = 1e-37


class JointPrior(Prior):
    """The sampler moves it in unbounded coordinates, of which there may be fewer than elements."""

    real_bounds = True
    #: The coordinates' mean and covariance.
    centre: NDArray
    covariance: NDArray

    @abstractmethod
    def _log_density(self, x: NDArray) -> NDArray: ...

    def logpdf(self, x: ArrayLike) -> NDArray:
        x = np.asarray(x, float)
        return self._log_density(x)[..., None].repeat(x.shape[-1], -1) / x.shape[-1]

    def to_coordinates(self, x: NDArray) -> NDArray:
        return x

    def from_coordinates(self, coordinates: NDArray) -> NDArray:
        return coordinates

    def log_jacobian(self, x: NDArray) -> NDArray:
        """What the coordinates' log density has beyond that of the values."""
        return np.zeros(x.shape[:-1])

    def _vectors(self, values: ArrayLike) -> NDArray:
        return np.asarray(values, float) + np.zeros(self.shape)


class MultivariateNormal(JointPrior):
    def __init__(self, mean: NDArray, covariance: NDArray):
        self.centre, self.covariance, self.shape = mean, covariance, mean.shape
        try:
            self._root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise InputError(
                "a multivariate normal prior needs a covariance of full rank. Infer fewer "
                "parameters, and compute the others in the simulator"
            ) from None
        self._whiten = np.linalg.inv(self._root)

    def __repr__(self) -> str:
        return f"multivariate_normal({self.centre.tolist()}, {self.covariance.tolist()})"

    def to_scores(self, x: ArrayLike) -> NDArray:
        """Each element's normal score, given those before it."""
        return (np.asarray(x) - self.centre) @ self._whiten.T

    def from_scores(self, scores: NDArray) -> NDArray:
        return self.centre + scores @ self._root.T

    def _log_density(self, x: NDArray) -> NDArray:
        constant = np.log(np.diag(self._root) * np.sqrt(2 * np.pi)).sum()
        return -0.5 * (self.to_scores(x) ** 2).sum(axis=-1) - constant

    def cdf(self, x: ArrayLike) -> NDArray:
        from scipy.special import ndtr

        return ndtr(self.to_scores(x))

    def ppf(self, u: ArrayLike) -> NDArray:
        from scipy.special import ndtri

        return self.from_scores(ndtri(self._vectors(u)))


class Dirichlet(JointPrior):
    """Its coordinates are the logarithms of each share over the last (Aitchison 1982).

    The last share follows from the others, so its quantile is always a half.
    """

    def __init__(self, alpha: NDArray):
        from scipy.special import digamma, gammaln, polygamma

        if len(alpha) < 2:
            raise InputError("a Dirichlet prior needs two shares or more")
        self.alpha, self.shape = alpha, alpha.shape
        self._later = alpha[::-1].cumsum()[::-1][1:]
        self._constant = gammaln(alpha.sum()) - gammaln(alpha).sum()
        self.centre = digamma(alpha[:-1]) - digamma(alpha[-1])
        self.covariance = np.diag(polygamma(1, alpha[:-1])) + polygamma(1, alpha[-1])

    def __repr__(self) -> str:
        return f"dirichlet({self.alpha.tolist()})"

    def _log_density(self, x: NDArray) -> NDArray:
        is_possible = (x >= _LEAST_SHARE / 2).all(axis=-1) & (np.abs(x.sum(axis=-1) - 1) < 1e-5)
        return np.where(is_possible, _logs(x) @ (self.alpha - 1) + self._constant, -np.inf)

    def cdf(self, x: ArrayLike) -> NDArray:
        from scipy.special import betainc

        x = np.asarray(x, float)
        left = x[..., ::-1].cumsum(axis=-1)[..., ::-1]
        quantiles = betainc(self.alpha[:-1], self._later, (x / left)[..., :-1])
        return np.concatenate([quantiles, np.full((*x.shape[:-1], 1), 0.5)], axis=-1)

    def ppf(self, u: ArrayLike) -> NDArray:
        """By breaking a stick: each share takes a beta-distributed part of what is left."""
        from scipy.special import betainccinv, betaincinv

        u = self._vectors(u)[..., :-1]
        taken, rest = (
            betaincinv(self.alpha[:-1], self._later, u),
            betainccinv(self._later, self.alpha[:-1], u),
        )
        ones = np.ones((*u.shape[:-1], 1))
        left = np.concatenate([ones, rest.cumprod(axis=-1)], axis=-1)
        return np.maximum(left * np.concatenate([taken, ones], axis=-1), _LEAST_SHARE)

    def to_coordinates(self, x: NDArray) -> NDArray:
        logs = _logs(x)
        return logs[..., :-1] - logs[..., -1:]

    def from_coordinates(self, coordinates: NDArray) -> NDArray:
        logs = np.concatenate([coordinates, np.zeros((*coordinates.shape[:-1], 1))], axis=-1)
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def log_jacobian(self, x: NDArray) -> NDArray:
        return _logs(x).sum(axis=-1)


def _logs(shares: NDArray) -> NDArray:
    return np.log(np.maximum(shares, _LEAST_SHARE))
