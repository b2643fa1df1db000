"""Many states at once. A batch is like a state, with a leading axis on every value."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import inner_quantile
from abcpass.sampling.chain import stack
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab

# Bounds the memory of one call to the simulator.
_MOST_CELLS = 2**21
_JOBS = 8


def count_of(batch: Arrays) -> int:
    return len(next(iter(batch.values())))


def take(batch: Arrays, rows: object) -> Arrays:
    """Some of the states; with one index, a single state."""
    return {name: np.asarray(values[rows]) for name, values in batch.items()}  # type: ignore


def join(batches: list[Arrays]) -> Arrays:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def draw_priors(problem: Problem, count: int, rng: np.random.Generator) -> Arrays:
    """A batch from the prior, within the constraint."""
    model = problem.model
    if model.constraint is not None or any(map(model._is_hierarchical, model._free)):
        return stack([problem.draw_prior(rng) for _ in range(count)])
    return {
        name: inner_quantile(
            prior,
            rng.random((count, *((problem.units,) if name in model._per_unit else prior.shape))),
        )
        for name, prior in model._typical.items()
    }


def rows_of(problem: Problem, state: Arrays, batch: Arrays, count: int) -> Arrays:
    """A row for each unit of `count` states. What is not in `batch` comes from `state`."""
    model, units = problem.model, problem.units
    rows = {}
    for name in model.priors:
        if name in batch:
            values = batch[name]
            rows[name] = values.flatten() if name in model._per_unit else values.repeat(units, 0)
        elif name in model._per_unit:
            rows[name] = np.tile(state[name], count)
        else:
            value = state[name] if name in state else model._fixed[name]
            rows[name] = np.full((count * units, *np.shape(value)), value)
    if model.plate is not None:
        rows[model.plate.name] = np.tile(np.arange(units), count)
    return rows


def stream(
    problem: Problem, state: Arrays, batch: Arrays, rng: np.random.Generator, meter: Meter
) -> Iterator[NDArray]:
    """Summaries (state, unit, statistic), in the smallest pieces that suit the simulator.

    A plain simulator runs only as far as the pieces are taken.
    """
    model, count = problem.model, count_of(batch)
    if count and not model.batched and model.plate is None:
        caller = problem.caller
        for params in caller.each(rows_of(problem, state, batch, count)):
            yield caller.one(params, rng, meter)[None, None]
        return
    step = max(1, _MOST_CELLS // problem.observed.size) if model.batched else 1
    for first in range(0, count, step):
        part = batch if step >= count else take(batch, slice(first, first + step))
        summaries = problem.simulate(rows_of(problem, state, part, count_of(part)), rng, meter)
        yield summaries.reshape(-1, *problem.observed.shape)


def simulate_all(
    problem: Problem, batch: Arrays, rng: np.random.Generator, meter: Meter
) -> NDArray:
    """Summaries (state, unit, statistic) for a batch of whole states."""
    return np.concatenate(list(stream(problem, {}, batch, rng, meter)))


def simulate_on_workers(lab: Lab, batch: Arrays) -> NDArray:
    """As `simulate_all`, in a number of jobs that does not depend on the workers."""
    parts = np.array_split(np.arange(count_of(batch)), _JOBS)
    return np.concatenate(lab.run(simulate_all, [take(batch, rows) for rows in parts if len(rows)]))


def simulate_twice(lab: Lab, batch: Arrays) -> NDArray:
    """Summaries (2, state, unit, statistic). The two differ by the simulator's noise alone."""
    summaries = simulate_on_workers(lab, join([batch, batch]))
    return summaries.reshape(2, -1, *summaries.shape[1:])
