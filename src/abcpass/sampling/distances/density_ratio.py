"""A nonlinear statistic for several parameters at once, given the others.

The likelihood's shape along a plane is a minimal sufficient statistic for the position on it. A
learned density q gives that shape, up to a prior that cancels: the gaps are
log q(θ | simulation) - log q(θ | observation) at anchors θ spread over the posterior. Their root
mean square is about the distance between the two posteriors in sds, as a linear statistic's gap is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.distances.statistics import Comparison
from abcpass.sampling.proposals.mixture import Plane
from abcpass.statistics.density import ConditionalDensity

#: Minus the log of the chance that a typical hit counts, so that other hits can count for more.
HEADROOM = 0.35
# More rows at a time fall out of the processor's cache.
_ROWS = 256
# Most simulations are ruled out by a few anchors, whose gaps are no longer than those of all.
_ROWS_TO_SCREEN, _ANCHORS_TO_SCREEN = 100, 4


@dataclass(frozen=True)
class DensityRatio:
    density: ConditionalDensity
    plane: Plane
    #: Gaps that are known to be longer than this need not be exact.
    limit: float = np.inf

    def at(self, state: Arrays) -> Comparison:
        density, (origin, anchors) = self.density, self.plane.through(state)
        points = origin + anchors @ self.plane.basis.T
        observed = density.logpdf(points, density.observed[None])

        few = slice(None, None, -(-len(points) // _ANCHORS_TO_SCREEN))

        def ratios(rows: NDArray, which: slice) -> NDArray:
            parts = np.split(rows, range(_ROWS, len(rows), _ROWS))
            logs = np.vstack([density.logpdf(points[which], own) for own in parts])
            logs -= observed[:, which]
            if not self.plane.is_whole:
                # A constant only says how likely the other parameters are.
                logs -= logs.mean(axis=1, keepdims=True)
            return logs / len(points) ** 0.5

        def gaps(summaries: NDArray, _: NDArray) -> NDArray:
            rows = summaries.reshape(len(summaries), len(density.observed))
            found, close = np.full((len(rows), len(points)), np.inf), np.ones(len(rows), bool)
            if len(rows) > _ROWS_TO_SCREEN and self.limit < np.inf:
                close = (ratios(rows, few) ** 2).sum(axis=1) <= self.limit**2
            found[close] = ratios(rows[close], slice(None))
            return found

        def admits(summaries: NDArray, _: NDArray) -> NDArray:
            """A network extrapolates, and then matches some simulations far from the data."""
            return density.remoteness(summaries[:, 0]) <= density.reach

        def chance(summaries: NDArray, values: Arrays) -> float:
            """A hit is evidence for the values that explain it, not the observation. Keeping hits
            in inverse proportion to that evidence cancels the tolerance's bias."""
            both = np.vstack([summaries[0], density.observed])
            logs = density.logpdf(np.vstack([self.plane.scores.of(values), points]), both)
            evidence = logs[0] - logs[1]
            return float(np.exp(evidence[1:].mean() - evidence[0] - HEADROOM))

        # One plane's bias is slight, but that of several adds up.
        return Comparison(gaps, admits, chance=None if self.plane.is_whole else chance)
