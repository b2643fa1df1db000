"""ABC-PaSS for any model: locate the posterior, then learn statistics and tune near it.

`Adaptive` tunes the per-unit parameters and sets the stages: some that close in, and two or more
that measure. Statistics are learned again before each closing stage and the first two measuring
ones. Everything else moves along lines.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from abcpass.errors import SimulationError
from abcpass.sampling.adaptive import Adaptive
from abcpass.sampling.general.batches import draw_priors, simulate_twice, take
from abcpass.sampling.general.learning import (
    FEATURES,
    Recipe,
    learn,
    learned_names,
    with_unit_statistics,
)
from abcpass.sampling.general.lines import LINES, LineUpdate
from abcpass.sampling.general.locate import LOCATING, close_in, far_apart, require_enough, scatter
from abcpass.sampling.general.manual import Manual
from abcpass.sampling.general.pilots import (
    FIT,
    around_draws,
    describe_fit,
    describe_misfit,
    pooled,
    stray_chains,
    typical,
)
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.general.tracking import track
from abcpass.sampling.general.tuner import has_closed_in, hit_shares, make_lines, tune_lines, widen
from abcpass.sampling.general.walks import Walk
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Job, Lab, Plan, Trial
from abcpass.sampling.updates import Update, WalkUpdate, WindowUpdate, section

_STAGE, _MEASURING = "_general/stage", "measuring_stage"
_MOST_CLOSING_STAGES = 10
# Draws of a stage after which the statistics are learned again, and of a later one.
_LEARNING_DRAWS, _MEASURING_DRAWS = 16, 64
# Hyperparameters take the variance that a tolerance adds for a narrower prior.
_TIGHTER_UNDER_HYPERPARAMETERS = 0.7


@dataclass(frozen=True)
class General:
    """What is manual takes effect when warm-up ends."""

    recipe: Recipe = field(default_factory=Recipe)
    manual: Manual = field(default_factory=Manual)

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        updates = Adaptive().updates(with_unit_statistics(problem, tuning), tuning, frozen)
        if frozen and self.manual.width:
            updates = [
                WalkUpdate(u.block, u.tuning) if isinstance(u, WindowUpdate) else u for u in updates
            ]
        space = Space(problem, shared_names(problem.model))
        if not space.size:
            return updates
        own, lines = section(tuning, LINES), make_lines(problem, space, tuning)
        if "width" in own:
            tests = [line.test for line in lines]
            return [*updates, Walk(problem, space, own["width"], tests, own["scan"])]
        most_tries = int(own["most_tries"])
        return [*updates, LineUpdate(problem, lines, most_tries, not frozen, own.get("scan"))]

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        problem = lab.problem
        if trial is not None and _STAGE in trial.tuning:
            return self._go_on(replace(lab, stage=int(trial.tuning[_STAGE]) + 1), trial)
        count, space = self._pilots(problem, False), Space(problem, shared_names(problem.model))
        if problem.model.plate is not None or not learned_names(problem.model):
            cloud = design = draw_priors(problem, count, lab.rng)
            states = [problem.draw_prior(lab.rng) for _ in range(lab.chains)]
        else:
            tuning, closest = close_in(lab, {} if trial is None else trial.tuning)
            if closest is None:
                return Plan(tuning, [take(section(tuning, f"{LOCATING}/population"), 0)])
            cloud, states = closest, far_apart(space, closest, lab.chains)
            design = scatter(space, cloud, space.flatten(cloud), count, lab.rng)
        learned = self._learn(lab, design, simulate_twice(lab, design), cloud, False)
        plan = self._tune(replace(lab, stage=0), None, learned, cloud)
        return replace(plan, states=states)

    def _go_on(self, lab: Lab, trial: Trial) -> Plan:
        problem, measured = lab.problem, int(trial.tuning[_MEASURING])
        draws = pooled(trial.draws)
        if measured > 1:
            kept = (LINES, FEATURES, FIT)
            learned = {
                key: value
                for key, value in trial.tuning.items()
                if key.split("/")[0] in kept or key.split("/")[-1] in ("weights", "missed")
            }
            plan = self._tune(lab, trial, learned, draws)
            return self._freeze(lab, trial, plan) if plan.frozen else plan

        design, origins = around_draws(
            problem, trial, self._pilots(problem, measured == 1), lab.rng
        )
        pairs = simulate_twice(lab, design)
        strays = stray_chains(problem, pairs, origins, lab.chains) & (lab.stage > 1)
        if strays.any():
            trial, rows = _without(trial, strays), ~strays[origins]
            design, pairs, draws = take(design, rows), pairs[:, rows], pooled(trial.draws)
        learned = self._learn(lab, design, pairs, draws, measured == 1)
        misfit = describe_misfit(problem, learned)
        if (
            measured
            and misfit
            and f"{LINES}/hits" in trial.tallies
            and hit_shares(trial).min() < 0.1
        ):
            raise SimulationError(
                f"the model cannot reach the observation: at the best values found, {misfit}. "
                "Check the priors' bounds, and the order and units of the statistics"
            )
        return self._tune(lab, trial, learned, draws)

    def _pilots(self, problem: Problem, last: bool) -> int:
        """The number of pairs. A combination's error adds about features / pairs to a variance."""
        if not learned_names(problem.model):
            return 200 if last else 48
        width = problem.observed.shape[1]
        size = width * (width + 3) // 2 if self.recipe.boost else width
        shared, own = Space(problem, shared_names(problem.model)).size, len(problem.model._per_unit)
        size += shared + own + shared * own
        if problem.units > 1:
            return 250 + 20 * size if last else 80 + 6 * size
        return 600 + 20 * size if last else 120 + 6 * size

    def _learn(
        self,
        lab: Lab,
        design: Arrays,
        pairs: np.ndarray,
        draws: Arrays,
        last: bool,
        turn: bool = True,
    ) -> Arrays:
        usable = int(np.median(np.isfinite(pairs[..., 0]).all(axis=0).sum(axis=0)))
        require_enough(usable, pairs.shape[1], max(5, pairs.shape[1] // 25))
        recipe = replace(self.recipe, turn=turn)
        learned = learn(lab.problem, design, pairs, typical(draws), recipe, lab.rng, last)
        return learned | describe_fit(lab.problem, pairs)

    def _tune(self, lab: Lab, trial: Trial | None, learned: Arrays, draws: Arrays) -> Plan:
        problem, space = lab.problem, Space(lab.problem, shared_names(lab.problem.model))
        bound = with_unit_statistics(problem, learned)

        def run(job: Job, arguments: Any) -> list[Any]:
            return lab.run(partial(_with_blocks, job, bound.blocks), arguments)

        plan = Adaptive().plan(replace(lab, problem=bound, run=run), trial)
        tuning = learned | plan.tuning | {_STAGE: np.array(lab.stage)}
        for name in filter(problem.model._is_hierarchical, problem.model._per_unit):
            is_widened = tuning.get(f"{name}/widening", 1) > 1
            factor = np.where(is_widened, 1, _TIGHTER_UNDER_HYPERPARAMETERS)
            tuning[f"{name}/tolerance"] = tuning[f"{name}/tolerance"] * factor
        if space.size:
            tuning |= tune_lines(space, tuning, draws, trial, True)
            may_hold = lab.stage < _MOST_CLOSING_STAGES and trial and not trial.tuning[_MEASURING]
            if may_hold and trial and not has_closed_in(tuning, trial):
                tuning[_MEASURING] = np.array(0)
            if tuning[_MEASURING]:
                tuning |= tune_lines(space, tuning, draws, trial, False)
        least = _MEASURING_DRAWS if tuning[_MEASURING] > 1 else _LEARNING_DRAWS
        return replace(plan, tuning=tuning, sweeps=max(plan.sweeps, -(-least // lab.chains)))

    def _freeze(self, lab: Lab, trial: Trial, plan: Plan) -> Plan:
        problem, tuning, draws = lab.problem, dict(plan.tuning), pooled(trial.draws)
        space = Space(problem, shared_names(problem.model))
        if self.manual.on_axes and tuning[f"{LINES}/turned"].any():
            design, _ = around_draws(problem, trial, self._pilots(problem, True), lab.rng)
            tuning |= self._learn(lab, design, simulate_twice(lab, design), draws, True, turn=False)
            tuning |= tune_lines(space, tuning, draws, trial, False)
        elif space.size:
            tuning |= widen(space, tuning, trial)
        tuning |= track(lab, tuning, plan.states[0])
        states = [self.manual.start] * lab.chains if self.manual.start else plan.states
        return replace(plan, tuning=tuning | self.manual.applied(problem, tuning), states=states)


def _without(trial: Trial, strays: np.ndarray) -> Trial:
    """As if the stray chains had been copies of the others."""
    chains = np.arange(len(strays))
    chains[strays] = np.resize(chains[~strays], strays.sum())
    states = [trial.states[chain] for chain in chains.tolist()]
    return Trial(trial.tuning, states, take(trial.draws, chains), take(trial.tallies, chains))


def _with_blocks(job: Job, blocks: Any, problem: Problem, *rest: Any) -> Any:
    return job(replace(problem, blocks=blocks), *rest)
