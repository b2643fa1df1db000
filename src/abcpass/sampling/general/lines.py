"""The default update outside plates: along each line in turn, propose until a simulation hits.

As in `search`, that is exact because the proposals ignore the current position on the line.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.general.batches import stream, take
from abcpass.sampling.general.judges import Test
from abcpass.sampling.general.routes import Axis, Direction, Route
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import named

#: The name under which the lines' tuning and tallies are kept.
LINES = "_lines"

# The prior may rule out nearly all of a line. Such proposals cost no simulation, but they end too.
_MOST_PROPOSALS_A_TRY = 20


@dataclass(frozen=True)
class Line:
    """`batch` is the number of proposals to make at a time."""

    path: Axis | Direction
    test: Test
    batch: int


class _Found(NamedTuple):
    """The first hit or, failing that, the closest miss. `values` are those that change."""

    position: float
    values: Arrays
    distance: float
    tries: int
    proposals: float


@dataclass(frozen=True)
class LineUpdate:
    """With `scan`, lines are picked at random with these probabilities, as many as there are.

    With `settle`, for warm-up only, a line without a hit moves to its closest miss.
    """

    problem: Problem
    lines: Sequence[Line]
    most_tries: int
    settle: bool = False
    scan: NDArray | None = None

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        size = len(self.lines)
        counts = np.zeros((size, 5))
        for index in range(size) if self.scan is None else rng.choice(size, size, p=self.scan):
            line = self.lines[index]
            route = line.path.through(state)
            found = self._search(state, route, line, rng, meter)
            hit = found.distance <= line.test.tolerance
            if self.settle:
                move = found.distance < inf
            else:
                move = hit and rng.random() < route.odds(found.position)
            if move:
                state = state | found.values
            counts[index] += found.tries, found.proposals, hit, move, found.distance
        keys = ("tries", "proposals", "hits", "moves", *(("closest",) if self.settle else ()))
        return state, named(LINES, **dict(zip(keys, counts.T, strict=False)))

    def _search(
        self, state: Arrays, route: Route, line: Line, rng: np.random.Generator, meter: Meter
    ) -> _Found:
        best, tolerance = line.test.at(state), line.test.tolerance
        position, values, distance = np.nan, {}, inf
        tries = proposals = 0
        while tries < self.most_tries and proposals < _MOST_PROPOSALS_A_TRY * self.most_tries:
            # After a miss or two, a hit is likely to be far off.
            count, done = max(line.batch, proposals // 2), 0
            positions, batch = route.offer(count, rng)
            for summaries in stream(self.problem, state, batch, rng, meter):
                row, length = best(summaries, distance if self.settle else tolerance)
                if length < distance:
                    row += done
                    position, values, distance = positions[row], take(batch, row), length
                    if length <= tolerance:
                        used = proposals + count * (row + 1) / len(positions)
                        return _Found(position, values, distance, tries + row + 1, used)
                done += len(summaries)
            tries, proposals = tries + done, proposals + count
        return _Found(position, values, distance, tries, proposals)
