"""The first part of warm-up: a population closes in from the prior on the observation.

Each round keeps the closest simulations. Half of the next population comes from these as they
are, which suits curved models and keeps several modes. The other half is first moved by a
regression on the statistics, which crosses a wide prior in many dimensions at one step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import SimulationError
from abcpass.sampling.adaptation.stages import WarmupContext
from abcpass.sampling.adaptation.tuning import Population
from abcpass.sampling.batches import Arrays, count_of, join, take
from abcpass.sampling.block import Block, shared_block
from abcpass.statistics.features import Features
from abcpass.statistics.scales import robust_size

_MOST_ROUNDS = 16
# A round that brings no statistic closer than this share of its gap is the last.
_PROGRESS = 0.72
# The sd of a state about its parent, as a share of the parents' own.
_SCATTER = 0.6


class TooFewResults(SimulationError):
    def explained(self, first_failure: str) -> SimulationError:
        """The run knows why, from the failures that it counted as rejections."""
        if first_failure:
            return SimulationError(f"{self}. At its first failure the simulator {first_failure}")
        return SimulationError(f"{self}. Narrow the priors to values that meet the constraint")


def require_enough(usable: int, total: int, least: int) -> None:
    if usable < least:
        raise TooFewResults(
            f"only {usable:,} of {total:,} pilot simulations gave a result, which is too few"
        )


def close_in(context: WarmupContext, before: Population | None) -> tuple[Population | None, Arrays]:
    """One round: the next population or, at the end, None; and the closest states in order."""
    problem, rng, block = context.problem, context.rng, shared_block(context.problem)
    size = 300 + 9 * (block.dimension + problem.observed.size)
    states = problem.draw_priors(size, rng) if before is None else before.states
    summaries = context.simulate(states)
    usable = np.flatnonzero(~np.isnan(summaries[:, 0, 0]))
    require_enough(len(usable), size, 12)

    gaps = Features.fit(summaries[usable], problem.observed)(summaries[usable])[:, 0]
    # Ties, as among discrete statistics, are broken at random.
    order = np.lexsort((rng.random(len(gaps)), (gaps**2).sum(axis=1)))
    closest = order[: max(len(usable) // 3, min(len(usable), size // 6))]
    kept = take(states, usable[closest])
    sizes = robust_size(summaries[usable[closest], 0] - problem.observed[0])
    rounds = 1 if before is None else before.rounds + 1
    if rounds >= _MOST_ROUNDS or (before and (sizes >= _PROGRESS * before.gaps).all()):
        return None, kept

    x = block.flatten(kept)
    centred = gaps[closest] - gaps[closest].mean(axis=0)
    adjusted = x - gaps[closest] @ np.linalg.lstsq(centred, x - x.mean(axis=0), rcond=1e-9)[0]
    parts = [scatter(block, kept, centres, size // 2, rng) for centres in (x, adjusted)]
    return Population(join(parts), rounds, sizes), kept


def scatter(
    block: Block, batch: Arrays, centres: NDArray, count: int, rng: np.random.Generator
) -> Arrays:
    """States about these centres, with the centres' own correlations."""
    rows = np.resize(rng.permutation(len(centres)), count)
    _, sds, axes = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)
    steps = (rng.standard_normal((count, len(sds))) * sds) @ axes / np.sqrt(len(centres))
    steps += block.integers * rng.standard_normal(steps.shape)
    return block.moved(take(batch, rows), centres[rows] + _SCATTER * steps)


def far_apart(block: Block, closest: Arrays, chains: int) -> list[Arrays]:
    """Starts among the closest states, far from each other so that other modes show."""
    x = block.flatten(closest)
    x = (x / np.maximum(x.std(axis=0), 1e-300))[: max(count_of(closest) // 4, 1)]
    chosen, nearest = [0], np.full(len(x), np.inf)
    while len(chosen) < chains:
        nearest = np.minimum(nearest, ((x - x[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    return [take(closest, row) for row in chosen]
