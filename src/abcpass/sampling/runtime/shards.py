"""Very many units: sampled in shards, given draws of the global parameters from a joint run.

The units of the shards do not inform the global parameters, so this aims at a cut posterior
(Plummer 2015). Each sweep of a shard replays the next of the global draws.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import BudgetError
from abcpass.sampling.adaptation.stages import Method
from abcpass.sampling.adaptation.tuning import Tuning
from abcpass.sampling.batches import Arrays
from abcpass.sampling.options import Options
from abcpass.sampling.output.tables import UnitResults, unit_table
from abcpass.sampling.problem import Build, Source
from abcpass.sampling.runtime.checkpoint import Checkpoint, digest
from abcpass.sampling.runtime.loop import Outcome, Run
from abcpass.sampling.runtime.state import flatten, section
from abcpass.sampling.runtime.workers import Workers
from abcpass.sampling.seeds import generator

UNITS_A_SHARD = 2_000

_MOST_KEPT_DRAWS, _LEAST_KEPT_DRAWS, _MOST_KEPT_VALUES = 200, 40, 4e7


@dataclass(frozen=True)
class _Sharding:
    """What all shards share. Their first `kept` draws are those of the thinned posterior."""

    build: Build
    method: Method
    options: Options
    joint: Tuning
    given: Arrays
    kept: int
    seed: int
    deadline: float


def joint_rows(units: int, options: Options, seed: int) -> NDArray[np.intp]:
    """The units of the joint run."""
    if options.joint_units is None or units <= options.joint_units:
        return np.arange(units)
    return np.sort(generator(seed, 2**31).choice(units, options.joint_units, replace=False))


def kept_draws(units: int, chains: int) -> int:
    """Draws for each chain in the posterior of a sharded run."""
    total = int(np.clip(_MOST_KEPT_VALUES / units, _LEAST_KEPT_DRAWS, _MOST_KEPT_DRAWS))
    return -(-total // chains)


def sample_the_rest(
    source: Source, run: Run, outcome: Outcome, rows: NDArray, joint: UnitResults, deadline: float
) -> UnitResults:
    """All units' results, from those of the joint run's `rows`. Only a few draws are kept."""
    draws, per_unit, units = outcome.state.draws, run.problem.graph.per_unit, len(source.labels)
    count = next(iter(draws.values())).shape[1]
    kept = min(kept_draws(units, run.options.chains), count)
    # The draws that are kept come first, and are spread evenly over the chains.
    first = np.arange(kept) * count // kept
    order = np.concatenate([first, np.setdiff1d(np.arange(count), first)])
    given = {name: draws[name][:, order] for name in run.problem.graph.free if name not in per_unit}
    options = replace(run.options, checks=False, max_simulations=None)
    sharding = _Sharding(
        source.build, run.method, options, outcome.tuning, given, kept, run.state.seed, deadline
    )

    table = {
        name: np.full(units, np.nan, object if name == "flags" else float) for name in joint.table
    }
    thinned = {
        name: np.full((len(own), kept, units, *own.shape[3:]), np.nan, own.dtype)
        for name, own in joint.draws.items()
    }

    def fill(rows: NDArray, part: UnitResults) -> None:
        for name, values in part.table.items():
            if name in table:
                table[name][rows] = values
        for name, values in part.draws.items():
            thinned[name][:, :, rows] = values

    fill(rows, replace(joint, draws={name: own[:, first] for name, own in joint.draws.items()}))
    stop, simulations, folder = (
        joint.stop,
        0,
        run.checkpoint.path.parent if run.checkpoint else None,
    )
    rest = np.setdiff1d(np.arange(units), rows, assume_unique=True)
    for own, shard in _shards(source, rest, sharding, run.workers, folder, run.show):
        fill(own, shard)
        simulations += shard.simulations
        if stop == "converged" or shard.stop == "time":
            stop = shard.stop
    return UnitResults(table, thinned, stop, simulations, first)


def _shards(
    source: Source,
    rows: NDArray,
    sharding: _Sharding,
    workers: Workers,
    folder: Path | None,
    show: Callable[[str], None],
) -> Iterator[tuple[NDArray, UnitResults]]:
    """Each finished shard is stored in `folder` at once, and is not sampled a second time."""
    parts = np.array_split(rows, -(-len(rows) // UNITS_A_SHARD))
    # Shards rest on the joint run, so a lengthened one gets new files.
    basis = digest([sharding.kept, sharding.options.ess], *sharding.given.values())[:12]
    stores = [
        folder and Checkpoint(folder / f"shard-{index:05}-{basis}.npz", {})
        for index in range(len(parts))
    ]
    pending = []
    for index, store in enumerate(stores):
        stored = store and store.read()
        # One that a budget on sweeps ended is sampled again if the budget has changed.
        if stored and stored.counters.pop("max_sweeps") in (None, sharding.options.max_sweeps):
            table, draws = (section(stored.arrays, key) for key in ("table", "draws"))
            yield parts[index], UnitResults(table, draws, **stored.counters)
        else:
            pending.append(index)

    tasks = ((index, source.take(parts[index])) for index in pending)
    shards = workers.map(_sample_shard, sharding, tasks)
    for done, index in enumerate(pending, len(parts) - len(pending)):
        show(f"shard {done + 1} of {len(parts)}")
        shard, store = next(shards), stores[index]
        if store and shard.stop != "time":
            table = shard.table | {"flags": shard.table["flags"].astype(str)}
            counters = {"stop": shard.stop, "simulations": shard.simulations}
            counters["max_sweeps"] = sharding.options.max_sweeps if shard.stop == "sweeps" else None
            store.write(counters, flatten({"table": table, "draws": shard.draws}))
        yield parts[index], shard
    if folder and all(store and store.path.exists() for store in stores):
        for path in folder.glob("shard-*.npz"):
            if basis not in path.name:
                path.unlink()


def _sample_shard(
    sharding: _Sharding, task: tuple[int, Any], cancelled: threading.Event | None
) -> UnitResults:
    (index, data), kept, seconds = task, sharding.kept, sharding.deadline - time.time()
    not_run = UnitResults({"flags": np.array("not_run", object)}, {}, "time")
    if seconds <= 0:
        return not_run
    seed = int(generator(sharding.seed, 2**31, index).integers(2**63))
    problem = replace(sharding.build(data, seed, 1), given=sharding.given)
    least = max(sharding.options.least_sweeps, kept)
    options = replace(sharding.options, max_time=seconds, least_sweeps=least)
    opening, workers = replace(options, max_sweeps=kept), Workers(cancelled=cancelled)
    run = Run(problem, sharding.method, opening, workers, seed=seed, joint=sharding.joint)
    try:
        # The first draws are taken before any thinning, while in step with the global ones.
        first = run.finish().state.draws
        run.options = options
        outcome = run.finish()
    except BudgetError:
        return not_run
    if outcome.stop not in ("converged", "sweeps"):
        return not_run
    draws = {name: first[name] for name in problem.graph.per_unit}
    return UnitResults(unit_table(problem, outcome), draws, outcome.stop, outcome.state.simulations)
