"""Mixtures of multivariate normal distributions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.statistics.local import inverse_root, transposed

# Taking a design out of a component widens it. Beyond this factor of its variance, the result
# would rest on tails that no simulation has informed.
_MOST_WIDENING = 3.3


def log_sum_exp(values: NDArray, axis: int = -1) -> NDArray:
    """SciPy's takes ten times as long on small arrays."""
    top = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


@dataclass(frozen=True)
class Mixture:
    """Arrays by component. A component's precision is root' root, and the weights sum to one.

    `with_standard_prior` and `draw_each` also take leading axes, for many mixtures at once.
    """

    log_weights: NDArray
    means: NDArray
    roots: NDArray

    @classmethod
    def of(cls, log_weights: NDArray, means: NDArray, roots: NDArray) -> Mixture:
        """From weights that are known up to a factor."""
        return cls(log_weights - log_sum_exp(log_weights)[..., None], means, roots)

    @classmethod
    def normal(cls, mean: NDArray, covariance: NDArray) -> Mixture:
        return cls(np.zeros(1), mean[None], inverse_root(covariance)[None])

    @classmethod
    def standard(cls, size: int) -> Mixture:
        return cls(np.zeros(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def blend(cls, parts: Sequence[Mixture], shares: Sequence[float]) -> Mixture:
        weights = [part.log_weights + np.log(s) for part, s in zip(parts, shares, strict=True)]
        means, roots = [part.means for part in parts], [part.roots for part in parts]
        return cls.of(*map(np.concatenate, (weights, means, roots)))

    def pack(self) -> dict[str, NDArray]:
        return {"log_weights": self.log_weights, "means": self.means, "roots": self.roots}

    @classmethod
    def unpack(cls, arrays: Mapping[str, NDArray]) -> Mixture:
        return cls(arrays["log_weights"], arrays["means"], arrays["roots"])

    def logpdf(self, points: NDArray) -> NDArray:
        """For rows of points, less the constant that depends on the dimension alone."""
        gaps = (points - self.means[:, None]) @ transposed(self.roots)
        heights = self.log_weights + np.linalg.slogdet(self.roots)[1]
        return log_sum_exp(heights[:, None] - np.einsum("kni,kni->kn", gaps, gaps) / 2, axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        counts = rng.multinomial(count, np.exp(self.log_weights) * (1 - 1e-12))
        parts = [
            mean + rng.standard_normal((own, len(mean))) @ scale.T
            for own, mean, scale in zip(counts, self.means, np.linalg.inv(self.roots), strict=True)
        ]
        return np.concatenate(parts)[rng.permutation(count)]

    def draw_each(self, rng: np.random.Generator) -> NDArray:
        """One point from each mixture along the first axis."""
        weights = self.log_weights + rng.gumbel(size=self.log_weights.shape)
        chosen = np.arange(len(weights)), weights.argmax(axis=1)
        noise = rng.standard_normal((*self.means[chosen].shape, 1))
        return self.means[chosen] + np.linalg.solve(self.roots[chosen], noise)[..., 0]

    def moments(self) -> tuple[NDArray, NDArray]:
        """The mean and the covariance."""
        weights, scales = np.exp(self.log_weights), np.linalg.inv(self.roots)
        mean = weights @ self.means
        gaps = (self.means - mean)[..., None]
        return mean, np.tensordot(weights, scales @ transposed(scales) + gaps @ transposed(gaps), 1)

    def widened(self, factor: float) -> Mixture:
        """With each component's sds multiplied by the factor."""
        return Mixture(self.log_weights, self.means, self.roots / factor)

    def conditional(self, point: NDArray, basis: NDArray) -> Mixture:
        """The distribution of t on the plane point + basis t."""
        slopes, gaps = self.roots @ basis, self.roots @ (self.means - point)[..., None]
        within, roots = np.linalg.qr(slopes)
        along = transposed(within) @ gaps
        across = ((gaps - within @ along) ** 2).sum(axis=(1, 2))
        volumes = np.linalg.slogdet(self.roots)[1] - np.linalg.slogdet(roots)[1]
        means = np.linalg.solve(roots, along)[..., 0]
        return Mixture.of(self.log_weights + volumes - across / 2, means, roots)

    def with_standard_prior(self, design: Mixture) -> Mixture:
        """This posterior under the normal prior `design`, had the prior been standard normal.

        The ratio of the two priors is a normal kernel, so each component stays normal
        (Papamakarios and Murray 2016).
        """
        precision, scales = design.roots[0].T @ design.roots[0], np.linalg.inv(self.roots)
        gaps = self.means - design.means[0]
        excess = transposed(scales) @ (precision - np.eye(len(precision))) @ scales
        values, vectors = np.linalg.eigh(excess)
        left, scales = np.maximum(1 - values, 1 / _MOST_WIDENING), scales @ vectors
        slopes = (transposed(scales) @ (gaps @ precision - self.means)[..., None])[..., 0]
        ratios = gaps * (gaps @ precision) - self.means**2 + slopes**2 / left - np.log(left)
        return Mixture.of(
            self.log_weights + ratios.sum(axis=-1) / 2,
            self.means + (scales @ (slopes / left)[..., None])[..., 0],
            np.sqrt(left)[..., None] * transposed(vectors) @ self.roots,
        )
