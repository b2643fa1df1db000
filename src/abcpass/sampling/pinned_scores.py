"""Scores for a hierarchy with many normal children and no plate, such as a random walk.

In normal scores a child is scaled by its hyperparameters, so even a linear model is curved, and no
network learns that for dozens of children. Here each child is scored under one fixed prior instead.
The emulator then learns the likelihood alone, and the hierarchy is multiplied in exactly.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcpass.model.joint import MultivariateNormal
from abcpass.model.priors import Normal, Prior
from abcpass.sampling.batches import Arrays
from abcpass.sampling.normal_scores import NormalScores
from abcpass.sampling.problem import Problem
from abcpass.statistics.mixture import Mixture

# Fewer parameters can be mended, which takes normal scores. More would take too much memory.
_LEAST, _MOST, _MOST_PARENTS = 33, 128, 3
# The sd of a component in the parents, as a share of the design's. It fills the gaps between them.
_BLUR = 0.05


class PinnedScores(NormalScores):
    """Children are scored under their priors at the medians of their parents."""

    def __init__(self, problem: Problem):
        super().__init__(problem)
        graph = problem.graph
        self._children = [name for name in graph.free if graph.parents[name]]
        self._parents = sorted({parent for name in graph.free for parent in graph.parents[name]})
        self._is_parent = self.block.mask(self._parents)

    @property
    def suits(self) -> bool:
        graph = self.problem.graph
        return (
            self.problem.model.plate is None
            and _LEAST <= self.size <= _MOST
            and 0 < self._is_parent.sum() <= _MOST_PARENTS
            and not set(self._parents) & {*self._children, *graph.integers}
            and all(type(graph.typical[n]) in (Normal, MultivariateNormal) for n in self._children)
        )

    def coarsened(self, scores: NDArray) -> NDArray:
        return scores

    def prior(self, design: Mixture) -> Mixture:
        """A component for each of many values of the parents, which follow the design."""
        from scipy.stats import qmc

        (mean, covariance), parents = design.moments(), np.flatnonzero(self._is_parent)
        mean, covariance = mean[parents], covariance[np.ix_(parents, parents)]
        values = qmc.MultivariateNormalQMC(mean, covariance, seed=0).random(64 << len(parents))
        logs = Mixture.standard(len(parents)).logpdf(values)
        logs -= Mixture.normal(mean, covariance).logpdf(values)

        means, roots = np.zeros((len(values), self.size)), []
        means[:, parents] = values
        real = NormalScores(self.problem)
        steps = np.vstack([np.zeros(self.size), np.eye(self.size)[~self._is_parent]])
        for row in range(len(values)):
            # Normal priors make the map between the two kinds of scores affine.
            scores = self.of(real.batch(means[row] + steps))
            scale = np.zeros((self.size, self.size))
            scale[:, ~self._is_parent] = (scores[1:] - scores[0]).T
            scale[parents, parents] = _BLUR * np.sqrt(np.diag(covariance))
            means[row] = scores[0]
            roots.append(np.linalg.inv(scale))
        return Mixture.of(logs, means, np.array(roots))

    def _under_prior(
        self, convert: Callable[[Prior, NDArray], NDArray], name: str, rows: NDArray, batch: Arrays
    ) -> NDArray:
        return convert(self.problem.graph.typical[name], rows)
