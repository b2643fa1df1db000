"""How the errors of estimates follow the estimates themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

_DEGREE = 3
# Estimates and errors beyond so many sds count as that many, so that a few do not bend the curve.
_REACH, _LARGEST_ERROR = 3, 5


@dataclass(frozen=True)
class Trends:
    """A cubic for each parameter. It is zero if the estimates are the posterior's means."""

    centres: NDArray
    scales: NDArray
    #: By (parameter, power), and their covariance by (parameter, power, power).
    coefficients: NDArray
    covariances: NDArray

    @classmethod
    def fit(cls, estimates: NDArray, errors: NDArray, weights: NDArray) -> Trends:
        """Both are by (row, parameter), and the errors have unit variance."""
        weights = weights / weights.sum()
        centres = weights @ estimates
        scales = np.sqrt(weights @ (estimates - centres) ** 2) + 1e-100
        errors, fits = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR), []
        for scores, column in zip(((estimates - centres) / scales).T, errors.T, strict=True):
            powers = _powers(scores)
            solver = np.linalg.pinv(powers.T * weights @ powers, 1e-9) @ (powers.T * weights)
            fits.append((solver @ column, solver @ solver.T))
        coefficients, covariances = map(np.array, zip(*fits, strict=True))
        return cls(centres, scales, coefficients, covariances)

    def at(self, estimates: NDArray) -> tuple[NDArray, NDArray]:
        """Each parameter's mean error where it has this estimate, and the variance of that."""
        powers = _powers((estimates - self.centres) / self.scales)
        variances = np.einsum("pi,pij,pj->p", powers, self.covariances, powers)
        return (powers * self.coefficients).sum(axis=1), variances


def is_linear_and_normal(causes: NDArray, effects: NDArray) -> bool:
    """Whether each column of effects is a linear function of the causes, plus normal noise.

    In Neyman's smooth test, the first four Legendre polynomials of the noise's quantiles must then
    have no trend in the function's value.
    """
    from scipy.special import ndtr

    design = np.column_stack([np.ones(len(causes)), causes])
    expected = design @ np.linalg.lstsq(design, effects)[0]
    noise = (effects - expected) / ((effects - expected).std(axis=0) + 1e-100)
    # Ranks give no row much leverage.
    ranks = expected.argsort(axis=0).argsort(axis=0)
    polynomials, total = legvander(2 * ndtr(noise) - 1, 4), 0.0
    for order in range(1, 5):
        errors = polynomials[..., order] * (2 * order + 1) ** 0.5
        trends = Trends.fit(ranks, errors, np.ones(len(causes)))
        precisions = np.linalg.pinv(trends.covariances, 1e-9)
        total += np.einsum("pi,pij,pj", trends.coefficients, precisions, trends.coefficients)
    # A chi-square test. The regression and the noise's sd take about three degrees of a column.
    freedom = effects.shape[1] * (4 * (_DEGREE + 1) - 3)
    return bool(total <= freedom + 4 * (2 * freedom) ** 0.5)


def _powers(scores: NDArray) -> NDArray:
    return polyvander(scores.clip(-_REACH, _REACH), _DEGREE)
