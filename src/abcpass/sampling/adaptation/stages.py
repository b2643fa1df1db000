"""What the run loop and a method say to each other between the stages of warm-up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.tuning import Tuning
from abcpass.sampling.batches import Arrays, count_of, join, take
from abcpass.sampling.meter import Meter
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Problem, simulate_all
from abcpass.sampling.updates import Update

#: `job(problem, argument, rng, meter)`: a function that a worker can import.
Job = Callable[[Problem, Any, np.random.Generator, Meter], Any]

#: Work is cut into this many jobs whatever the workers, so that the seed alone decides the result.
JOBS = 8


@dataclass(frozen=True)
class Plan:
    """Run the chains from `states` for `sweeps` and plan again or, if `frozen`, sample.

    A stage that only simulates or computes has no sweeps, and needs no states.
    """

    tuning: Tuning
    states: Sequence[Arrays] = ()
    sweeps: int = 0
    frozen: bool = False


@dataclass(frozen=True)
class StageResult:
    """How a plan turned out. Draws and tallies have the axes (chain, sweep, ...)."""

    tuning: Tuning
    states: Sequence[Arrays]
    draws: Arrays
    tallies: Arrays


@dataclass(frozen=True)
class WarmupContext:
    """What a stage works with."""

    problem: Problem
    options: Options
    rng: np.random.Generator
    #: `run(job, arguments)` does a job on the workers for each argument, within the budgets.
    run: Callable[[Job, Sequence[Any]], list[Any]]
    #: In a shard, the tuning of the joint run.
    joint: Tuning | None = None
    #: Draws (chain, draw, ...) of an earlier release's run, from which warm-up can set out.
    earlier_draws: Arrays | None = None

    def simulate(self, batch: Arrays, job: Job = simulate_all) -> NDArray:
        """Summaries (state, unit, statistic) for a batch of whole states."""
        parts = np.array_split(np.arange(count_of(batch)), JOBS)
        return np.concatenate(self.run(job, [take(batch, p) for p in parts if len(p)]))

    def simulate_twice(self, batch: Arrays) -> NDArray:
        """Summaries (2, state, unit, statistic). The two differ by the simulator's noise alone."""
        summaries = self.simulate(join([batch, batch]))
        return summaries.reshape(2, -1, *summaries.shape[1:])


class Method(Protocol):
    """A way of tuning and updating. It keeps nothing itself: all it learns is in the tuning."""

    @property
    def name(self) -> str:
        """As the result records it."""

    def plan(self, context: WarmupContext, last: StageResult | None) -> Plan:
        """The next stage of warm-up. `last` is None at the first."""

    def updates(self, problem: Problem, tuning: Tuning, frozen: bool) -> list[Update]:
        """The updates of one sweep, in order. They are built once for many sweeps."""
