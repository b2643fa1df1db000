"""Blocks: the coordinates that one update moves, with the statistic that judges them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcpass.model.model import Statistic
from abcpass.model.priors import Prior
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem

#: Maps items and a value for each to their simulated statistics less the observed ones.
Discrepancy = Callable[[NDArray, NDArray], NDArray]

# Bounds the memory of one call to the simulator.
_MOST_CELLS = 2**21


class Block(ABC):
    """Scalar "items" that are independent given everything else, so they update at once."""

    #: The number of items, and the simulations that one try of one item takes.
    size: int
    cost: int

    def __init__(self, problem: Problem, name: str, statistic: Statistic):
        self.problem, self.name, self.statistic = problem, name, statistic

    def prior(self, state: Arrays) -> Prior:
        return self.problem.model._prior(self.name, state)

    def get(self, state: Arrays) -> NDArray:
        return np.reshape(state[self.name], self.size)

    def put(self, state: Arrays, values: NDArray) -> Arrays:
        """A new state with these values for the items."""
        return {**state, self.name: values.reshape(np.shape(state[self.name]))}

    def observe(self, state: Arrays, pilot: NDArray) -> NDArray:
        """The observed statistic, with a row for each item. It sees the pilot, not the state."""
        every_unit = self.problem.rows(self.put(state, pilot), np.arange(self.problem.units))
        return self.summarise(self.problem.observed, every_unit)

    def discrepancy(
        self,
        state: Arrays,
        pilot: NDArray,
        rng: np.random.Generator,
        meter: Meter,
        observed: NDArray | None = None,
    ) -> Discrepancy:
        """The test of an update at this state. Pass `observed` if it is at hand."""
        problem, piloted = self.problem, self.put(state, pilot)
        target = self.observe(state, pilot) if observed is None else observed
        step = max(1, _MOST_CELLS // (self.cost * (problem.observed.shape[1] + len(state))))

        def compare(items: NDArray, values: NDArray) -> NDArray:
            params = problem.rows(piloted, self._units(items))
            trial = {**params, self.name: np.repeat(values, self.cost)}
            return self.summarise(problem.simulate(trial, rng, meter), params) - target[items]

        def in_batches(items: NDArray, values: NDArray) -> NDArray:
            parts = (slice(first, first + step) for first in range(0, len(items), step))
            return np.concatenate([compare(items[part], values[part]) for part in parts])

        return in_batches

    def summarise(self, summaries: NDArray, params: Arrays) -> NDArray:
        """The statistic, with a row for each try."""
        terms = np.asarray(self.statistic(summaries, params), float).reshape(len(summaries), -1)
        if self.problem.on_error is not None:
            # A statistic might make a number of a simulation that is missing.
            terms = np.where(np.isnan(summaries[:, :1]), np.nan, terms)
        return terms if self.cost == 1 else terms.reshape(-1, self.cost, terms.shape[1]).sum(axis=1)

    @abstractmethod
    def _units(self, items: NDArray) -> NDArray:
        """The units to simulate for one try of each of these items."""


class UnitBlock(Block):
    """A per-unit parameter. A try simulates its own unit only."""

    def __init__(self, problem: Problem, name: str, statistic: Statistic):
        super().__init__(problem, name, statistic)
        self.size, self.cost = problem.units, 1

    def _units(self, items: NDArray) -> NDArray:
        return items


class GlobalBlock(Block):
    """A global parameter. A try simulates every unit and sums their statistics."""

    def __init__(self, problem: Problem, name: str, statistic: Statistic):
        super().__init__(problem, name, statistic)
        self.size, self.cost = 1, problem.units

    def _units(self, items: NDArray) -> NDArray:
        return np.tile(np.arange(self.cost), len(items))


def make_blocks(problem: Problem) -> list[Block]:
    """A block for each parameter that is updated by simulating, per-unit ones first."""
    model = problem.model
    statistics = model.statistics if problem.blocks is None else problem.blocks
    names = [name for name in model._simulated if name in statistics and name not in problem.given]
    return [
        (UnitBlock if name in model._per_unit else GlobalBlock)(problem, name, statistics[name])
        for name in sorted(names, key=lambda name: name not in model._per_unit)
    ]


def distances(discrepancies: NDArray, scales: NDArray) -> NDArray:
    """Euclidean lengths in units of `scales`; infinite where a statistic is not a number."""
    scaled = discrepancies / scales
    lengths = np.abs(scaled[:, 0]) if scaled.shape[1] == 1 else np.linalg.norm(scaled, axis=1)
    return np.where(np.isnan(lengths), np.inf, lengths)
