"""The default update outside plates: along each line in turn, propose until a simulation hits.

As in `search`, that is exact because the proposals ignore the current position on the line.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, inf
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
    position: float
    distance: float
    #: The log of what the proposals' thinning left of the tilt: there, less at the current position.
    leftover: float
    tries: int
    proposals: int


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
        tries, proposals, hits, moves, closest = np.zeros((5, size))
        for index in range(size) if self.scan is None else rng.choice(size, size, p=self.scan):
            line = self.lines[index]
            route = line.path.through(state)
            found = self._search(state, route, line, rng, meter)
            hit = found.distance <= line.test.tolerance
            if self.settle:
                move, closest[index] = found.distance < inf, found.distance
            else:
                move = hit and rng.random() * route.weight(route.current) < route.weight(
                    found.position
                ) * exp(min(found.leftover, 500))
            if move:
                state = state | take(route.vary(np.array([found.position])), 0)
            tries[index] += found.tries
            proposals[index] += found.proposals
            hits[index] += hit
            moves[index] += move
        tally = named(LINES, tries=tries, proposals=proposals, hits=hits, moves=moves)
        return state, tally | (named(LINES, closest=closest) if self.settle else {})

    def _search(
        self, state: Arrays, route: Route, line: Line, rng: np.random.Generator, meter: Meter
    ) -> _Found:
        """The first hit or, failing that, the closest miss."""
        best, tolerance = line.test.at(state), line.test.tolerance
        position, distance, leftover = np.nan, inf, 0.0
        tries = proposals = 0
        ceiling = here = None
        while tries < self.most_tries and proposals < _MOST_PROPOSALS_A_TRY * self.most_tries:
            # After a miss or two, a hit is likely to be far off.
            count = max(line.batch, proposals // 2)
            positions, kept, tilts = route.propose(count, rng), np.arange(count), np.zeros(count)
            if route.is_tilted:
                if ceiling is None:
                    tilts = route.tilt(np.concatenate([positions, [route.current], route.grid()]))
                    # Any ceiling will do that does not depend on the current position.
                    ceiling = max(tilts[count + 1 :].max(initial=-inf), -1e300)
                    here, tilts = max(tilts[count], ceiling), tilts[:count]
                else:
                    tilts = route.tilt(positions)
                kept = np.flatnonzero(tilts > ceiling - rng.standard_exponential(count))
            done = 0
            batch = route.vary(positions[kept])
            for summaries in stream(self.problem, state, batch, rng, meter) if len(kept) else ():
                row, length = best(summaries, distance if self.settle else tolerance)
                if length < distance:
                    chosen = kept[done + row]
                    position, distance = positions[chosen], length
                    if length <= tolerance:
                        leftover = 0.0 if ceiling is None else max(tilts[chosen], ceiling) - here
                        tries, proposals = tries + done + row + 1, proposals + chosen + 1
                        return _Found(position, distance, leftover, tries, proposals)
                done += len(summaries)
            tries, proposals = tries + done, proposals + count
        return _Found(position, distance, leftover, tries, proposals)
