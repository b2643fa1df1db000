"""The default warm-up: short stages of sweeps, each tuned from the one before."""

from __future__ import annotations

import numpy as np

from abcpass.model.priors import from_working_scale, inner_quantile, to_working_scale
from abcpass.results.diagnostics import rhat
from abcpass.sampling.blocks import Block, make_blocks
from abcpass.sampling.mirror import mirror_updates, tune_mirrors
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab, Plan, Trial
from abcpass.sampling.tolerances import scale_tolerance
from abcpass.sampling.updates import Update, WindowUpdate, named, section

# Stages first close in on the posterior, with few draws and tries, and then measure it.
_CLOSING_DRAWS, _CLOSING_TRIES, _MOST_CLOSING_STAGES = 8, 24, 12
_MEASURING_DRAWS, _MOST_MEASURING_STAGES = (16, 40), 5
_NOISE_SIMULATIONS = {"closing": 24, "measuring": 64, "last": 128}
_LEAST_TRIES, _MOST_TRIES = 256, 32768
# How far, in posterior sds, the draws of a stage may lie from its pilot value.
_STEADY_STRIDE = 1.5


class Adaptive:
    """Tolerances from each statistic's noise, and proposals from the draws so far."""

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        blocks = make_blocks(problem)
        simulating = [WindowUpdate(b, section(tuning, b.name), settle=not frozen) for b in blocks]
        return [*simulating, *mirror_updates(problem, tuning)]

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
            frozen = _chains_agree(lab.problem, trial) and _pilots_hold(tunings)

        phase = "last" if frozen else "measuring" if measured else "closing"
        tuning: Arrays = {"measuring_stage": np.array(measured)}
        if trial is not None and measured:
            tuning |= tune_mirrors(lab.problem, trial.draws)
        for block, own in zip(blocks, tunings, strict=True):
            own |= scale_tolerance(lab, block, own, states, _NOISE_SIMULATIONS[phase], frozen)
            if trial is not None and measured:
                own |= _settle_effort(block, trial, own, frozen)
            tuning |= named(block.name, **own)

        last = len(_MEASURING_DRAWS)
        draws = (_CLOSING_DRAWS, *_MEASURING_DRAWS)[min(measured, last)]
        sweeps = max(2, -(-draws // lab.chains)) * 3 ** max(measured - last, 0)
        return Plan(tuning, states, sweeps, frozen)


def _from_prior(block: Block, state: Arrays) -> Arrays:
    prior = block.prior(state)
    pilot = inner_quantile(prior, np.full(block.size, 0.5))
    return {
        "stride": np.zeros(block.size),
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
    spread, last = draws.std(axis=0, ddof=1), to_working_scale(prior, before["pilot"])
    # Where the model fits badly, draws depend on the pilot, and it may swing to and fro.
    step = np.median(draws, axis=0) - last
    stride = np.divide(step, spread, out=np.zeros(block.size), where=spread > 0)
    swings = (stride * before["stride"] < 0) & (np.abs(stride) > _STEADY_STRIDE)
    pilot = from_working_scale(prior, last + np.where(swings, step / 2, step))
    return {
        "stride": stride,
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


def _pilots_hold(tunings: list[Arrays]) -> bool:
    return all(np.median(np.abs(own["stride"])) <= _STEADY_STRIDE for own in tunings)


def _chains_agree(problem: Problem, trial: Trial) -> bool:
    """Whether the global parameters have forgotten their starts, as far as a short stage shows."""
    names = set(trial.draws) - {*problem.model._per_unit, *problem.given}
    return not any((rhat(trial.draws[name]) > 1.3).any() for name in names)


def _settle_effort(block: Block, trial: Trial, own: Arrays, frozen: bool) -> Arrays:
    """Allow more tries while items miss and it is affordable; at the end, widen for the rest."""
    tally, before = section(trial.tallies, block.name), section(trial.tuning, block.name)
    most = max(int(before["most_tries"]), _LEAST_TRIES // min(block.cost, 4))
    if trial.tuning["measuring_stage"] and not tally["hits"].all():
        missed, affordable = 1 - tally["hits"].mean(), 80 + 1000 / block.problem.units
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
