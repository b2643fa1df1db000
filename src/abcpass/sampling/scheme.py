"""What the run loop asks of a way of tuning and updating."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import Update

#: `job(problem, argument, rng, meter)`: a function that a worker can import.
Job = Callable[[Problem, Any, np.random.Generator, Meter], Any]


@dataclass(frozen=True)
class Plan:
    """Run the chains from `states` for `sweeps` and come back, or, if `frozen`, sample."""

    tuning: Arrays
    states: Sequence[Arrays]
    sweeps: int = 0
    frozen: bool = False


@dataclass(frozen=True)
class Trial:
    """How a plan turned out. Draws and tallies have the axes (chain, sweep, ...)."""

    tuning: Arrays
    states: Sequence[Arrays]
    draws: Arrays
    tallies: Arrays


@dataclass(frozen=True)
class Lab:
    """What a warm-up stage works with. `run(job, arguments)` spreads pilot work over workers."""

    problem: Problem
    chains: int
    stage: int
    rng: np.random.Generator
    run: Callable[[Job, Sequence[Any]], list[Any]]


class Scheme(Protocol):
    """A scheme keeps nothing itself: all it learns is in the tuning, which checkpoints store."""

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        """The next stage of warm-up. `trial` is None at the first."""

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        """The updates of one sweep, in order."""
