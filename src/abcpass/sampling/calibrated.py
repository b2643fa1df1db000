"""The paper's warm-up: calibration on prior simulations (Wegmann et al. 2009), and restarts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import inner_quantile, to_working_scale
from abcpass.sampling.blocks import Block, make_blocks
from abcpass.sampling.hyper import hyper_updates
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab, Plan, Trial
from abcpass.sampling.updates import Update, WalkUpdate, named, section

_JOBS = 8
_ROWS_A_CALL = 2**16
# The paper restarts without end. What has not moved by then is reported as unconverged.
_MOST_RESTARTS = 20


@dataclass(frozen=True)
class Calibrated:
    """The closest share of the prior simulations sets tolerance, proposal width and start."""

    simulations: int = 10_000
    closest_share: float = 0.01
    sweeps_between_restarts: int = 1_000

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        walks = [WalkUpdate(block, section(tuning, block.name)) for block in make_blocks(problem)]
        return [*walks, *hyper_updates(problem)]

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        blocks = make_blocks(lab.problem)
        if trial is None:
            return self._calibrate(lab, blocks)
        tuning, states = dict(trial.tuning), list(trial.states)
        stuck = False
        for block in blocks:
            own = section(tuning, block.name)
            moved = own["moved"] | trial.tallies[f"{block.name}/moves"].any(axis=1)
            tuning |= named(block.name, moved=moved)
            stuck |= not moved.all()
            for chain, state in enumerate(states):
                ranks = lab.rng.integers(len(own["closest"]), size=block.size)
                fresh = own["closest"][ranks, np.arange(block.size)]
                usable = ~moved[chain] & np.isfinite(block.prior(state).logpdf(fresh))
                states[chain] = block.put(state, np.where(usable, fresh, block.get(state)))
        frozen = not stuck or lab.stage > _MOST_RESTARTS
        return Plan(tuning, states, self.sweeps_between_restarts, frozen)

    def _calibrate(self, lab: Lab, blocks: list[Block]) -> Plan:
        keep = max(2, round(self.closest_share * self.simulations))
        states = [lab.problem.draw_prior(lab.rng) for _ in range(lab.chains)]
        pilots = {
            block.name: inner_quantile(block.prior(states[0]), np.full(block.size, 0.5))
            for block in blocks
        }
        shares = np.diff(np.linspace(0, self.simulations, _JOBS + 1).astype(int))
        parts = lab.run(_closest_from_prior, [(int(n), keep, pilots) for n in shares if n])
        tuning: Arrays = {}
        for block in blocks:
            lengths, values = _closest(np.concatenate([p[block.name] for p in parts], 1), keep)
            spread = to_working_scale(block.prior(states[0]), values).std(axis=0, ddof=1)
            tuning |= named(
                block.name,
                pilot=pilots[block.name],
                noise=np.ones((block.size, 1)),
                tolerance=np.where(np.isfinite(lengths), lengths, 0).max(axis=0),
                width=spread / 2,
                closest=values,
                moved=np.zeros((lab.chains, block.size), bool),
            )
            states = [block.put(state, values[0]) for state in states]
        return Plan(tuning, states, self.sweeps_between_restarts)


def _closest(pairs: NDArray, keep: int) -> NDArray:
    """Of (distance or value, simulation, item), each item's closest simulations, in order."""
    return np.take_along_axis(pairs, np.argsort(pairs[:1], axis=1, kind="stable")[:, :keep], 1)


def _closest_from_prior(
    problem: Problem, job: tuple[int, int, Arrays], rng: np.random.Generator, meter: Meter
) -> Arrays:
    """Simulate whole data sets from the prior, each of which serves every parameter."""
    simulations, keep, pilots = job
    blocks, units = make_blocks(problem), np.arange(problem.units)
    best = {block.name: np.empty((2, 0, block.size)) for block in blocks}
    step = max(1, _ROWS_A_CALL // problem.units)
    for first in range(0, simulations, step):
        states = [problem.draw_prior(rng) for _ in range(min(step, simulations - first))]
        params = _stack([problem.rows(state, units) for state in states])
        summaries = problem.simulate(params, rng, meter)
        observed = np.tile(problem.observed, (len(states), 1))
        for block in blocks:
            pilot = np.resize(pilots[block.name], len(summaries))
            piloted = {**params, block.name: pilot}
            gaps = block.summarise(summaries, piloted) - block.summarise(observed, piloted)
            lengths = np.nan_to_num(np.linalg.norm(gaps, axis=1), nan=np.inf, posinf=np.inf)
            pairs = np.stack([lengths.reshape(-1, block.size), [block.get(s) for s in states]])
            best[block.name] = _closest(np.concatenate([best[block.name], pairs], 1), keep)
    return best


def _stack(batches: list[Arrays]) -> Arrays:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
