"""One chain for a stretch of sweeps: the task that workers run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abcpass.sampling.adaptation.stages import Method
from abcpass.sampling.adaptation.tuning import Tuning
from abcpass.sampling.batches import Arrays, stack
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem
from abcpass.sampling.seeds import generator


@dataclass(frozen=True)
class Stretch:
    """What to run. A sweep's draw is kept if its number is a multiple of `thinning`."""

    method: Method
    tuning: Tuning
    frozen: bool
    state: Arrays
    seed: int
    stage: int
    chain: int
    sweeps: range
    thinning: int = 1


@dataclass(frozen=True)
class StretchResult:
    """Tallies are by sweep during warm-up, and totals after it."""

    state: Arrays
    draws: Arrays
    tallies: Arrays


def run_stretch(
    problem: Problem, stretch: Stretch, _: np.random.Generator, meter: Meter
) -> StretchResult:
    """Sweep through the method's updates, recording the state whether it moved or not."""
    updates = stretch.method.updates(problem, stretch.tuning, stretch.frozen)
    state, per_unit = stretch.state, problem.graph.per_unit
    kept = [sweep for sweep in stretch.sweeps if sweep % stretch.thinning == 0]
    # Per-unit draws are nearly all of a run's memory, and float32 is ample for them.
    draws = {
        name: np.empty((len(kept), *np.shape(value)), np.float32 if name in per_unit else float)
        for name, value in state.items()
    }
    tallies: list[Arrays] = []
    for sweep in stretch.sweeps:
        meter.charge(0)
        rng = generator(stretch.seed, stretch.stage, 0, stretch.chain, sweep)
        state = state | {
            name: given[stretch.chain, sweep % given.shape[1], ...]
            for name, given in problem.given.items()
        }
        tally: Arrays = {"sweeps": np.ones(())}
        for update in updates:
            state, counts = update(state, rng, meter)
            tally |= counts
        if stretch.frozen:
            tallies = [add_tallies(tallies[0] if tallies else {}, tally)]
        else:
            tallies.append(tally)
        if sweep % stretch.thinning == 0:
            for name, value in state.items():
                draws[name][(sweep - kept[0]) // stretch.thinning] = value
    return StretchResult(state, draws, tallies[0] if stretch.frozen else stack(tallies))


def add_tallies(first: Arrays, second: Arrays) -> Arrays:
    """Entry by entry; one that is missing counts as zero."""
    return {key: np.add(first.get(key, 0.0), second.get(key, 0.0)) for key in first | second}
