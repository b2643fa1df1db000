"""The posterior of ne, the supply and the DFE given the trees: lineages are a Poisson process."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass import Prior, Uniform
from abcpass.wrightfisher.engines.clonal.unseen import Process, Race
from abcpass.wrightfisher.engines.lineages import Scale

_SUPPLIES, _MEANS, _SHAPES, _RETURNS = (1e-3, 1e2), (1e-4, 1.0), (0.7, 3.0), (0.03, 10.0)
#: The scale is the DFE's mean, as for the other engines.
PRIORS: dict[str, Prior] = {
    "mutation_supply": Scale(*_SUPPLIES),
    "log10_dfe_scale": Uniform(*np.log10(_MEANS)),
    "dfe_steepness": Scale(*_SHAPES),
    "diminishing_returns": Scale(*_RETURNS),
}

# The longest usual step along each coordinate, and how often each is tried in a turn.
_STEPS, _ROUNDS = np.array([0.6, 1.6, 1.3, 1.3, 4.0, 1.0]), 5
# The likelihood takes the fitted fitnesses as known, although a larger supply would raise them. At
# full weight it is too sure of itself.
_WORTH = 0.5
# Of beneficial mutations in a cell, unless the supply is under 1. Beyond it, whole clades of rare
# mutants would rise together, which the simulations of single mutants would take as unseen.
_HIGHEST_RATE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Known:
    """What the user stated, or the table shows.

    least: the range of the share of cells from which a mutation is in the table.
    """

    ne: Prior | float
    least: tuple[float, float]
    pool_size: float | None = None
    error_rate: float | None = None


def _mean_effect(process: Process) -> float:
    return process.scale * math.gamma(1 + 1 / process.shape)


def reported(process: Process) -> tuple[float, ...]:
    """Ne, and the parameters of `PRIORS`."""
    ne, supply, _, shape, returns, _ = process
    return ne, supply, math.log10(_mean_effect(process)), shape, returns


def first_process(known: Known, mean_s: float) -> Process:
    ne = known.ne.ppf(0.5) if isinstance(known.ne, Prior) else known.ne
    return Process(float(ne), 0.5, mean_s / 2, 1.0, _RETURNS[0], sum(known.least) / 2)


@dataclass(frozen=True)
class _Coordinates:
    """The lineages tell the supply of mutants as good as theirs, and little of the weaker ones.

    So that supply is a coordinate, and `rarity` is minus the log of their share among all mutants.
    `fitness` is that of the usual parent.
    """

    known: Known
    mean_s: float
    fitness: float

    def of(self, process: Process) -> NDArray:
        ne, supply, scale, shape, returns, least = process
        rarity = (self.mean_s / scale * math.exp(returns * self.fitness)) ** shape
        rank = self.known.ne.cdf(ne) if isinstance(self.known.ne, Prior) else 0.5
        return np.array([rank, math.log(supply) - rarity, *np.log([rarity, shape, returns, least])])

    def process(self, point: NDArray) -> Process | None:
        """None outside the prior."""
        ne, (rarity, shape, returns, least) = self.known.ne, np.exp(point[2:]).tolist()
        if not 0 < point[0] < 1 or not _RETURNS[0] <= returns <= _RETURNS[1]:
            return None
        found = Process(
            float(ne.ppf(point[0]) if isinstance(ne, Prior) else ne),
            math.exp(min(point[1] + rarity, 100)),
            self.mean_s * math.exp(returns * self.fitness) / rarity ** (1 / shape),
            shape,
            returns,
            least,
        )
        values = found.supply, _mean_effect(found), shape, least
        ranges = zip(values, (_SUPPLIES, _MEANS, _SHAPES, self.known.least), strict=True)
        is_inside = all(
            low <= x * (1 + 1e-9) and x <= high * (1 + 1e-9) for x, (low, high) in ranges
        )
        is_inside &= found.supply <= max(_HIGHEST_RATE * found.ne, 1)
        return found if is_inside else None


def next_processes(
    process: Process, races: list[Race], known: Known, rng: np.random.Generator
) -> list[Process]:
    """Some Metropolis draws."""
    counted = [race.seen_alone(process.least) for race in races]

    def log_posterior(own: Process) -> float:
        fit = sum(race.log_likelihood(own, one) for race, one in zip(races, counted, strict=True))
        # The scale's log-uniform prior is 1 / shape in the log of the rarity.
        return _WORTH * fit - math.log(own.shape)

    parents = np.concatenate([race.tree.lines[1, race.tree.parent[1:]] for race in races])
    fitness = float(np.clip(parents.sum() / max(len(parents), 1), 0, 5))
    coordinates = _Coordinates(known, races[0].mean_s, fitness)
    is_free = [isinstance(known.ne, Prior), True, True, True, True, known.least[0] < known.least[1]]
    point, log, drawn = coordinates.of(process), log_posterior(process), []
    for _ in range(_ROUNDS):
        for axis in np.flatnonzero(is_free):
            moved = point.copy()
            moved[axis] += _STEPS[axis] * rng.standard_normal() * 0.1 ** rng.random()
            other = coordinates.process(moved)
            if other and (tried := log_posterior(other)) - log > -rng.exponential():
                point, process, log = moved, other, tried
        drawn.append(process)
    return drawn
