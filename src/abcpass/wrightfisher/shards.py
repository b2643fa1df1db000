"""Genome scale: loci sampled in shards, given draws of the global parameters from a subset."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import BudgetError
from abcpass.sampling.assembly import unit_table
from abcpass.sampling.chain import generator
from abcpass.sampling.checkpoint import Checkpoint, digest
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Arrays
from abcpass.sampling.run import Run
from abcpass.sampling.updates import named, section
from abcpass.sampling.workers import Workers
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.fitting import Fitting
from abcpass.wrightfisher.model.assumptions import Assumptions

LOCI_A_SHARD = 2_000

_MOST_KEPT_DRAWS, _LEAST_KEPT_DRAWS, _MOST_KEPT_VALUES = 200, 40, 4e7


@dataclass(frozen=True)
class Shard:
    """Some loci's rows of `loci.tsv`, their kept draws, and how their run ended."""

    rows: NDArray[np.intp]
    table: Arrays
    draws: Arrays
    stop: str
    simulations: int


@dataclass(frozen=True)
class Sharding:
    """What all shards share. Their first `kept` draws are those of the thinned posterior."""

    assumptions: Assumptions
    options: Options
    given: Arrays
    kept: int
    seed: int
    deadline: float


def kept_draws(loci: int, chains: int) -> int:
    """Draws for each chain in the posterior of a sharded run."""
    return -(-int(np.clip(_MOST_KEPT_VALUES / loci, _LEAST_KEPT_DRAWS, _MOST_KEPT_DRAWS)) // chains)


def spread_first(count: int, kept: int) -> NDArray[np.intp]:
    """An order of `count` draws in which the first `kept` are spread evenly over the chain."""
    first = np.arange(kept) * count // kept
    return np.concatenate([first, np.setdiff1d(np.arange(count), first)])


def sample_shards(
    experiment: Experiment,
    rows: NDArray[np.intp],
    sharding: Sharding,
    workers: Workers,
    folder: Path | None,
    show: Callable[[str], None],
) -> Iterator[Shard]:
    """Each finished shard is stored in `folder` at once, and is not sampled a second time."""
    parts = np.array_split(rows, -(-len(rows) // LOCI_A_SHARD))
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
        if stored and stored[0].pop("max_sweeps") in (None, sharding.options.max_sweeps):
            counters, arrays = stored
            table = section(arrays, "table")
            table["flags"] = table["flags"].astype(object)
            yield Shard(parts[index], table, section(arrays, "draws"), **counters)
        else:
            pending.append(index)

    tasks = ((index, experiment.take(parts[index]), parts[index]) for index in pending)
    shards = workers.map(_sample_shard, sharding, tasks)
    for done, index in enumerate(pending, len(parts) - len(pending)):
        show(f"shard {done + 1} of {len(parts)}")
        shard, store = next(shards), stores[index]
        if store and shard.stop != "time":
            table = shard.table | {"flags": shard.table["flags"].astype(str)}
            counters = {"stop": shard.stop, "simulations": shard.simulations}
            counters["max_sweeps"] = sharding.options.max_sweeps if shard.stop == "sweeps" else None
            store.write(counters, named("table", **table) | named("draws", **shard.draws))
        yield shard
    if folder and all(store and store.path.exists() for store in stores):
        for path in folder.glob("shard-*.npz"):
            if basis not in path.name:
                path.unlink()


def _sample_shard(
    sharding: Sharding, task: tuple[int, Experiment, NDArray], cancelled: threading.Event | None
) -> Shard:
    index, experiment, rows = task
    not_run = Shard(rows, {"flags": np.full(len(rows), "not_run", object)}, {}, "time", 0)
    seconds = sharding.deadline - time.time()
    if seconds <= 0:
        return not_run
    seed = int(generator(sharding.seed, 2**31, index).integers(2**63))
    fitting = Fitting.of(experiment, sharding.assumptions, seed, given=sharding.given)
    problem, kept = fitting.problem, sharding.kept
    options = replace(
        sharding.options, max_time=seconds, least_sweeps=max(Options.least_sweeps, kept)
    )
    opening = replace(options, max_sweeps=kept)
    run = Run(
        problem, sharding.assumptions.scheme, opening, Workers(cancelled=cancelled), seed=seed
    )
    try:
        # The first draws are taken before any thinning, while in step with the global ones.
        first = run.finish().progress.draws
        run.options = options
        outcome = run.finish()
    except BudgetError:
        return not_run
    if outcome.stop not in ("converged", "sweeps"):
        return not_run
    table = fitting.locus_columns(unit_table(problem, outcome), outcome.progress.draws)
    draws = {name: first[name] for name in problem.model._per_unit}
    return Shard(rows, table, draws, outcome.stop, outcome.progress.simulations)
