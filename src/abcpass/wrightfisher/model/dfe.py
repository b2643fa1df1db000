"""Distributions of fitness effects. An argument's name is its parameter's name in results.

Arguments may be arrays, which broadcast against the values of s.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass import Prior

#: In the mixture, a locus counts as selected if |s| is larger than this.
NEUTRAL_WIDTH = 0.001


class TruncatedGPD(Prior):
    """The generalised Pareto distribution, cut to [0, 1]. A negative shape may end it sooner."""

    def __init__(self, dfe_shape: ArrayLike, log10_dfe_scale: ArrayLike):
        # The exponential is the limit at shape 0; so near, the formulas are as accurate.
        self._shape = np.where(np.equal(dfe_shape, 0), 1e-12, dfe_shape)
        self._scale = np.power(10.0, log10_dfe_scale)
        self._mass = -np.expm1(self._log_survival(1.0))

    def _log_survival(self, s: ArrayLike) -> NDArray:
        with np.errstate(divide="ignore"):
            return (
                np.log1p(np.maximum(self._shape / self._scale * np.asarray(s), -1)) / -self._shape
            )

    def logpdf(self, x: ArrayLike) -> NDArray:
        inside = np.clip(x, 0, 1)
        density = (1 + self._shape) * self._log_survival(inside) - np.log(self._scale * self._mass)
        return np.where(inside == x, density, -np.inf)

    def cdf(self, x: ArrayLike) -> NDArray:
        return -np.expm1(self._log_survival(np.clip(x, 0, 1))) / self._mass

    def ppf(self, u: ArrayLike) -> NDArray:
        with np.errstate(divide="ignore"):
            log_survival = np.log1p(-self._mass * np.asarray(u))
        return np.minimum(self._scale / self._shape * np.expm1(-self._shape * log_survival), 1)


class NeutralMixture(Prior):
    """A uniform near-neutral class, and log-logistic tails of shape 3 that end at -1 and 1.

    The tails' density vanishes next to the neutral class. Otherwise effects too small to see
    would make up any share of the selected loci, and the false discovery rate would mean little.
    """

    def __init__(
        self, dfe_selected: ArrayLike, dfe_positive: ArrayLike, log10_dfe_scale: ArrayLike
    ):
        self._neutral = np.subtract(1, dfe_selected)
        self._up = np.multiply(dfe_selected, dfe_positive)
        self._down = np.multiply(dfe_selected, np.subtract(1, dfe_positive))
        self._scale = np.power(10.0, log10_dfe_scale)
        self._mass = 1 / (1 + (self._scale / (1 - NEUTRAL_WIDTH)) ** 3)

    def _excess(self, s: NDArray) -> NDArray:
        return np.clip(np.abs(s) - NEUTRAL_WIDTH, 0, 1 - NEUTRAL_WIDTH) / self._scale

    def logpdf(self, x: ArrayLike) -> NDArray:
        s = np.asarray(x)
        z = self._excess(s)
        tail = 3 / (self._scale * self._mass) * (z / (1 + z * z * z)) ** 2
        tail *= np.where(s > 0, self._up, self._down) * (np.abs(s) <= 1)
        with np.errstate(divide="ignore"):
            return np.log(np.where(z > 0, tail, self._neutral / (2 * NEUTRAL_WIDTH)))

    def cdf(self, x: ArrayLike) -> NDArray:
        s = np.asarray(x)
        z = self._excess(s)
        cube = z * z * z
        tail = cube / (1 + cube) / self._mass * np.where(s > 0, self._up, -self._down)
        neutral = self._neutral * np.clip(0.5 + s / (2 * NEUTRAL_WIDTH), 0, 1)
        return np.clip(self._down + neutral + tail, 0, 1)

    def ppf(self, u: ArrayLike) -> NDArray:
        past = np.asarray(u) - self._down
        neutral = np.clip(past, 0, self._neutral)
        beyond = past - neutral
        share = np.abs(beyond) / (np.where(beyond > 0, self._up, self._down) + 1e-300)
        share = np.minimum(share, 1) * self._mass
        tail = np.sign(beyond) * self._scale * np.cbrt(share / (1 - share))
        return np.clip(NEUTRAL_WIDTH * (2 * neutral / self._neutral - 1) + tail, -1, 1)


DFES: dict[str, type[Prior]] = {"gpd": TruncatedGPD, "mixture": NeutralMixture}
