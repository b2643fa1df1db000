"""Rejection sampling, in which every sweep is a fresh draw from the prior that hits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays, take
from abcpass.sampling.block import Tries
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.meter import Meter

_MOST_BATCHES = 50


@dataclass(frozen=True)
class RejectionUpdate:
    """The test's block holds every free parameter."""

    test: AcceptanceTest
    #: The number of draws to make at a time.
    batch: int
    #: By (statistic, coordinate), for the regression adjustment of Beaumont et al. (2002).
    slopes: NDArray | None = None

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        draw, tries = self._draw(state, rng, meter)
        counts = {"tries": tries, "moves": int(draw is not None)}
        label = self.test.block.label
        return draw or state, {f"{label}/{k}": np.full((1, 1), v) for k, v in counts.items()}

    def _draw(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays | None, int]:
        block, match = self.test.block, self.test.at(state, rng, meter)
        for tried in range(0, _MOST_BATCHES * self.batch, self.batch):
            batch = block.problem.draw_priors(self.batch, rng, exactly=True)
            tries = Tries(np.zeros(self.batch, np.intp), batch)
            done = 0
            for summaries in block.simulate({}, tries, rng, meter):
                distances = match.distances(summaries, tries, done)
                for row in (distances <= self.test.tolerance).nonzero()[0].tolist():
                    if draw := self._adjusted(take(tries.values, done + row), summaries[row]):
                        return draw, tried + done + row + 1
                done += len(summaries)
        return None, _MOST_BATCHES * self.batch

    def _adjusted(self, draw: Arrays, summaries: NDArray) -> Arrays | None:
        """None if the adjustment leaves the prior or the constraint."""
        if self.slopes is None:
            return draw
        block, problem = self.test.block, self.test.block.problem
        gaps = (summaries - problem.observed).ravel() / self.test.noise[0]
        x = block.flatten(draw) - gaps @ self.slopes
        x = np.where(block.integers, np.round(x), x)
        draw = block.unflatten(x)
        is_possible = block.log_prior({}, np.zeros(1, np.intp), x[None])[0] > -np.inf
        return draw if is_possible and problem.allows(draw).all() else None
