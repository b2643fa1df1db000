"""The first part of warm-up: a population closes in from the prior on the observation.

Each round keeps the closest simulations. Half of the next population comes from these as they
are, which suits curved models and keeps several modes. The other half is first moved by a
regression on the statistics, which crosses a wide prior in many dimensions at one step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import SimulationError
from abcpass.sampling.general.batches import (
    count_of,
    draw_priors,
    join,
    simulate_on_workers,
    take,
)
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.problem import Arrays
from abcpass.sampling.scheme import Lab
from abcpass.sampling.updates import named, section
from abcpass.statistics.features import Features
from abcpass.statistics.scales import robust_size

LOCATING = "_locating"

_MOST_ROUNDS = 16
# A round that brings no statistic closer than this share of its gap is the last.
_PROGRESS = 0.72


def require_enough(usable: int, total: int, least: int) -> None:
    if usable < least:
        raise SimulationError(
            f"only {usable:,} of {total:,} pilot simulations succeeded within the constraint, "
            "which is too few to go on. Narrow the priors to values that the simulator can take"
        )


def close_in(lab: Lab, tuning: Arrays) -> tuple[Arrays, Arrays | None]:
    """One round. Gives the next round's tuning or, at the end, the closest states in order."""
    problem, before = lab.problem, section(tuning, LOCATING)
    space = Space(problem, shared_names(problem.model))
    size = 300 + 9 * (space.size + problem.observed.size)
    population = section(before, "population") or draw_priors(problem, size, lab.rng)
    summaries = simulate_on_workers(lab, population)
    usable = np.flatnonzero(~np.isnan(summaries[:, 0, 0]))
    require_enough(len(usable), size, 12)

    gaps = Features.fit(summaries[usable], problem.observed)(summaries[usable])[:, 0]
    # Ties, as among discrete statistics, are broken at random.
    order = np.lexsort((lab.rng.random(len(gaps)), (gaps**2).sum(axis=1)))
    closest = order[: max(len(usable) // 3, min(len(usable), size // 6))]
    kept = take(population, usable[closest])
    sizes = robust_size(summaries[usable[closest], 0] - problem.observed[0])
    rounds = int(before.get("rounds", 0)) + 1
    if rounds >= _MOST_ROUNDS or (before and (sizes >= _PROGRESS * before["sizes"]).all()):
        return {}, kept

    x = space.flatten(kept)
    centred = gaps[closest] - gaps[closest].mean(axis=0)
    adjusted = x - gaps[closest] @ np.linalg.lstsq(centred, x - x.mean(axis=0), rcond=1e-9)[0]
    parts = [scatter(space, kept, centres, size // 2, lab.rng) for centres in (x, adjusted)]
    following = named("population", **join(parts))
    return named(LOCATING, rounds=np.array(rounds), sizes=sizes, **following), None


def scatter(
    space: Space, batch: Arrays, centres: NDArray, count: int, rng: np.random.Generator
) -> Arrays:
    """States about these centres, scattered by 0.6 times the centres' own spread."""
    rows = np.resize(rng.permutation(len(centres)), count)
    _, sds, axes = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)
    steps = (rng.standard_normal((count, len(sds))) * sds) @ axes * 0.6 / np.sqrt(len(centres))
    steps += 0.6 * space.integers * rng.standard_normal(steps.shape)
    return space.moved(take(batch, rows), centres[rows] + steps)


def far_apart(space: Space, closest: Arrays, chains: int) -> list[Arrays]:
    """Starts among the closest states, far from each other so that other modes show."""
    x = space.flatten(closest)
    x = (x / np.maximum(x.std(axis=0), 1e-300))[: max(count_of(closest) // 4, 1)]
    chosen, nearest = [0], np.full(len(x), np.inf)
    while len(chosen) < chains:
        nearest = np.minimum(nearest, ((x - x[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    return [take(closest, row) for row in chosen]
