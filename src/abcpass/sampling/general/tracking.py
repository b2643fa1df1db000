"""How well each parameter's statistic follows it across the posterior."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import from_working_scale, inner_quantile
from abcpass.sampling.blocks import make_blocks
from abcpass.sampling.general.batches import stream
from abcpass.sampling.general.learning import with_unit_statistics
from abcpass.sampling.general.lines import LINES
from abcpass.sampling.general.routes import Direction, Route
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.general.tuner import make_lines
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab
from abcpass.sampling.updates import named, section

TRACKING = "_tracking"

_SIMULATIONS, _UNITS_TRIED, _JOBS = 200, 5, 8
# In posterior sds, to either side of the centre.
_REACH = 3.0


def tracked_labels(problem: Problem) -> list[str]:
    return [*Space(problem, shared_names(problem.model)).labels, *problem.model._per_unit]


def track(lab: Lab, tuning: Arrays, state: Arrays) -> Arrays:
    """Vary each parameter as its update does, the others standing at `state`."""
    parts = np.array_split(np.arange(len(tracked_labels(lab.problem))), _JOBS)
    found = lab.run(_track_some, [(rows, tuning, state) for rows in parts if len(rows)])
    keys = ("value", "statistic", "correlation", "dependence")
    columns = zip(*(row for part in found for row in part), strict=True)
    return named(TRACKING, **{key: np.array(v) for key, v in zip(keys, columns, strict=True)})


def _track_some(
    problem: Problem, job: tuple[NDArray, Arrays, Arrays], rng: np.random.Generator, meter: Meter
) -> list[tuple]:
    rows, tuning, state = job
    space, own = Space(problem, shared_names(problem.model)), section(tuning, LINES)
    lines, found = make_lines(problem, space, tuning) if space.size else [], []
    for row in rows:
        if row >= space.size:
            name = problem.model._per_unit[row - space.size]
            found.append(_track_units(problem, name, tuning, state, rng, meter))
            continue
        (name, index), line = space.cells[row], lines[row]
        route = line.path.through(state)
        positions = own["centre"][row] + own["spread"][row] * rng.uniform(-1, 1, 4000) * _REACH
        if not isinstance(line.path, Direction):
            prior = problem.model._typical[name]
            positions = from_working_scale(prior, positions)
            positions = (
                np.round(positions + rng.normal(0, 0.7, 4000)) if prior.integer else positions
            )
        chosen = _possible(problem, state, route, positions)
        batch = route.vary(chosen)
        summaries = np.concatenate(list(stream(problem, state, batch, rng, meter)))
        gaps = line.test.judge.at(state)(summaries) / line.test.noise
        found.append(_describe(batch[name].reshape(len(chosen), -1)[:, index], gaps))
    return found


def _possible(problem: Problem, state: Arrays, route: Route, positions: NDArray) -> NDArray:
    """The first few that the prior allows."""
    kept = [np.array([route.current])]
    for part in np.split(positions, len(positions) // _SIMULATIONS):
        batch = route.vary(part)
        space = Space(problem, list(batch))
        kept.append(part[space.log_prior(state, space.flatten(batch)) > -np.inf])
        if sum(map(len, kept)) >= _SIMULATIONS:
            break
    return np.resize(np.concatenate(kept), _SIMULATIONS)


def _track_units(
    problem: Problem,
    name: str,
    tuning: Arrays,
    state: Arrays,
    rng: np.random.Generator,
    meter: Meter,
) -> tuple:
    """Of a few units, the one whose statistic follows neither best nor worst."""
    block = next(b for b in make_blocks(with_unit_statistics(problem, tuning)) if b.name == name)
    own, prior, found = section(tuning, name), block.prior(state), []
    discrepancy = block.discrepancy(state, own["pilot"], rng, meter)
    for unit in np.unique(np.linspace(0, problem.units - 1, _UNITS_TRIED).astype(int)):
        reach = _REACH * own["spread"][unit] + prior.integer
        with np.errstate(over="ignore"):
            ends = from_working_scale(prior, own["centre"][unit] + reach * np.array([-1, 1]))
        low, high = prior.cdf(ends)
        values = inner_quantile(prior, rng.uniform(low, high, _SIMULATIONS))
        gaps = discrepancy(np.full(_SIMULATIONS, unit), values) / own["noise"][unit]
        found.append(_describe(values, gaps))
    return sorted(found, key=lambda row: row[3])[len(found) // 2]


def _describe(values: NDArray, gaps: NDArray) -> tuple[NDArray, NDArray, float, float]:
    """For the dimension that follows best: the pairs, their rank correlation, and a dependence.

    The last also sees a statistic that turns back, or whose noise alone changes.
    """
    gaps = np.where(np.isfinite(gaps), gaps, np.nan)
    usable, found = ~np.isnan(gaps).any(axis=1), []
    for column in gaps.T:
        pair = [_ranks(values[usable]), _ranks(column[usable])]
        folded = [_ranks(np.abs(ranks)) for ranks in pair]
        plain, *others = (float(x @ y) for x in (pair[0], folded[0]) for y in (pair[1], folded[1]))
        found.append((values, column, plain, max(map(abs, (plain, *others)))))
    return max(found, key=lambda row: row[3])


def _ranks(values: NDArray) -> NDArray:
    """Centred and of unit length, or zero if all values are the same. Ties share a rank."""
    ordered = np.sort(values)
    ranks = (
        np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") - len(values)
    )
    return ranks / max(np.linalg.norm(ranks), 1)
