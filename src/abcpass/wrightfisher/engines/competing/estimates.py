"""Each type's s against the reference, and the mean fitness, over the posterior of the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtr, softmax

from abcpass.sampling.batches import Arrays
from abcpass.wrightfisher.engines.competing.growth import Growth, Noise, Solved


@dataclass(frozen=True)
class Mixture:
    """Normal distributions by (draw of the noise, row), which weigh the same."""

    means: NDArray
    sds: NDArray

    def __sub__(self, other: Mixture) -> Mixture:
        return Mixture(self.means - other.means, np.hypot(self.sds, other.sds))

    def cdf(self, x: NDArray | float) -> NDArray:
        return ndtr((x - self.means) / np.maximum(self.sds, 1e-12)).mean(axis=0)

    def figures(self, name: str) -> Arrays:
        mean = self.means.mean(axis=0)
        sd = np.sqrt(self.means.var(axis=0) + (self.sds**2).mean(axis=0))
        found = {f"{name}_mean": mean, f"{name}_sd": sd}
        for end, share in (("median", 0.5), ("lower", 0.025), ("upper", 0.975)):
            at = mean
            for step in 4 / 2 ** np.arange(13):
                at = at + step * sd * np.sign(share - self.cdf(at))
            found[f"{name}_{end}"] = at
        return found


@dataclass(frozen=True)
class Estimates:
    """shares: those that constant fitnesses give, by (type, sample).
    p_neutral: of the hypothesis that the types of the reference have one fitness.
    wandering: for each draw, the variance that changes of fitness add to a log size in the end.
    sorting: the variance that the types' differences in s add to it.
    """

    s: Mixture
    mean_fitness: Mixture
    shares: NDArray
    p_fit: NDArray
    p_neutral: float
    wandering: NDArray
    sorting: float


def estimate(growth: Growth, noises: list[Noise], is_reference: NDArray[np.bool_]) -> Estimates:
    shares = _shares(growth, growth.fitted)
    freedom = np.count_nonzero(growth.depths, axis=1) - growth.samples.regressors.shape[1]
    each, p_fit, p_neutral = [], [], []
    for noise in noises:
        found = growth.solve(noise)
        each.append(_against_reference(found, is_reference, shares))
        p_fit.append(np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), found.misses), np.nan))
        scatter = (each[-1][0] ** 2 / found.variances)[is_reference]
        p_neutral.append(chdtrc(len(scatter) - 1, scatter.sum()) if len(scatter) > 1 else 1.0)
    s, s_sds, means, mean_sds = map(np.array, zip(*each, strict=True))
    span = growth.samples.times.max()
    return Estimates(
        Mixture(s * ~is_reference, s_sds * ~is_reference),
        Mixture(means, mean_sds),
        _steady_shares(growth, found.slopes),
        np.mean(p_fit, axis=0),
        float(np.mean(p_neutral)),
        np.array([noise.fitness_noise**2 * span for noise in noises]),
        float(s.mean(axis=0).var() * span**2),
    )


def _steady_shares(growth: Growth, slopes: NDArray) -> NDArray:
    samples, weights = growth.samples, np.sqrt(growth.counts + 0.1) * (growth.depths > 0) + 1e-9
    logs, same_base = np.outer(slopes, samples.times), samples.same_base
    logs += (weights * (growth.fitted - growth.levels - logs)) @ same_base / (weights @ same_base)
    return _shares(growth, logs)


def _shares(growth: Growth, logs: NDArray) -> NDArray:
    """A type has no cells in a replicate that does not list it: the fit there is arbitrary."""
    is_listed = growth.depths @ growth.samples.same_base > 0
    return softmax(np.where(is_listed, logs, -np.inf), axis=0)


def _against_reference(found: Solved, is_reference: NDArray, shares: NDArray) -> list[NDArray]:
    """The means and sds of each s and of each mean fitness. All are sums of the slopes."""
    weights = is_reference / found.variances
    weights /= weights.sum()
    s, gains = found.slopes - weights @ found.slopes, found.gains - weights @ found.gains
    gains = gains @ np.linalg.cholesky(np.linalg.inv(found.information))
    of_s = found.variances * (1 - 2 * weights) + weights**2 @ found.variances
    of_means = (shares.T - weights) ** 2 @ found.variances + ((shares.T @ gains) ** 2).sum(axis=1)
    return [s, np.sqrt(np.abs(of_s + (gains**2).sum(axis=1))), s @ shares, np.sqrt(of_means)]
