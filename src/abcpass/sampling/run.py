"""The run loop: warm-up stages, then sampling until convergence or the end of a budget."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abcpass.errors import BudgetError
from abcpass.sampling.chain import Stretch, add_tallies, generator, run_stretch, stack
from abcpass.sampling.checkpoint import Checkpoint
from abcpass.sampling.convergence import shortfall
from abcpass.sampling.meter import Exhausted, Meter
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.progress import Progress
from abcpass.sampling.scheme import Job, Lab, Scheme, Trial
from abcpass.sampling.workers import Workers

# The work that an interruption can lose, beside the time since the last checkpoint.
_SECONDS_A_STRETCH = 5.0
_LEAST_DRAWS = 4


@dataclass(frozen=True)
class Outcome:
    """`stop` is "converged", or the budget that ended: "time", "sweeps" or "simulations"."""

    progress: Progress
    stop: str
    seconds: float
    #: ESS and R-hat by parameter, where the last check of convergence has them already.
    figures: Arrays


class Run:
    """Each step replaces `progress` whole, so an interruption always finds it consistent."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        options: Options,
        workers: Workers,
        *,
        seed: int,
        checkpoint: Checkpoint | None = None,
        show: Callable[[str], None] = lambda _: None,
    ):
        self.problem, self.scheme, self.options = problem, scheme, options
        self.workers, self.checkpoint, self.show = workers, checkpoint, show
        stored = checkpoint.read() if checkpoint is not None else None
        self.progress = Progress(seed) if stored is None else Progress.unpack(*stored)
        self._began = time.time()
        self._deadline = self._began + (options.max_time or math.inf)
        self._simulations, self._failures = self.progress.simulations, self.progress.failures
        self._sweep_seconds = self._sweep_simulations = math.inf
        self._figures: Arrays = {}
        self._needed_sweeps = 0.0

    def finish(self) -> Outcome:
        """Run to the end. However it ends, the checkpoint holds the last finished step."""
        saved, stop = self.progress, None
        try:
            while stop is None:
                stop = self._step()
                if self.checkpoint is not None and self.checkpoint.is_due():
                    saved = self.progress
                    self.checkpoint.write(*saved.pack())
        except Exhausted as exhausted:
            stop = str(exhausted)
        finally:
            if self.checkpoint is not None and saved is not self.progress:
                self.checkpoint.write(*self.progress.pack())
        progress = replace(self.progress, simulations=self._simulations, failures=self._failures)
        if not progress.draws or next(iter(progress.draws.values())).shape[1] < _LEAST_DRAWS:
            raise BudgetError(
                f"the budget on {stop} ended before there were any draws to keep; allow more"
                + (", and it goes on from its checkpoint" if self.checkpoint else "")
            )
        return Outcome(progress, stop, time.time() - self._began, self._figures)

    def _step(self) -> str | None:
        progress, limit = self.progress, self.options.max_sweeps or math.inf
        if not progress.frozen:
            self.show(f"warm-up, stage {max(progress.stage, 0) + 1}")
            self._commit(
                self._sweep(progress.goal) if progress.sweeps < progress.goal else self._plan()
            )
            return None
        if progress.sweeps < min(progress.goal, limit):
            self.show(f"sampling, sweep {progress.sweeps}{self._outlook()}")
            self._commit(self._sweep(int(min(progress.goal, limit))))
            return None
        factor, self._figures = shortfall(
            self.problem, progress.draws, self.options.ess, self.workers.threads
        )
        if factor <= 1:
            return "converged"
        if progress.sweeps >= limit:
            return "sweeps"
        self._needed_sweeps = factor * progress.sweeps
        self._commit(replace(progress, goal=math.ceil(progress.sweeps * min(factor + 0.03, 2))))
        return None

    def _outlook(self) -> str:
        """From the last check of convergence, so that a long wait is no surprise."""
        left = self._needed_sweeps - self.progress.sweeps
        if left <= 0:
            return ""
        minutes = left * self._sweep_seconds / 60
        wait = f", or {minutes:,.0f} min more" if 2 <= minutes < math.inf else ""
        return f" of about {self._needed_sweeps:.0f}{wait}"

    def _commit(self, progress: Progress) -> None:
        self.progress = replace(progress, simulations=self._simulations, failures=self._failures)

    def _plan(self) -> Progress:
        before, stage, batches = self.progress, self.progress.stage + 1, iter(range(2, 2**31))
        trial = None
        if stage:
            trial = Trial(before.tuning, before.chain_states(), before.draws, before.tallies)
        lab = Lab(
            self.problem,
            self.options.chains,
            stage,
            generator(before.seed, stage, 1),
            lambda job, arguments: self._map(job, arguments, (stage, next(batches))),
        )
        plan = self.scheme.plan(lab, trial)
        first_check = max(self.options.least_sweeps, self.options.ess // self.options.chains)
        return Progress(
            before.seed,
            stage,
            plan.frozen,
            goal=first_check if plan.frozen else plan.sweeps,
            warmup_sweeps=before.warmup_sweeps + before.sweeps,
            warmup_simulations=self._simulations,
            tuning=plan.tuning,
            states=stack(list(plan.states)),
        )

    def _sweep(self, goal: int) -> Progress:
        """Advance all chains towards the goal, by as much as keeps the run responsive."""
        before = self.progress
        count = min(goal - before.sweeps, self._affordable_sweeps())
        if before.frozen:
            before = _make_room(before, self.options.capacity)
            count = min(count, self.options.capacity * before.thinning - before.sweeps)
        sweeps = range(before.sweeps, before.sweeps + count)
        stretches = [
            Stretch(
                self.scheme,
                before.tuning,
                before.frozen,
                state,
                before.seed,
                before.stage,
                chain,
                sweeps,
                before.thinning,
            )
            for chain, state in enumerate(before.chain_states())
        ]
        began, spent = time.perf_counter(), self._simulations
        done = self._map(run_stretch, stretches, ())
        self._sweep_seconds = (time.perf_counter() - began) / count
        self._sweep_simulations = (self._simulations - spent) / count
        tallies = stack([part.tallies for part in done])
        return replace(
            before,
            sweeps=sweeps.stop,
            states=stack([part.state for part in done]),
            draws=_append(before.draws, stack([part.draws for part in done])),
            tallies=(add_tallies if before.frozen else _append)(before.tallies, tallies),
        )

    def _affordable_sweeps(self) -> int:
        if self.options.max_simulations is not None:
            # By count and not by the clock, so that the seed decides where this budget ends.
            left = self.options.max_simulations - self._simulations
            return int(min(max(1, left / (2 * self._sweep_simulations + 1)), 100))
        seconds = min(_SECONDS_A_STRETCH, (self._deadline - time.time()) / 2)
        return max(1, int(seconds / self._sweep_seconds))

    def _map(self, job: Job, arguments: Sequence[Any], place: tuple[int, ...]) -> list[Any]:
        left = (self.options.max_simulations or math.inf) - self._simulations
        tasks = [
            (
                job,
                argument,
                generator(self.progress.seed, *place, i),
                self._deadline,
                left / len(arguments),
            )
            for i, argument in enumerate(arguments)
        ]
        done = list(self.workers.map(_metered, self.problem, tasks))
        self._simulations += sum(simulations for _, simulations, _ in done)
        self._failures += sum(failures for _, _, failures in done)
        for result, _, _ in done:
            if isinstance(result, Exhausted):
                raise result
        return [result for result, _, _ in done]


def _metered(problem: Problem, task: tuple, cancelled: Any) -> tuple[Any, int, int]:
    job, argument, rng, deadline, allowance = task
    meter = Meter(deadline, allowance, cancelled=cancelled)
    try:
        result = job(problem, argument, rng, meter)
    except Exhausted as exhausted:
        result = exhausted
    return result, meter.simulations, meter.failures


def _append(earlier: Arrays, later: Arrays) -> Arrays:
    if not earlier:
        return later
    return {key: np.concatenate([earlier[key], later[key]], axis=1) for key in earlier}


def _make_room(progress: Progress, capacity: int) -> Progress:
    """Keep memory bounded: when the draws reach capacity, drop every other one."""
    while progress.sweeps >= capacity * progress.thinning:
        draws = {name: values[:, ::2].copy() for name, values in progress.draws.items()}
        progress = replace(progress, draws=draws, thinning=2 * progress.thinning)
    return progress
