"""The counts of competing types as a generalised linear mixed model.

A type's log share is a line in time, less a level for each sample, plus normal noise. The reads are
Poisson with a larger variance (Levy et al. 2015, Nature 519:181). The model is made linear about
the fitted counts, as in penalised quasi-likelihood (Breslow and Clayton 1993, JASA 88:9).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CELLS_AT_ONCE = 2**20
_LEVEL_SD, _FEWEST_READS, _LONGEST_STEP = 100.0, 1e-6, 2.0


class Noise(NamedTuple):
    """read_noise: the variance of a count over the Poisson one.
    sample_noise: the sd of a log count that does not fall with the count, as from PCR.
    fitness_noise: the sd that a generation adds to a type's log size, however common it is.
    replicate_noise: the sd of a type's s between replicates.
    """

    ne: float
    read_noise: float
    sample_noise: float
    fitness_noise: float
    replicate_noise: float


@dataclass(frozen=True)
class Samples:
    """By sample. A base that replicates share is there once, and has a replicate of its own.

    times: since the replicate's first sample. previous: the sample before it, or itself if none.
    bases: the first sample that it descends from.
    """

    times: NDArray
    replicates: NDArray
    previous: NDArray
    bases: NDArray

    @cached_property
    def regressors(self) -> NDArray:
        return np.column_stack([self.bases[:, None] == np.unique(self.bases), self.times])

    @cached_property
    def together(self) -> NDArray[np.bool_]:
        return self.replicates[:, None] == self.replicates

    @cached_property
    def same_base(self) -> NDArray[np.bool_]:
        return self.bases[:, None] == self.bases

    @cached_property
    def earlier(self) -> NDArray:
        """Of each two samples, the earlier one."""
        return np.minimum.outer(*[np.arange(len(self.times))] * 2)


class Solved(NamedTuple):
    """The slopes given the samples' levels, and those levels.

    variances, gains: of each slope given the levels, and its change with each sample's log share.
    misses: each type's squared residuals, about the levels that the fit had before.
    """

    log_likelihood: float
    slopes: NDArray
    variances: NDArray
    gains: NDArray
    levels: NDArray
    information: NDArray
    fitted: NDArray
    misses: NDArray


@dataclass(frozen=True)
class Growth:
    """Counts, depths and fitted log shares by (type, sample). `spread` is the slopes' prior sd."""

    samples: Samples
    counts: NDArray
    depths: NDArray
    fitted: NDArray
    levels: NDArray
    spread: float

    @classmethod
    def of(cls, samples: Samples, counts: NDArray, depths: NDArray) -> Growth:
        fitted = np.log((counts + 0.5) / np.maximum(depths, 1))
        levels, spread = np.zeros(len(samples.times)), 10 / samples.times.max()
        return cls(samples, counts, depths, fitted, levels, spread)

    def take(self, rows: NDArray | slice) -> Growth:
        return replace(
            self, counts=self.counts[rows], depths=self.depths[rows], fitted=self.fitted[rows]
        )

    @cached_property
    def _linear(self) -> tuple[NDArray, NDArray, NDArray]:
        """The working log shares, their Poisson variances, and those of drift if ne were 1."""
        samples, shares = self.samples, np.exp(self.fitted)
        expected = shares * self.depths
        variances = 1 / np.maximum(expected, _FEWEST_READS)
        rarest = 0.3 / np.maximum(self.depths.max(axis=0), 1)
        inverses = 1 / np.maximum(shares, rarest) - 1
        gaps = samples.times - samples.times[samples.previous]
        steps = gaps * (inverses + inverses[:, samples.previous]) / 2 + gaps
        drift = steps @ np.triu(samples.together)
        return self.fitted + (self.counts - expected) * variances, variances, drift

    def _by_type(self, noise: Noise) -> tuple[NDArray, ...]:
        samples, (logs, variances, drift) = self.samples, self._linear
        times, design, reads = samples.times, samples.regressors, noise.read_noise * variances
        covariance = (drift / noise.ne + noise.fitness_noise**2 * times)[:, samples.earlier]
        covariance += noise.replicate_noise**2 * np.outer(times, times)
        covariance *= samples.together
        np.einsum("ijj->ij", covariance)[:] += reads + noise.sample_noise**2
        precision = np.linalg.inv(covariance)
        weighted = design.T @ precision
        sds = np.append(np.full(design.shape[1] - 1, _LEVEL_SD), self.spread)
        inner = np.linalg.inv(weighted @ design + np.diag(sds**-2))
        gains = inner @ weighted
        precision -= weighted.transpose(0, 2, 1) @ gains
        residuals = logs - self.levels
        pulls = np.einsum("ijk,ik->ij", precision, residuals)
        misses = (pulls * residuals).sum(axis=1)
        volumes = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(inner)[1]
        sums = precision.sum(axis=0), pulls.sum(axis=0), (misses + volumes).sum()
        return (
            *(x[None] for x in sums),
            (gains[:, -1] * residuals).sum(axis=1),
            inner[:, -1, -1],
            gains[:, -1],
            logs - reads * pulls,
            misses,
        )

    @cached_property
    def _parts(self) -> list[Growth]:
        step = max(_CELLS_AT_ONCE // len(self.levels) ** 2, 1)
        return [self.take(slice(at, at + step)) for at in range(0, len(self.counts), step)]

    def solve(self, noise: Noise) -> Solved:
        """The likelihood has the lines and the levels integrated out."""
        each = [part._by_type(noise) for part in self._parts]
        information, pull, deviance, *rest = map(np.concatenate, zip(*each, strict=True))
        (slopes, variances, gains, fitted, misses), information = rest, information.sum(axis=0)
        shift = np.linalg.solve(information, pull.sum(axis=0))
        deviance = deviance.sum() - pull.sum(axis=0) @ shift + np.linalg.slogdet(information)[1]
        levels = self.levels + shift
        slopes -= gains @ shift
        return Solved(-deviance / 2, slopes, variances, gains, levels, information, fitted, misses)

    def refitted(self, noise: Noise, steps: int) -> Growth:
        growth = replace(self, levels=self.solve(noise).levels)
        for _ in range(steps):
            found = growth.solve(noise)
            change = np.clip(found.fitted - growth.fitted, -_LONGEST_STEP, _LONGEST_STEP)
            # The prior is kept wide: it is there for the types that vanish at once.
            spread = max(3 * found.slopes.std(), 2 / self.samples.times.max())
            fitted = np.minimum(growth.fitted + change, 0)
            growth = replace(growth, fitted=fitted, levels=found.levels, spread=spread)
        return growth
