"""Tolerances from the noise of a statistic near its pilot value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.model.priors import from_working_scale, inner_quantile, to_working_scale
from abcpass.sampling.blocks import Block, make_blocks
from abcpass.sampling.matching import ESTIMATE_TOLERANCE, SUM_TOLERANCE
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab

# In sds of the statistic's noise. A tolerance c adds c²/3 to the posterior's variance.
_TOLERANCE = 0.35
_GLOBAL_TOLERANCE = 0.5
# A sum over this many units is close to normal, and to linear across the posterior.
_MANY_UNITS = 50
_JOBS = 4


def scale_tolerance(
    lab: Lab, block: Block, own: Arrays, states: Sequence[Arrays], simulations: int, last: bool
) -> Arrays:
    """The statistic's "noise" in each dimension, and the "tolerance" in units of it."""
    if isinstance(block.statistic, Estimator):
        tolerances = np.full(block.size, ESTIMATE_TOLERANCE)
        return {"noise": np.ones((block.size, 1)), "tolerance": tolerances}

    def simulate(values: NDArray, count: int) -> NDArray:
        jobs = [
            (block.name, own["pilot"], values, states[job % len(states)], count // _JOBS)
            for job in range(_JOBS)
        ]
        return np.concatenate(lab.run(_simulate_statistic, jobs), axis=-1)

    if block.cost >= _MANY_UNITS and last:
        prior = block.prior(states[0])
        ends = from_working_scale(prior, own["centre"] + own["spread"] * np.array([-1, 1]))
        ends = ends.clip(*inner_quantile(prior, [0, 1]))
        sides = (
            [simulate(np.array([end]), simulations // 2)[0] for end in ends]
            if not prior.integer
            else []
        )
        if line := _fit_line(to_working_scale(prior, ends), sides):
            return line
    noise = _robust_sd(
        simulate(own["pilot"], simulations // (2 if block.cost >= _MANY_UNITS else 1))
    )
    return {
        "noise": noise,
        "tolerance": np.full(block.size, _plain_tolerance(block, noise.shape[1])),
    }


def _fit_line(ends: NDArray, sides: list[NDArray]) -> Arrays:
    """Through the statistic's means at two values, if it is one number and as noisy at both."""
    if not sides or len(sides[0]) > 1 or not np.isfinite(sides).all() or ends[0] == ends[1]:
        return {}
    means, sds = np.mean(sides, axis=(1, 2)), np.std(sides, axis=(1, 2), ddof=1)
    if not sds.max() < 2 * sds.min():
        return {}
    slope = (means[1] - means[0]) / (ends[1] - ends[0])
    return {
        "slope": slope,
        "intercept": means[0] - slope * ends[0],
        "noise": np.full((1, 1), np.sqrt(np.mean(sds**2))),
        "tolerance": np.full(1, SUM_TOLERANCE),
        # Warm-up, without the line, has needed twice as many.
        "expected_tries": np.full(1, 4.0),
    }


def _simulate_statistic(
    problem: Problem,
    job: tuple[str, NDArray, NDArray, Arrays, int],
    rng: np.random.Generator,
    meter: Meter,
) -> NDArray:
    """With the axes (item, dimension, simulation)."""
    name, pilot, values, state, simulations = job
    block = next(block for block in make_blocks(problem) if block.name == name)
    items = np.repeat(np.arange(block.size), simulations)
    gaps = block.discrepancy(state, pilot, rng, meter, np.zeros((block.size, 1)))
    return gaps(items, values[items]).reshape(block.size, simulations, -1).transpose(0, 2, 1)


def _plain_tolerance(block: Block, dimensions: int) -> float:
    model = block.problem.model
    if block.name not in model._per_unit:
        tolerance = _GLOBAL_TOLERANCE
    elif set(model._parents[block.name]) - {*block.problem.given, *model._fixed}:
        # Hyperparameters take the added variance for a narrower prior. Keep that bias under
        # 0.4 of their posterior sd, which shrinks as units are added.
        tolerance = min(_TOLERANCE, (3 / block.size) ** 0.25)
    else:
        tolerance = _TOLERANCE
    # A ball of this radius adds as much variance to each dimension as the interval does to one.
    return tolerance * np.sqrt((dimensions + 2) / 3)


def _robust_sd(values: NDArray) -> NDArray:
    """From the 10% and 90% points of the finite values along the last axis."""
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.inf), axis=-1)
    last = np.maximum(finite.sum(axis=-1, keepdims=True) - 1, 0)
    ranks = np.round((last + 2) * np.array([0, 0.1, 0.9, 1]) - 1).astype(np.intp).clip(0, last)
    least, low, high, most = np.moveaxis(np.take_along_axis(ordered, ranks, -1), -1, 0)
    with np.errstate(invalid="ignore"):
        sd = np.where(high > low, (high - low) / 2.563, (most - least) / 5)
    # Without noise, only an exact match is a hit.
    return np.where(sd > 0, sd, 1e-12)
