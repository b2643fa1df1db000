"""The tolerances: all their constants, and the noise in whose units they are.

A tolerance of c sds adds c²/3 to a statistic's variance, and a hit takes about 5/c tries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.sampling.adaptation.location import combinations_of
from abcpass.sampling.adaptation.stages import StageResult, WarmupContext
from abcpass.sampling.adaptation.tuning import Location, Tolerances, Tuning
from abcpass.sampling.batches import Arrays, count_of, pooled, take
from abcpass.sampling.block import Block, Tries
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.distances.statistics import Given
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem
from abcpass.statistics.scales import robust_size

#: Without a plate nothing adds up over units, so it stays uncorrected. It widens an sd by 3%.
UNCORRECTED = 0.4
#: In a plate, corrected by a second simulation. The noise may be discrete or skewed, and the
#: correction holds only to first order.
REPLICATED = 0.5
#: For an `Estimator`, whose noise is near normal.
ESTIMATE = 0.6
#: For a sum over many units, which is nearer still. No wider tolerance is corrected in full.
SUM = 0.9
#: A simulated estimate's precision may be about half or twice the observed one. With no such
#: limit, vague simulations would explain a precise observation; a close one would only cost time.
LOG_PRECISION = 0.75
#: A tolerance set by hand beyond this widens a posterior by 15%, and gets a warning.
WIDEST_UNREMARKED = 1.0
#: Twice the usual tolerance widens a posterior by under a tenth. More is flagged `approximate`.
NOTABLE_WIDENING = 2.0

# A sum over this many units is close to normal, and to linear across the posterior.
_MANY_UNITS = 50
# Simulations that measure a given statistic's noise: while closing in, while measuring, and at the
# end, when they give it to 10%. Such a sum needs half as many before the end.
_SIMULATIONS = (24, 64, 128)
_JOBS, _STATES_FOR_A_LINE = 4, 16
# The F ratio that chance passes once in 300 times, with that many states.
_LARGEST_F = 2.5


def ball_radius(dimensions: NDArray | int) -> NDArray:
    """A ball of c times this radius adds c²/3 to the variance of each of its dimensions."""
    return np.sqrt((np.asarray(dimensions) + 2) / 3)


def is_estimator(block: Block, line: int) -> bool:
    return isinstance(block.problem.model.statistics.get(block.cells[line][0]), Estimator)


def given_statistic(block: Block, line: int, pilot: NDArray) -> Given:
    """`pilot` is by (coordinate, item), on the working scale."""
    is_log = block.problem.graph.typical[block.cells[line][0]].log_scale
    return Given(block, line, np.exp(pilot[line]) if is_log else pilot[line])


def measure(
    context: WarmupContext,
    block: Block,
    tuning: Tuning,
    location: Location,
    last: StageResult,
    frozen: bool,
) -> Tolerances:
    """Learned statistics bring their noise, an `Estimator` states it, and others are simulated."""
    problem, learned, lines = block.problem, combinations_of(block, tuning), range(block.dimension)
    is_plated = problem.model.plate is not None
    sds = np.full(block.dimension, REPLICATED if is_plated else UNCORRECTED)
    slope, intercept = np.full((2, block.dimension), np.nan)
    noises = {}
    for line in lines:
        if is_estimator(block, line):
            noises[line], sds[line] = np.ones((block.size, 1)), ESTIMATE
        elif learned is not None and block.cells[line][0] not in problem.model.statistics:
            noises[line] = learned.noise[line, :, : learned.dimensions[line]]

    if given := [line for line in lines if line not in noises]:
        count = _SIMULATIONS[2 if frozen else min(tuning.measuring, 1)]
        fits_lines = block.cost >= _MANY_UNITS and frozen
        count //= 2 if block.cost >= _MANY_UNITS and not frozen else 1
        points, values = _simulate(context, block, given, location, last, count, fits_lines)
        for line, own in zip(given, values, strict=True):
            noises[line] = _noise(own)
            if fits_lines and (fitted := _fit_line(points[:, line, 0], own)):
                slope[line], intercept[line], noises[line][:] = fitted
                sds[line] = SUM

    dimensions = np.array([noises[line].shape[1] for line in lines])
    noise = np.ones((block.dimension, block.size, dimensions.max()))
    for line in lines:
        # Without noise, only an exact match is a hit.
        noise[line, :, : dimensions[line]] = np.where(noises[line] > 0, noises[line], 1e-12)
    radius = (sds * ball_radius(dimensions))[:, None].repeat(block.size, 1)
    excess, widening = is_plated * sds**2 / 3, np.ones(radius.shape)
    return Tolerances(noise, dimensions, radius, widening, excess, slope, intercept, 0 * sds)


class _Design(NamedTuple):
    """Simulate each line's statistic at each state and each point, `repeats` times."""

    names: list[str]
    by_unit: bool
    lines: list[int]
    pilot: NDArray
    #: By (point, coordinate, item); None for the states' own values.
    points: NDArray | None
    states: list[Arrays]
    repeats: int


