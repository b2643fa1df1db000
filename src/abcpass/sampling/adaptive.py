"""The default warm-up: short stages of sweeps, each tuned from the one before."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.model.priors import from_working_scale, inner_quantile, to_working_scale
from abcpass.results.diagnostics import rhat
from abcpass.sampling.blocks import Block, make_blocks
from abcpass.sampling.hyper import hyper_updates
from abcpass.sampling.matching import ESTIMATOR_TOLERANCE
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab, Plan, Trial
from abcpass.sampling.updates import Update, WindowUpdate, named, section

# Tolerances, in sds of the statistic's noise. A tolerance c adds c²/3 to the posterior variance.
_TOLERANCE = 0.35
_GLOBAL_TOLERANCE = 0.5

# Stages first close in on the posterior, with few draws and tries, and then measure it.
_CLOSING_DRAWS, _CLOSING_TRIES, _MOST_CLOSING_STAGES = 8, 24, 12
_MEASURING_DRAWS, _MOST_MEASURING_STAGES = (16, 40), 6
_NOISE_SIMULATIONS = {"closing": 24, "measuring": 64, "last": 128}
_LEAST_TRIES, _MOST_TRIES = 128, 32768


class Adaptive:
    """Tolerances from each statistic's noise, and proposals from the draws so far."""

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        blocks = make_blocks(problem)
        simulating = [WindowUpdate(b, section(tuning, b.name), settle=not frozen) for b in blocks]
        return [*simulating, *hyper_updates(problem)]

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        blocks = make_blocks(lab.problem)
        if trial is None:
            states = [lab.problem.draw_prior(lab.rng) for _ in range(lab.chains)]
            tunings = [_from_prior(block, states[0]) for block in blocks]
            measured = 0
        else:
            states = list(trial.states)
            tunings = [_from_draws(block, trial) for block in blocks]
            measured = int(trial.tuning["measuring_stage"])
            if measured or lab.stage >= _MOST_CLOSING_STAGES or _has_closed_in(blocks, trial):
                measured += 1
        frozen = trial is not None and measured > len(_MEASURING_DRAWS)
        if trial is not None and frozen and measured <= _MOST_MEASURING_STAGES:
            frozen = _chains_agree(lab.problem, trial)

        phase = "last" if frozen else "measuring" if measured else "closing"
        tuning: Arrays = {"measuring_stage": np.array(measured)}
        for block, own in zip(blocks, tunings, strict=True):
            own |= _scale_tolerance(lab, block, own["pilot"], states, _NOISE_SIMULATIONS[phase])
            if trial is not None and measured:
                own |= _settle_effort(block, trial, own, frozen)
            tuning |= named(block.name, **own)

        last = len(_MEASURING_DRAWS)
        draws = (_CLOSING_DRAWS, *_MEASURING_DRAWS)[min(measured, last)]
        sweeps = max(2, -(-draws // lab.chains)) * 3 ** max(measured - last, 0)
        return Plan(tuning, states, sweeps, frozen)


def _nominal_tolerance(block: Block, dimensions: int) -> float:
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


def _from_prior(block: Block, state: Arrays) -> Arrays:
    prior = block.prior(state)
    pilot = inner_quantile(prior, np.full(block.size, 0.5))
    return {
        "pilot": pilot,
        "centre": to_working_scale(prior, pilot),
        "spread": np.full(block.size, 1e100),
        "expected_tries": np.full(block.size, float(_CLOSING_TRIES)),
        "most_tries": np.array(_CLOSING_TRIES),
    }


def _from_draws(block: Block, trial: Trial) -> Arrays:
    prior, before = block.prior(trial.states[0]), section(trial.tuning, block.name)
    by_chain = trial.draws[block.name].reshape(len(trial.states), -1, block.size)
    draws = to_working_scale(prior, by_chain.reshape(-1, block.size).astype(float))
    tries = trial.tallies[f"{block.name}/tries"].mean(axis=(0, 1))
    pilot = from_working_scale(prior, np.median(draws, axis=0))
    spread = draws.std(axis=0, ddof=1)
    return {
        "pilot": np.round(pilot) if prior.integer else pilot,
        "centre": draws.mean(axis=0),
        # Too narrow costs more than too wide, so few draws get a margin of one standard error.
        "spread": np.where(spread > 0, spread * (1 + (2 * len(draws)) ** -0.5), before["spread"]),
        "expected_tries": tries,
        "most_tries": before["most_tries"],
    }


def _has_closed_in(blocks: list[Block], trial: Trial) -> bool:
    """Whether the typical item of every block has stopped narrowing and moving."""
    for block in blocks:
        before, after = section(trial.tuning, block.name), _from_draws(block, trial)
        narrowing = before["spread"] / after["spread"]
        moving = np.abs(after["centre"] - before["centre"]) / after["spread"]
        if np.median(narrowing) > 2.5 or np.median(moving) > 2:
            return False
    return True


def _chains_agree(problem: Problem, trial: Trial) -> bool:
    """Whether the global parameters have forgotten their starts, as far as a short stage shows."""
    names = set(trial.draws) - {*problem.model._per_unit, *problem.given}
    return not any((rhat(trial.draws[name]) > 1.3).any() for name in names)


def _settle_effort(block: Block, trial: Trial, own: Arrays, frozen: bool) -> Arrays:
    """Allow more tries while items miss and it is affordable; at the end, widen for the rest."""
    tally, before = section(trial.tallies, block.name), section(trial.tuning, block.name)
    most = max(int(before["most_tries"]), _LEAST_TRIES)
    if trial.tuning["measuring_stage"]:
        missed, affordable = 1 - tally["hits"].mean(), 80 + 1000 / block.size
        for factor in (16, 8, 4, 2):
            if tally["tries"].mean() + missed * most * (factor - 1) <= affordable:
                most = min(most * factor, _MOST_TRIES)
                break
    if not frozen:
        return {"most_tries": np.array(most)}
    # An item that mostly misses would stall. Widen its tolerance, and record that.
    closest = np.quantile(tally["closest"], 0.4, axis=(0, 1), method="lower")
    closest = closest * np.max(before["noise"] / own["noise"], axis=1)
    stalls = (tally["hits"].mean(axis=(0, 1)) < 0.4) & np.isfinite(closest)
    tolerance = np.where(stalls, np.maximum(own["tolerance"], closest), own["tolerance"])
    return {
        "most_tries": np.array(most),
        "tolerance": tolerance,
        "widening": tolerance / own["tolerance"],
    }


def _scale_tolerance(
    lab: Lab, block: Block, pilot: NDArray, states: list[Arrays], simulations: int
) -> Arrays:
    """The statistic's noise in each dimension, and the tolerance in units of it."""
    if isinstance(block.statistic, Estimator):
        noise, tolerance = np.ones((block.size, 1)), ESTIMATOR_TOLERANCE
    else:
        jobs = [(block.name, pilot, states[i % len(states)], simulations // 4) for i in range(4)]
        noise = _robust_sd(np.concatenate(lab.run(_simulate_at_pilot, jobs), axis=-1))
        tolerance = _nominal_tolerance(block, noise.shape[1])
    return {"noise": noise, "tolerance": np.full(block.size, tolerance)}


def _simulate_at_pilot(
    problem: Problem, job: tuple[str, NDArray, Arrays, int], rng: np.random.Generator, meter: Meter
) -> NDArray:
    """Discrepancies with the axes (item, dimension, simulation)."""
    name, pilot, state, simulations = job
    block = next(block for block in make_blocks(problem) if block.name == name)
    # The sum over many units is close to normal, and dear: fewer simulations will do.
    simulations //= 2 if block.cost > 50 else 1
    items = np.repeat(np.arange(block.size), simulations)
    values = block.discrepancy(state, pilot, rng, meter)(items, pilot[items])
    return values.reshape(block.size, simulations, -1).transpose(0, 2, 1)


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
