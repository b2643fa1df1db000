"""Parameters as normal scores: coordinates in which the prior is standard normal.

A value's score is the normal quantile of its prior's distribution function, given its parents.
Bounds, whole numbers and hierarchies thus need no further care in a density or a proposal.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import prod

import numpy as np
from numpy.typing import NDArray

from abcpass.model.joint import MultivariateNormal
from abcpass.model.priors import Normal, Prior, inner_quantile
from abcpass.sampling.batches import Arrays, count_of, take
from abcpass.sampling.block import Block
from abcpass.sampling.observation import element_labels
from abcpass.sampling.problem import Problem
from abcpass.statistics.mixture import Mixture

#: Beyond this score, a distribution function rounds to 1.
LARGEST_SCORE = 8.0

_ROWS_TO_VERIFY, _STEPS_IN_AN_SD = 4, 10


def to_scores(prior: Prior, values: NDArray, rng: np.random.Generator | None) -> NDArray:
    """A whole number has an interval of scores: `rng` picks one, and None takes the middle."""
    from scipy.special import ndtri

    if type(prior) is Normal:
        return (values - prior.mean) / prior.sd
    if type(prior) is MultivariateNormal:
        return prior.to_scores(values)
    shares = prior.cdf(values)
    if prior.integer:
        within = 0.5 if rng is None else rng.random(shares.shape)
        shares = shares - within * np.exp(prior.logpdf(values))
    return ndtri(shares.clip(0, 1)).clip(-LARGEST_SCORE, LARGEST_SCORE)


def from_scores(prior: Prior, scores: NDArray) -> NDArray:
    from scipy.special import ndtr

    if type(prior) is Normal:
        return prior.mean + prior.sd * scores
    if type(prior) is MultivariateNormal:
        return prior.from_scores(scores)
    return inner_quantile(prior, ndtr(scores))


class NormalScores:
    """Of all free parameters, as rows of coordinates in the order of `block.labels`."""

    def __init__(self, problem: Problem):
        self.problem, self.block = problem, Block(problem, problem.graph.free)
        self.size = self.block.dimension
        # A Dirichlet's last share has none.
        shapes, labels = self.block.shapes, set(self.block.labels)
        every = [label for name in shapes for label in element_labels(name, shapes[name])]
        self._has_coordinate = np.array([label in labels for label in every])

    def of(self, batch: Arrays, rng: np.random.Generator | None = None) -> NDArray:
        convert, count = partial(to_scores, rng=rng), count_of(batch)
        parts = [self._under_prior(convert, name, batch[name], batch) for name in self.block.names]
        return np.hstack([part.reshape(count, -1) for part in parts])[:, self._has_coordinate]

    def batch(self, scores: NDArray) -> Arrays:
        """The inverse of `of`."""
        batch: Arrays = {}
        every, first = np.zeros((len(scores), len(self._has_coordinate))), 0
        every[:, self._has_coordinate] = scores
        for name, shape in self.block.shapes.items():
            own = every[:, first : (first := first + prod(shape))].reshape(len(scores), *shape)
            batch[name] = self._under_prior(from_scores, name, own, batch)
        return batch

    def prior(self, design: Mixture) -> Mixture | None:
        """The prior of these scores where the design lies. None stands for the standard normal."""
        return None

    def coarsened(self, scores: NDArray) -> NDArray:
        """With few values of a joint prior's parents, since each takes long to make into a prior.

        The grid is so fine that a variance changes by a thousandth.
        """
        graph, scores = self.problem.graph, scores.copy()
        columns = self.block.mask(
            [parent for name in graph.joint for parent in graph.parents[name]]
        )
        steps = scores[:, columns].std(axis=0) / _STEPS_IN_AN_SD + 1e-300
        scores[:, columns] = np.round(scores[:, columns] / steps) * steps
        return scores

    def _under_prior(
        self, convert: Callable[[Prior, NDArray], NDArray], name: str, rows: NDArray, batch: Arrays
    ) -> NDArray:
        problem, parents = (
            self.problem,
            {own: batch[own] for own in self.problem.graph.parents[name]},
        )
        if not parents:
            return convert(problem.prior(name, {}), rows)

        if name in problem.graph.joint:
            keys = np.hstack([values.reshape(len(rows), -1) for values in parents.values()])
            _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            found = np.empty(rows.shape)
            for kind, first in enumerate(firsts):
                alike = kinds.ravel() == kind
                found[alike] = convert(problem.prior(name, take(parents, first)), rows[alike])
            return found

        def one_by_one(count: int) -> NDArray:
            priors = (problem.prior(name, take(parents, row)) for row in range(count))
            return np.array(list(map(convert, priors, rows))).reshape(count, *rows.shape[1:])

        if len(rows) > 4 * _ROWS_TO_VERIFY and all(own.ndim == 1 for own in parents.values()):
            # Most functions take arrays of their parents too, which is a hundred times as fast.
            with suppress(Exception):
                shape = (-1, *[1] * (rows.ndim - 1))
                prior = problem.prior(
                    name, {key: own.reshape(shape) for key, own in parents.items()}
                )
                found, known = convert(prior, rows), one_by_one(_ROWS_TO_VERIFY)
                if found.shape == rows.shape and np.allclose(found[: len(known)], known, 1e-9, 0):
                    return found
        return one_by_one(len(rows))
