"""A sweep with a surrogate: the global parameters with the units integrated out, then the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.meter import Meter
from abcpass.sampling.surrogate.marginal import Marginal
from abcpass.statistics.copula import Copula

# Hyperparameters move a few at a time, with few proposals, since each costs a pass over the units.
_HYPER_A_BLOCK, _HYPER_PROPOSALS, _SETTING_PROPOSALS = 4, 6, 48
# Proposals have Student's tails, of so many degrees of freedom. Hyperparameters get heavy ones,
# since a chain sticks wherever the proposal is too thin, and they often have a far second peak.
_HYPER_FREEDOM, _SETTING_FREEDOM = 2.5, 7
_POINTS_ON_A_LINE = 48


@dataclass(frozen=True)
class ImportanceResampling:
    """Iterated importance resampling (Andrieu et al. 2010), in blocks of a copula's scores.

    One of the proposals and the current point is picked, in proportion to target over proposal. No
    copula follows a thin ridge, so the settings also move along each of the `ridges`, which are
    steps on the smooth scale as long as the ridge. The copula then keeps the hyperparameters apart
    from the settings, which follow them by the likelihood's own slope.
    """

    marginal: Marginal
    copula: Copula
    ridges: NDArray

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        axes = self.marginal.axes
        return state | axes.values(self.move(axes.free(state)[None], rng)[0]), {}

    def move(self, points: NDArray, rng: np.random.Generator, effort: float = 1) -> NDArray:
        """Each row of points on the free scale, with `effort` times the usual proposals."""
        axes, scores = self.marginal.axes, self.copula.scores(points)
        for first in range(0, axes.hyper_size, _HYPER_A_BLOCK):
            block = slice(first, min(first + _HYPER_A_BLOCK, axes.hyper_size))
            scores, points = self._resample(scores, block, effort * _HYPER_PROPOSALS, rng)
        if axes.settings:
            block = slice(axes.hyper_size, None)
            scores, points = self._resample(scores, block, effort * _SETTING_PROPOSALS, rng)
        for ridge in self.ridges:
            points = self._along(points, ridge, rng)
        if len(self.ridges):
            for axis in np.flatnonzero(axes.is_setting).tolist():
                points = self._across(points, axis, rng)
        return points

    def _resample(
        self, scores: NDArray, block: slice, proposals: float, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        tries = scores[:, None].repeat(1 + int(proposals), 1)
        fresh = tries[:, 1:, block]
        freedom = _SETTING_FREEDOM if block.stop is None else _HYPER_FREEDOM
        sizes = rng.chisquare(freedom, (*fresh.shape[:2], 1)) / freedom
        fresh[:] = rng.standard_normal(fresh.shape) / np.sqrt(sizes)
        points, logs = self.copula.points(tries)
        if follows := block.stop is not None and len(self.ridges):
            points, stretch = self.marginal.follow(points)
            logs += stretch
        logs += self.marginal.log_density(points, same_hyper=block.stop is None)
        squares = (tries[..., block] ** 2).sum(axis=-1)
        chosen = _pick(logs + (freedom + fresh.shape[-1]) / 2 * np.log1p(squares / freedom), rng)
        return self.copula.scores(points[chosen]) if follows else tries[chosen], points[chosen]

    def _along(self, points: NDArray, ridge: NDArray, rng: np.random.Generator) -> NDArray:
        axes = self.marginal.axes
        smooth = axes.smooth(points)[:, None] + _line(len(points), rng) * ridge
        is_inside = ((axes.lower <= smooth) & (smooth <= axes.upper)).all(axis=-1)
        tries = axes.from_smooth(smooth)
        logs = self.marginal.log_density(tries, same_hyper=True) - axes.log_stretch(tries)
        return tries[_pick(np.where(is_inside, logs, -np.inf), rng)]

    def _across(self, points: NDArray, axis: int, rng: np.random.Generator) -> NDArray:
        tries = points[:, None] + 8 * _line(len(points), rng) * (np.arange(points.shape[1]) == axis)
        return tries[_pick(self.marginal.log_density(tries, same_hyper=True), rng)]


def _line(rows: int, rng: np.random.Generator) -> NDArray:
    """Offsets by (row, try, 1): zero, and others in a unit window that lies at random about it."""
    places = rng.random((rows, _POINTS_ON_A_LINE, 1))
    return places - places[:, :1]


def _pick(logs: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """The index of a try in each row, in proportion to the exponentials."""
    return np.arange(len(logs)), np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)


@dataclass(frozen=True)
class UnitGibbs:
    """Every unit's parameters from their conditional posterior."""

    marginal: Marginal

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        return state | self.marginal.draw_units(state, rng), {}
