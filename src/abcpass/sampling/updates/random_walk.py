"""Random-walk ABC-MCMC: one normal step and one simulation. A miss repeats the state.

With a test for each coordinate it is the paper's ABC-PaSS (Kousathanas et al. 2016), and with one
test for all, the sampler of Marjoram et al. (2003).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, Tries
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.meter import Meter

#: Iterations of a sweep for each coordinate outside a plate. Successive ones are too alike to keep.
ITERATIONS = 10

_LEAST_AHEAD = 8


@dataclass(frozen=True)
class RandomWalkUpdate:
    """Each iteration picks a test, and moves that test's coordinate or, if it is the only one, all.

    The state stands still until a proposal is accepted, so a single item's iterations are prepared
    several at once. Those after the first acceptance are dropped, and do not count. Tallies are by
    (test, item).
    """

    block: Block
    #: The steps' sds, by (item, coordinate).
    widths: NDArray
    tests: Sequence[AcceptanceTest]
    iterations: int
    #: The probability that each test is picked. Without it they take turns.
    scan: NDArray | None = None

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        block, total, count = self.block, self.iterations, len(self.tests)
        picks = np.arange(total) % count
        if self.scan is not None:
            picks = np.searchsorted(np.cumsum(self.scan[:-1]), rng.random(total))
        steps = rng.standard_normal((total, block.size, block.dimension if count == 1 else 1))
        if count > 1:
            steps = steps * (picks[:, None, None] == np.arange(count))
        steps = steps * self.widths
        if block.integers.any():
            steps = np.where(block.integers, np.round(steps), steps)
        thresholds = -rng.standard_exponential((total, block.size))

        done, moves, x = 0, np.zeros((count, block.size)), block.by_item(state)
        here = block.log_prior(state, np.arange(block.size), x)
        while done < total:
            ahead = max(_LEAST_AHEAD, 2 * int((done + 10) / (1 + moves.sum())))
            turns = slice(done, done + (ahead if block.size == 1 else 1))
            points = (x + steps[turns]).reshape(-1, block.dimension)
            items = np.arange(len(points)) % block.size
            priors = block.log_prior(state, items, points).reshape(-1, block.size)
            # The prior's test comes first: it needs no simulation.
            with np.errstate(invalid="ignore"):
                rows = np.flatnonzero(priors - here > thresholds[turns])
            tries = Tries(items[rows], block.unflatten(points[rows]))
            hits = rows[self._hits(state, tries, picks[turns][rows // block.size], rng, meter)]
            if not len(hits):
                done += len(priors)
                continue
            turn = hits[0] // block.size
            accepted = np.zeros(priors.shape, bool)
            accepted.flat[hits] = True
            moved, there = accepted[turn], points.reshape(-1, *x.shape)[turn]
            state = block.put(state, block.unflatten(there), moved)
            x, here = np.where(moved[:, None], there, x), np.where(moved, priors[turn], here)
            moves[picks[done + turn]] += moved
            done += turn + 1
        tried = np.bincount(picks, minlength=count)[:, None].repeat(block.size, 1)
        return state, {f"{block.label}/tries": tried, f"{block.label}/moves": moves}

    def _hits(
        self, state: Arrays, tries: Tries, picks: NDArray, rng: np.random.Generator, meter: Meter
    ) -> NDArray[np.bool_]:
        """Of a single item's tries, those after the first hit may be left out."""
        hits = np.zeros(len(picks), bool)
        if not len(picks):
            return hits
        if (picks == picks[0]).all():
            test = self.tests[picks[0]]
            return test.at(state, rng, meter)(tries) <= test.tolerance[tries.items]
        match, row = cache(lambda pick: self.tests[pick].at(state, rng, meter)), 0
        for piece in self.block.simulate(state, tries, rng, meter):
            for summaries in piece[:, None]:
                if (
                    match(picks[row]).distance(summaries, tries, row)
                    <= self.tests[picks[row]].tolerance
                ):
                    hits[row] = True
                    return hits
                row += 1
        return hits
