"""The methods that ABC-PaSS is compared with. Both match all the summary statistics at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import SimulationError
from abcpass.sampling.adaptation.initialisation import require_enough
from abcpass.sampling.adaptation.overrides import Overrides
from abcpass.sampling.adaptation.pilots import describe_misfit, measure_fit
from abcpass.sampling.adaptation.prior_calibration import (
    CLOSEST_SHARE,
    SIMULATIONS,
    CalibratedWalk,
    Closest,
    calibrated,
)
from abcpass.sampling.adaptation.stages import Plan, StageResult, WarmupContext
from abcpass.sampling.adaptation.tolerance import ball_radius
from abcpass.sampling.adaptation.tuning import PriorCalibration, Tuning
from abcpass.sampling.batches import Arrays, take
from abcpass.sampling.block import SHARED, Block
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.distances.statistics import AllSummaries
from abcpass.sampling.distances.variance_correction import lengths_of
from abcpass.sampling.problem import Problem
from abcpass.sampling.updates import Update
from abcpass.sampling.updates.random_walk import ITERATIONS, RandomWalkUpdate
from abcpass.sampling.updates.rejection import RejectionUpdate
from abcpass.statistics.scales import quantile, robust_size

_STATES_FOR_NOISE = 50


@dataclass(frozen=True)
class Mcmc(CalibratedWalk):
    """Marjoram et al. (2003)."""

    sweeps_between_restarts: int = 100
    tolerance: float | None = None
    name = "mcmc"

    def blocks(self, problem: Problem) -> list[Block]:
        return [Block(problem, problem.graph.simulated)]

    def walk(self, block: Block, own: PriorCalibration) -> RandomWalkUpdate:
        return RandomWalkUpdate(
            block, own.widths, [_test(block, own)], ITERATIONS * block.dimension
        )

    def calibrate(self, context: WarmupContext) -> tuple[Tuning, list[Arrays]]:
        (block,) = self.blocks(context.problem)
        found = _calibrate(context, block, self.tolerance, SIMULATIONS, self.overrides)
        return Tuning(calibrations={SHARED: found.calibration}), found.starts


@dataclass(frozen=True)
class Rejection:
    """Every sweep is a fresh draw. `adjust` is the regression of Beaumont et al. (2002)."""

    tolerance: float | None = None
    adjust: bool = False
    name = "rejection"

    def updates(self, problem: Problem, tuning: Tuning, frozen: bool) -> list[Update]:
        own, block = tuning.calibrations[SHARED], Block(problem, problem.graph.free)
        return [RejectionUpdate(_test(block, own), int(own.expected_tries) + 1, own.slopes)]

    def plan(self, context: WarmupContext, last: StageResult | None) -> Plan:
        problem, simulations = context.problem, SIMULATIONS
        if self.adjust:
            simulations = round(max(400, 10 * problem.observed.size) / CLOSEST_SHARE)
        block = Block(problem, problem.graph.free)
        own, starts, gaps, hits = _calibrate(
            context, block, self.tolerance, simulations, Overrides()
        )
        if hits < 2:
            raise SimulationError(
                f"{hits} of {simulations:,} simulations from the prior came within the tolerance "
                f"{self.tolerance:g}; the closest was at {np.linalg.norm(gaps[0]):.4g}"
            )
        own = replace(own, expected_tries=simulations / hits)
        if self.adjust:
            lengths = (gaps**2).sum(axis=1, keepdims=True)
            # Epanechnikov weights.
            roots = np.sqrt(1 - lengths / (1.001 * lengths.max() + 1e-300))
            predictors = np.column_stack([np.ones(len(gaps)), gaps])
            slopes = np.linalg.lstsq(predictors * roots, own.closest[:, 0] * roots, rcond=1e-9)[0]
            # The adjustment undoes the tolerance, as far as the model is linear.
            own = replace(own, slopes=slopes[1:], tolerance_sds=0.0)
        return Plan(Tuning(calibrations={SHARED: own}), starts, frozen=True)


def _test(block: Block, own: PriorCalibration) -> AcceptanceTest:
    assert own.scales is not None
    statistic = AllSummaries(block.problem.observed)
    return AcceptanceTest(block, statistic, own.scales[None], own.tolerance[0])


class _Calibrated(NamedTuple):
    calibration: PriorCalibration
    starts: list[Arrays]
    #: The closest simulations' scaled gaps in order, and how many simulations hit.
    gaps: NDArray
    hits: int


def _calibrate(
    context: WarmupContext,
    block: Block,
    tolerance: float | None,
    simulations: int,
    overrides: Overrides,
) -> _Calibrated:
    """A given tolerance is in the statistics' own units. Otherwise they are scaled by their sd."""
    problem, keep = context.problem, round(CLOSEST_SHARE * simulations)
    batch = problem.draw_priors(simulations, context.rng)
    summaries = context.simulate(batch)
    require_enough(int((~np.isnan(summaries).any(axis=(1, 2))).sum()), simulations, keep)
    if misfit := describe_misfit(problem, measure_fit(problem, summaries[None])):
        raise SimulationError(
            f"the model cannot reach the observation: under the prior, {misfit}. Check the "
            "priors' bounds, and the order and units of the statistics"
        )
    gaps = (summaries - problem.observed).reshape(simulations, -1)
    scales = robust_size(gaps - quantile(gaps, 0.5))
    scales = np.where((scales > 0) & (tolerance is None), scales, 1)
    lengths = lengths_of(gaps / scales)
    order = np.argsort(lengths, kind="stable")[:keep]
    closest = Closest(lengths[order, None, None], block.by_item(take(batch, order)))
    own = calibrated(block, closest, context.options.chains, overrides)
    radius = own.tolerance.item() if tolerance is None else tolerance

    near = {name: v[None].repeat(_STATES_FOR_NOISE, 0) for name, v in overrides.start.items()}
    pairs = context.simulate_twice(near or take(batch, order[:_STATES_FOR_NOISE]))
    noise = robust_size((pairs[0] - pairs[1]).reshape(_STATES_FOR_NOISE, -1)) / np.sqrt(2) / scales
    # A tolerance blurs most the statistics that have the least noise.
    sharpest = np.quantile(noise[noise > 0], 0.1) if noise.any() else 1e-12
    sds = float(radius / ball_radius(len(scales)) / sharpest)
    own = replace(own, tolerance=np.full((1, 1), radius), scales=scales, tolerance_sds=sds)
    starts = [take(batch, order[chain % keep]) for chain in range(context.options.chains)]
    return _Calibrated(own, starts, gaps[order] / scales, int((lengths <= radius).sum()))
