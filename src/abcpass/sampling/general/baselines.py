"""The methods that ABC-PaSS is compared with. Both judge all the statistics at once."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import SimulationError
from abcpass.sampling.general.batches import (
    draw_priors,
    simulate_on_workers,
    simulate_twice,
    stream,
    take,
)
from abcpass.sampling.general.judges import Test, Whole
from abcpass.sampling.general.locate import require_enough
from abcpass.sampling.general.manual import Manual, filled
from abcpass.sampling.general.pilots import describe_fit, describe_misfit
from abcpass.sampling.general.space import Space
from abcpass.sampling.general.walks import WALK, Walk
from abcpass.sampling.hyper import hyper_updates
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab, Plan, Trial
from abcpass.sampling.updates import Update, named, section
from abcpass.statistics.scales import quantile, robust_size

WHOLE = "_whole"

_SIMULATIONS, _CLOSEST_SHARE = 10_000, 0.01
_SWEEPS_BETWEEN_RESTARTS, _MOST_RESTARTS = 100, 20
_MOST_BATCHES = 50


@dataclass(frozen=True)
class Mcmc:
    """Marjoram et al. (2003), with the calibration of Wegmann et al. (2009)."""

    tolerance: float | None = None
    manual: Manual = field(default_factory=Manual)

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        space = Space(problem, problem.model._simulated)
        walk = Walk(problem, space, tuning[f"{WHOLE}/width"], [_test(problem, tuning)])
        return [walk, *hyper_updates(problem)]

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        if trial is None:
            return self._calibrate(lab)
        closest = section(trial.tuning, f"{WHOLE}/closest")
        moved = trial.tuning[f"{WHOLE}/moved"] | trial.tallies[f"{WALK}/moves"].any(axis=(1, 2))
        rows = lab.rng.integers(len(next(iter(closest.values()))), size=lab.chains)
        states = [
            state if has_moved else take(closest, row)
            for state, has_moved, row in zip(trial.states, moved, rows, strict=True)
        ]
        frozen = moved.all() or lab.stage > _MOST_RESTARTS
        tuning = trial.tuning | named(WHOLE, moved=moved)
        return Plan(tuning, states, _SWEEPS_BETWEEN_RESTARTS, bool(frozen))

    def _calibrate(self, lab: Lab) -> Plan:
        manual, space = self.manual, Space(lab.problem, lab.problem.model._simulated)
        tuning, closest, _ = _calibrate(lab, self.tolerance, _SIMULATIONS, manual.start)
        width = filled(space, manual.width, space.flatten(closest).std(axis=0, ddof=1) / 2)
        tuning |= named(WHOLE, width=np.where(space.integers, np.maximum(width, 1), width))
        if manual.start:
            return Plan(tuning, [manual.start] * lab.chains, frozen=True)
        tuning |= named(WHOLE, moved=np.zeros(lab.chains, bool), **named("closest", **closest))
        return Plan(tuning, _starts(closest, lab.chains), _SWEEPS_BETWEEN_RESTARTS)


@dataclass(frozen=True)
class Rejection:
    """Every sweep is a fresh draw. `adjust` is the regression of Beaumont et al. (2002)."""

    tolerance: float | None = None
    adjust: bool = False

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        own = section(tuning, WHOLE)
        batch = int(own["expected_tries"]) + 1
        return [_Reject(problem, _test(problem, tuning), batch, own.get("slopes"))]

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        problem, simulations = lab.problem, _SIMULATIONS
        if self.adjust:
            simulations = round(max(400, 10 * problem.observed.size) / _CLOSEST_SHARE)
        tuning, closest, gaps = _calibrate(lab, self.tolerance, simulations, {})
        hits = int(tuning[f"{WHOLE}/hits"])
        if hits < 2:
            raise SimulationError(
                f"{hits} of {simulations:,} simulations from the prior came within the tolerance "
                f"{self.tolerance:g}; the closest was at {np.linalg.norm(gaps[0]):.4g}"
            )
        tuning |= named(WHOLE, expected_tries=np.array(simulations / hits))
        if self.adjust:
            x = Space(problem, problem.model._free).flatten(closest)
            lengths = (gaps**2).sum(axis=1, keepdims=True)
            # Epanechnikov weights.
            roots = np.sqrt(1 - lengths / (1.001 * lengths.max() + 1e-300))
            predictors = np.column_stack([np.ones(len(x)), gaps])
            slopes = np.linalg.lstsq(predictors * roots, x * roots, rcond=1e-9)[0][1:]
            tuning |= named(WHOLE, slopes=slopes)
        return Plan(tuning, _starts(closest, lab.chains), frozen=True)


@dataclass(frozen=True)
class _Reject:
    problem: Problem
    test: Test
    batch: int
    slopes: NDArray | None

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        best, tolerance, tries = self.test.at(state), self.test.tolerance, 0
        for _ in range(_MOST_BATCHES):
            batch, done = draw_priors(self.problem, self.batch, rng), 0
            for summaries in stream(self.problem, {}, batch, rng, meter):
                row, distance = best(summaries, tolerance)
                if distance <= tolerance:
                    draw = self._adjusted(take(batch, done + row), summaries[row])
                    if draw is not None:
                        return draw, named(
                            WHOLE, tries=np.array(tries + done + row + 1), moves=np.array(1)
                        )
                done += len(summaries)
            tries += done
        return state, named(WHOLE, tries=np.array(tries), moves=np.array(0))

    def _adjusted(self, draw: Arrays, summaries: NDArray) -> Arrays | None:
        """None if the adjustment leaves the prior or the constraint."""
        if self.slopes is None:
            return draw
        problem, space = self.problem, Space(self.problem, self.problem.model._free)
        x = (
            space.flatten(draw)
            - (summaries - problem.observed).ravel() / self.test.noise @ self.slopes
        )
        x = np.where(space.integers, np.round(x), x)
        draw = space.unflatten(x)
        is_possible = space.log_prior({}, x[None])[0] > -np.inf
        rows = problem.rows(draw, np.arange(problem.units))
        return draw if is_possible and problem.caller.allows(rows).all() else None


def _test(problem: Problem, tuning: Arrays) -> Test:
    own = section(tuning, WHOLE)
    return Test(Whole(problem.observed), own["scales"], float(own["tolerance"]))


def _sharpest(noise: NDArray) -> float:
    """The noise of the statistics that a tolerance blurs most."""
    return float(np.quantile(noise[noise > 0], 0.1)) if noise.any() else 1e-12


def _starts(closest: Arrays, chains: int) -> list[Arrays]:
    count = len(next(iter(closest.values())))
    return [take(closest, chain % count) for chain in range(chains)]


def _calibrate(
    lab: Lab, tolerance: float | None, simulations: int, start: Arrays
) -> tuple[Arrays, Arrays, NDArray]:
    """The tuning, and the closest of the prior simulations in order: their states and gaps.

    A given tolerance is in the statistics' own units. Otherwise they are scaled by their spread.
    """
    problem = lab.problem
    batch = draw_priors(problem, simulations, lab.rng)
    summaries = simulate_on_workers(lab, batch)
    keep = round(_CLOSEST_SHARE * simulations)
    require_enough(int((~np.isnan(summaries).any(axis=(1, 2))).sum()), simulations, keep)
    fit = describe_fit(problem, summaries[None])
    if misfit := describe_misfit(problem, fit):
        raise SimulationError(
            f"the model cannot reach the observation: under the prior, {misfit}. Check the "
            "priors' bounds, and the order and units of the statistics"
        )
    gaps = (summaries - problem.observed).reshape(simulations, -1)
    scales = np.ones(gaps.shape[1])
    if tolerance is None:
        scales = robust_size(gaps - quantile(gaps, 0.5))
        scales = np.where(scales > 0, scales, 1)
    lengths = np.linalg.norm(gaps / scales, axis=1)
    order = np.argsort(lengths, kind="stable")[:keep]
    # The margin keeps rounding from turning a tie with the last of the closest into a miss.
    tolerance = lengths[order[-1]] * (1 + 1e-9) if tolerance is None else tolerance

    near = {name: v[None].repeat(50, 0) for name, v in start.items()} or take(batch, order[:50])
    pairs = simulate_twice(lab, near)
    noise = robust_size((pairs[0] - pairs[1]).reshape(50, -1)) / np.sqrt(2) / scales
    in_sds = tolerance / np.sqrt((len(scales) + 2) / 3) / _sharpest(noise)
    tuning = named(
        WHOLE,
        scales=scales,
        tolerance=np.array(tolerance),
        hits=(lengths <= tolerance).sum(),
        tolerance_sds=np.array(in_sds),
    )
    return tuning, take(batch, order), gaps[order] / scales