def _simulate(
    context: WarmupContext,
    block: Block,
    lines: list[int],
    location: Location,
    last: StageResult,
    count: int,
    at_two_points: bool,
) -> tuple[NDArray, list[NDArray]]:
    """The points, and each line's statistic by (state, point, repeat, item, dimension)."""
    points, states = location.pilot[None], [last.states[i % len(last.states)] for i in range(_JOBS)]
    if at_two_points:
        draws = pooled(last.draws)
        rows = np.linspace(0, count_of(draws) - 1, _STATES_FOR_A_LINE).astype(int)
        states = [take(draws, row) for row in rows]
        ends = (block.prior_quantile(states[0], end).T for end in (0, 1))
        points = (location.means + np.multiply.outer([-1, 1], location.sds)).clip(*ends)
        points = np.where(block.integers[:, None], np.round(points), points)
    repeats = count // (len(states) * len(points))
    # The constraint may forbid a point at these states, and so may a prior that depends on them.
    is_free = block.problem.model.constraint is None
    is_free &= not any(block.problem.graph.parents[block.cells[line][0]] for line in lines)
    design = _Design(
        block.names, block.by_unit, lines, location.pilot, points if is_free else None, [], repeats
    )
    jobs = [design._replace(states=states[job::_JOBS]) for job in range(_JOBS)]
    if not is_free:
        points, jobs = points[:1], [job._replace(repeats=count // len(states)) for job in jobs]
    parts = context.run(_simulate_statistics, jobs)
    return points, [np.concatenate(own) for own in zip(*parts, strict=True)]


def _simulate_statistics(
    problem: Problem, design: _Design, rng: np.random.Generator, meter: Meter
) -> list[NDArray]:
    block, found = Block(problem, design.names, design.by_unit), []
    count, ones = 1 if design.points is None else len(design.points), np.ones((block.size, 1))
    items = np.tile(np.arange(block.size), count * design.repeats)
    for line in design.lines:
        test = AcceptanceTest(block, given_statistic(block, line, design.pilot), ones, ones[:, 0])
        values = []
        for state in design.states:
            x, match = block.by_item(state)[items], test.at(state, rng, meter)
            if design.points is not None:
                x[:, line] = design.points[:, line].repeat(design.repeats, 0).ravel()
            gaps = match.simulate_gaps(Tries(items, block.unflatten(x)))
            values.append(gaps.reshape(count, design.repeats, block.size, -1) + match.observed)
        found.append(np.array(values))
    return found


def _noise(values: NDArray) -> NDArray:
    """From differences between repeats, since the mean may depend on the state."""
    with np.errstate(invalid="ignore"):
        differences = (values - np.roll(values, 1, axis=2)).reshape(-1, *values.shape[3:])
    return robust_size(np.where(np.isfinite(differences), differences, np.nan)) / np.sqrt(2)


def _fit_line(ends: NDArray, values: NDArray) -> tuple[float, float, float] | None:
    """The slope, intercept and noise of a statistic that is one number, if they are constant."""
    if values.shape[-1] > 1 or not np.isfinite(values).all() or ends[0] == ends[-1]:
        return None
    values = values[..., 0, 0]
    variances = values.var(axis=2, ddof=1).mean(axis=0)
    between_states = values.mean(axis=(1, 2)).var(ddof=1) * values[0].size
    if not variances.max() < 4 * variances.min() or between_states > _LARGEST_F * variances.mean():
        return None
    low, high = values.mean(axis=(0, 2))
    slope = (high - low) / (ends[1] - ends[0])
    return (slope, low - slope * ends[0], np.sqrt(variances.mean())) if slope else None
