"""Random walks: the paper's random scan, and Marjoram's ABC-MCMC. A miss repeats the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.general.batches import stream
from abcpass.sampling.general.judges import Test
from abcpass.sampling.general.space import Space
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import named

WALK = "_walk"
#: A sweep is this many iterations for each coordinate. Successive ones are too alike to keep all.
ITERATIONS = 10

_LEAST_AHEAD = 8


@dataclass(frozen=True)
class Walk:
    """Normal steps with the sds `widths`.

    With `scan`, an iteration picks one coordinate with these probabilities and uses its test.
    Without, it moves all coordinates and uses the one test.

    The state stands still until a proposal is accepted, so several iterations are prepared at
    once. Those after the first acceptance are dropped, and do not count as iterations.
    """

    problem: Problem
    space: Space
    widths: NDArray
    tests: Sequence[Test]
    scan: NDArray | None = None

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        space, total = self.space, ITERATIONS * self.space.size
        steps = rng.standard_normal((total, space.size if self.scan is None else 1))
        picks = np.zeros(total, np.intp)
        if self.scan is not None:
            picks = np.searchsorted(np.cumsum(self.scan[:-1]), rng.random(total))
            steps = steps * (picks[:, None] == np.arange(space.size))
        steps = steps * self.widths
        steps = np.where(space.integers, np.round(steps), steps)
        thresholds = -rng.standard_exponential(total)

        x, done, moves = space.flatten(state), 0, np.zeros(len(self.tests))
        here = space.log_prior(state, x[None])[0]
        while done < total:
            ahead = slice(done, done + max(_LEAST_AHEAD, int((done + 10) / (1 + moves.sum())) * 2))
            points = x + steps[ahead]
            priors = space.log_prior(state, points)
            # The prior's test comes first: it needs no simulation.
            allowed = np.flatnonzero(priors - here > thresholds[ahead])
            hit = self._first_hit(state, points[allowed], picks[ahead][allowed], rng, meter)
            if hit is None:
                done += len(points)
                continue
            row = allowed[hit]
            x, here, state = points[row], priors[row], state | space.unflatten(points[row])
            moves[picks[done + row]] += 1
            done += row + 1
        return state, named(WALK, tries=np.bincount(picks, minlength=len(moves)), moves=moves)

    def _first_hit(
        self, state: Arrays, points: NDArray, picks: NDArray, rng: np.random.Generator, meter: Meter
    ) -> int | None:
        if not len(points):
            return None
        best, done = cache(lambda pick: self.tests[pick].at(state)), 0
        for summaries in stream(self.problem, state, self.space.unflatten(points), rng, meter):
            # Each coordinate has its own test, so a scan's simulations are judged one by one.
            for part in [summaries] if self.scan is None else summaries[:, None]:
                tolerance = self.tests[picks[done]].tolerance
                row, distance = best(picks[done])(part, tolerance)
                if distance <= tolerance:
                    return done + row
                done += len(part)
        return None
