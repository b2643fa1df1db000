"""Calibration on simulations from the prior (Wegmann et al. 2009).

The closest 1% of the simulations give a random walk its tolerance (their largest distance), its
steps (half their sd) and its starts. What has not moved after a while restarts at one of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.kernel import hyperparameter_updates
from abcpass.sampling.adaptation.overrides import Overrides
from abcpass.sampling.adaptation.stages import JOBS, Plan, StageResult, WarmupContext
from abcpass.sampling.adaptation.tolerance import given_statistic
from abcpass.sampling.adaptation.tuning import PriorCalibration, Tuning
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, blocks_of
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem, simulate_all
from abcpass.sampling.updates import Update
from abcpass.sampling.updates.random_walk import RandomWalkUpdate

SIMULATIONS, CLOSEST_SHARE = 10_000, 0.01

# The paper restarts without end. What has not moved by then is reported as unconverged.
_MOST_RESTARTS = 20
_ROWS_A_CALL = 2**16


class Closest(NamedTuple):
    """By (simulation, item, coordinate). One distance may serve all coordinates."""

    distances: NDArray
    points: NDArray

    def first(self, count: int) -> Closest:
        """For each item and distance, the closest simulations in order."""
        order = np.argsort(self.distances, axis=0, kind="stable")[:count]
        return Closest(*(np.take_along_axis(own, order, 0) for own in self))


def calibrated(
    block: Block, closest: Closest, chains: int, overrides: Overrides
) -> PriorCalibration:
    # The margin keeps rounding from turning a tie with the last of the closest into a miss.
    largest = np.where(np.isfinite(closest.distances), closest.distances, 0).max(axis=0).T
    widths = overrides.widths(block, closest.points.std(axis=0, ddof=1) / 2)
    moved = np.zeros((chains, *largest.shape), bool)
    return PriorCalibration(largest * (1 + 1e-9), closest.points, widths, moved)


@dataclass(frozen=True)
class CalibratedWalk(ABC):
    """A method that calibrates once, and then restarts until every test has accepted a step."""

    sweeps_between_restarts: int
    overrides: Overrides = field(default_factory=Overrides)

    @abstractmethod
    def blocks(self, problem: Problem) -> list[Block]: ...

    @abstractmethod
    def calibrate(self, context: WarmupContext) -> tuple[Tuning, list[Arrays]]:
        """The tuning, and each chain's start."""

    @abstractmethod
    def walk(self, block: Block, own: PriorCalibration) -> RandomWalkUpdate: ...

    def updates(self, problem: Problem, tuning: Tuning, frozen: bool) -> list[Update]:
        walks = [self.walk(b, tuning.calibrations[b.label]) for b in self.blocks(problem)]
        return [*walks, *hyperparameter_updates(problem, tuning)]

    def plan(self, context: WarmupContext, last: StageResult | None) -> Plan:
        if last is None:
            tuning, states = self.calibrate(context)
            if self.overrides.start:
                return Plan(tuning, [self.overrides.start] * len(states), frozen=True)
            return Plan(tuning, states, self.sweeps_between_restarts)
        calibrations, states = {}, list(last.states)
        for block in self.blocks(context.problem):
            own = last.tuning.calibrations[block.label]
            moved = own.moved | last.tallies[f"{block.label}/moves"].any(axis=1)
            calibrations[block.label] = replace(own, moved=moved)
            for chain, state in enumerate(states):
                ranks = context.rng.integers(len(own.closest), size=moved[chain].T.shape)
                fresh = np.take_along_axis(own.closest, ranks[None], 0)[0]
                x = np.where(moved[chain].T, block.by_item(state), fresh)
                is_possible = block.log_prior(state, np.arange(block.size), x) > -np.inf
                restarts = is_possible & ~moved[chain].all(axis=0)
                states[chain] = block.put(state, block.unflatten(x), restarts)
        tuning = Tuning(stages=last.tuning.stages + 1, calibrations=calibrations)
        has_moved = all(own.moved.all() for own in calibrations.values())
        frozen = has_moved or tuning.stages > _MOST_RESTARTS
        return Plan(tuning, states, self.sweeps_between_restarts, frozen)


@dataclass(frozen=True)
class Paper(CalibratedWalk):
    """ABC-PaSS as published: each parameter is calibrated by its own, given statistic."""

    sweeps_between_restarts: int = 1_000
    name = "paper"

    def blocks(self, problem: Problem) -> list[Block]:
        return blocks_of(problem)

    def walk(self, block: Block, own: PriorCalibration) -> RandomWalkUpdate:
        assert own.pilot is not None
        noise = np.ones((block.size, 1))
        tests = [
            AcceptanceTest(block, given_statistic(block, line, own.pilot), noise, tolerance)
            for line, tolerance in enumerate(own.tolerance)
        ]
        return RandomWalkUpdate(block, own.widths, tests, block.dimension)

    def calibrate(self, context: WarmupContext) -> tuple[Tuning, list[Arrays]]:
        problem, chains = context.problem, context.options.chains
        states = [problem.draw_prior(context.rng) for _ in range(chains)]
        pilots = {b.label: b.prior_quantile(states[0], 0.5).T for b in blocks_of(problem)}
        parts = context.run(_closest_from_prior, [(SIMULATIONS // JOBS, pilots)] * JOBS)
        calibrations = {}
        for block in blocks_of(problem):
            closest = _merged([part[block.label] for part in parts])
            own = calibrated(block, closest, chains, self.overrides)
            calibrations[block.label] = replace(own, pilot=pilots[block.label])
            start, every = block.unflatten(closest.points[0]), np.ones(block.size, bool)
            states = [block.put(state, start, every) for state in states]
        return Tuning(calibrations=calibrations), states


def _merged(parts: list[Closest]) -> Closest:
    together = Closest(*map(np.concatenate, zip(*parts, strict=True)))
    return together.first(round(CLOSEST_SHARE * SIMULATIONS))


def _closest_from_prior(
    problem: Problem, job: tuple[int, Arrays], rng: np.random.Generator, meter: Meter
) -> dict[str, Closest]:
    """Each data set serves every parameter. Only the closest are kept, to bound the memory."""
    (simulations, pilots), step = job, max(1, _ROWS_A_CALL // problem.units)
    best: dict[str, list[Closest]] = {label: [] for label in pilots}
    for first in range(0, simulations, step):
        batch = problem.draw_priors(min(step, simulations - first), rng)
        summaries = simulate_all(problem, batch, rng, meter)
        for block in blocks_of(problem):
            statistics = (
                given_statistic(block, i, pilots[block.label]) for i in range(block.dimension)
            )
            lengths = [
                np.linalg.norm(s.gaps_of_batch(summaries, batch), axis=2) for s in statistics
            ]
            own = Closest(np.fmin(np.stack(lengths, axis=2), np.inf), block.by_item(batch))
            best[block.label] = [_merged([*best[block.label], own])]
    return {label: own[0] for label, own in best.items()}
