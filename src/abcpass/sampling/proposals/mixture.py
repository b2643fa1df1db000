"""Proposals that move several parameters together, from a normal mixture like the posterior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays, stack
from abcpass.sampling.block import Tries
from abcpass.sampling.normal_scores import NormalScores
from abcpass.sampling.proposals.line import Line, Offer, Window
from abcpass.statistics.mixture import Mixture

# The proposal blends the posterior's estimate at these multiples of its sds, and then the prior.
# The wide parts reach whatever the estimate has missed.
_WIDENINGS, _SHARES = (1.7, 3.5), (0.7, 0.27, 0.03)
_ANCHORS_A_DIMENSION, _MOST_ANCHORS = 10, 32


@dataclass(frozen=True)
class Plane:
    """Normal scores z have the position `dual @ z` along the columns of `basis`."""

    scores: NormalScores
    basis: NDArray
    dual: NDArray
    #: An estimate of the posterior of the normal scores.
    posterior: Mixture

    @property
    def is_whole(self) -> bool:
        return len(self.dual) == self.scores.size

    def through(self, state: Arrays) -> tuple[NDArray, NDArray]:
        """The scores at position zero, and anchors: positions spread over the posterior there.

        Neither depends on the state's own position.
        """
        if self.is_whole:
            return self._whole
        scores = self.scores.of(stack([state]))[0]
        return self._at(scores - self.basis @ (self.dual @ scores))

    @cached_property
    def _whole(self) -> tuple[NDArray, NDArray]:
        return self._at(np.zeros(self.scores.size))

    @cached_property
    def _normals(self) -> NDArray:
        """In opposite pairs, with unit covariance."""
        size = len(self.dual)
        pairs = min(_ANCHORS_A_DIMENSION * size, _MOST_ANCHORS) // 2
        half = np.linalg.qr(np.random.default_rng(0).standard_normal((pairs, size)))[0] * pairs**0.5
        return np.hstack([half, -half]).reshape(-1, size)

    def _at(self, origin: NDArray) -> tuple[NDArray, NDArray]:
        return origin, self.posterior.conditional(origin, self.basis).spread_over(self._normals)


class MixtureProposal:
    """Positions are vectors. With whole numbers, the plane must be the whole space."""

    def __init__(self, plane: Plane):
        parts = [*map(plane.posterior.widened, _WIDENINGS), Mixture.standard(plane.scores.size)]
        self._plane, self._mixture = plane, Mixture.blend(parts, _SHARES)

    def at(self, state: Arrays, estimate: Window | None = None) -> Line:
        return _PlaneLine(self._plane, self._mixture, state)


class _PlaneLine(Line):
    def __init__(self, plane: Plane, mixture: Mixture, state: Arrays):
        self._plane, self._state = plane, state
        self._origin, self._anchors = plane.through(state)
        self._mixture = mixture.conditional(self._origin, plane.basis)
        # Until the first offer, which has random numbers for it.
        self.current = self._anchors[:1]

    def offer(self, items: NDArray, rng: np.random.Generator) -> Offer:
        if self._ceiling is None:
            # A whole number's score is drawn again, which is a Gibbs step.
            self.current = self._plane.scores.of(stack([self._state]), rng) @ self._plane.dual.T
            # The highest anchor may be a stray one, and would thin out nearly all proposals.
            self._ceiling = np.sort(self._tilt(items, self._grid()))[-2:-1]
        return self._thinned(items, self._mixture.draw(len(items), rng), rng)

    def vary(self, items: NDArray, positions: NDArray) -> Tries:
        return Tries(items, self._plane.scores.batch(self._scores(positions)))

    def odds(self, positions: NDArray) -> NDArray:
        assert self._ceiling is not None
        tilts = self._tilt(np.zeros(2, int), np.vstack([positions, self.current]))
        there, here = np.maximum(tilts, self._ceiling)
        return np.exp([min(there - here, 0)])

    def _scores(self, positions: NDArray) -> NDArray:
        return self._origin + positions @ self._plane.basis.T

    def _tilt(self, items: NDArray, positions: NDArray) -> NDArray:
        return -(self._scores(positions) ** 2).sum(axis=1) / 2 - self._mixture.logpdf(positions)

    def _weights(self, positions: NDArray) -> NDArray:
        return np.ones(len(positions))

    def _grid(self) -> NDArray:
        return self._anchors
