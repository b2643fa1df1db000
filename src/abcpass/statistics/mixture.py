"""Mixtures of multivariate normal distributions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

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

    @cached_property
    def _scales(self) -> NDArray:
        return np.linalg.inv(self.roots)

    @cached_property
    def _heights(self) -> NDArray:
        return self.log_weights + np.linalg.slogdet(self.roots)[1]

    def logpdf(self, points: NDArray) -> NDArray:
        """For rows of points, less the constant that depends on the dimension alone."""
        gaps = (points - self.means[:, None]) @ transposed(self.roots)
        return log_sum_exp(self._heights[:, None] - np.einsum("kni,kni->kn", gaps, gaps) / 2, 0)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        chosen = np.exp(self.log_weights).cumsum()[:-1].searchsorted(rng.random(count))
        points = rng.standard_normal((count, self.means.shape[1]))
        for component, (mean, scale) in enumerate(zip(self.means, self._scales, strict=True)):
            points[chosen == component] = mean + points[chosen == component] @ scale.T
        return points

    def draw_each(self, rng: np.random.Generator) -> NDArray:
        """One point from each mixture along the first axis."""
        weights = self.log_weights + rng.gumbel(size=self.log_weights.shape)
        chosen = np.arange(len(weights)), weights.argmax(axis=1)
        noise = rng.standard_normal((*self.means[chosen].shape, 1))
        return self.means[chosen] + np.linalg.solve(self.roots[chosen], noise)[..., 0]

    def spread_over(self, normals: NDArray) -> NDArray:
        """Like `draw`, from these rows of standard normal numbers and with no further chance."""
        shares = (np.arange(len(normals)) + 0.5) / len(normals)
        chosen = np.exp(self.log_weights).cumsum().searchsorted(shares)
        return self.means[chosen] + np.linalg.solve(self.roots[chosen], normals[..., None])[..., 0]

    def moments(self) -> tuple[NDArray, NDArray]:
        """The mean and the covariance."""
        weights, scales = np.exp(self.log_weights), self._scales
        mean = weights @ self.means
        gaps = (self.means - mean)[..., None]
        return mean, np.tensordot(weights, scales @ transposed(scales) + gaps @ transposed(gaps), 1)

    def axes(self) -> NDArray:
        """Columns that decorrelate the mixture, those along which its components part first."""
        within = np.tensordot(np.exp(self.log_weights), self._scales @ transposed(self._scales), 1)
        whitening = inverse_root(within)
        vectors = np.linalg.eigh(whitening @ self.moments()[1] @ whitening.T)[1]
        return np.linalg.solve(whitening, vectors[:, ::-1])

    def widened(self, factor: float) -> Mixture:
        """With each component's sds multiplied by the factor."""
        return Mixture(self.log_weights, self.means, self.roots / factor)

    def conditional(self, point: NDArray, basis: NDArray) -> Mixture:
        """The distribution of t on the plane point + basis t."""
        slopes, gaps = self.roots @ basis, self.roots @ (self.means - point)[..., None]
        within, roots = np.linalg.qr(slopes)
        along = transposed(within) @ gaps
        across = ((gaps - within @ along) ** 2).sum(axis=(1, 2))
        masses = self._heights - np.linalg.slogdet(roots)[1] - across / 2
        means = np.linalg.solve(roots, along)[..., 0]
        return Mixture.of(masses, means, roots)

    def with_standard_prior(self, design: Mixture) -> Mixture:
        """This posterior under the normal prior `design`, had the prior been standard normal."""
        return self.times_ratio(Mixture.standard(design.means.shape[1]), design)

    def times_ratio(self, above: Mixture, below: Mixture) -> Mixture:
        """Times the ratio of two normal densities, and scaled to be a density.

        The ratio is a normal kernel, so each component stays normal (Papamakarios and Murray 2016).
        """
        added, removed = (normal.roots[0].T @ normal.roots[0] for normal in (above, below))
        to_above, to_below = self.means - above.means[0], self.means - below.means[0]
        pulls, pushes, scales = to_above @ added, to_below @ removed, self._scales
        excess = transposed(scales) @ (removed - added) @ scales
        values, vectors = np.linalg.eigh(excess)
        left, scales = np.maximum(1 - values, 1 / _MOST_WIDENING), scales @ vectors
        slopes = (transposed(scales) @ (pushes - pulls)[..., None])[..., 0]
        ratios = to_below * pushes - to_above * pulls + slopes**2 / left - np.log(left)
        return Mixture.of(
            self.log_weights + ratios.sum(axis=-1) / 2,
            self.means + (scales @ (slopes / left)[..., None])[..., 0],
            np.sqrt(left)[..., None] * transposed(vectors) @ self.roots,
        )
