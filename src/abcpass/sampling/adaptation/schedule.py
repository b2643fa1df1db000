"""ABC-PaSS's warm-up: short stages of sweeps, each tuned from the one before.

Chains start from the prior or, where statistics are learned and there is no plate, from a
population that has closed in on the observation. Stages then close in on the posterior, with few
draws and tries, until the draws stop narrowing and moving. Two or more stages measure it, and the
tuning is frozen. Statistics are learned again before every stage up to the second that measures.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from abcpass.errors import SimulationError
from abcpass.results.diagnostics import rhat
from abcpass.sampling.adaptation import effort, interweaving, kernel, location, pilots, tolerance
from abcpass.sampling.adaptation.initialisation import close_in, far_apart, scatter
from abcpass.sampling.adaptation.learning import Recipe, learn, learned_names, pilots_needed
from abcpass.sampling.adaptation.overrides import Overrides
from abcpass.sampling.adaptation.stages import Method, Plan, StageResult, WarmupContext
from abcpass.sampling.adaptation.tuning import BlockTuning, Location, Tuning
from abcpass.sampling.batches import Arrays, pooled, take
from abcpass.sampling.block import SHARED, blocks_of, shared_block
from abcpass.sampling.problem import Problem
from abcpass.sampling.updates import Update

_MOST_CLOSING_STAGES, _LEAST_MEASURING_STAGES, _MOST_MEASURING_STAGES = 12, 2, 5
# Draws of all chains together in a closing stage and in the first two measuring ones. Learning
# needs more. Each further stage is three times as long.
_DRAWS, _DRAWS_FOR_LEARNING = (8, 16, 40), (16, 16, 64)
# So short a stage shows only gross disagreement between chains.
_AGREEING_RHAT = 1.3


@dataclass(frozen=True)
class Adaptive:
    """The default method. Overrides take effect when warm-up ends."""

    name: str = "pass"
    recipe: Recipe = field(default_factory=Recipe)
    overrides: Overrides = field(default_factory=Overrides)
    #: Whether hyperparameters may get a non-centred update too.
    interweaves: bool = False

    def updates(self, problem: Problem, tuning: Tuning, frozen: bool) -> list[Update]:
        updates = kernel.make_updates(problem, tuning, frozen)
        return updates + interweaving.make_updates(problem, tuning, frozen)

    def plan(self, context: WarmupContext, last: StageResult | None) -> Plan:
        if last is None or not last.tuning.stages:
            return self._start(context, Tuning() if last is None else last.tuning)
        problem, tuning = context.problem, last.tuning
        is_piloted = learned_names(problem) or context.options.checks
        if is_piloted and tuning.measuring < _LEAST_MEASURING_STAGES:
            last = self._run_pilots(context, last, self.recipe)

        draws, tuning = pooled(last.draws), last.tuning
        locations = {
            block.label: location.of_draws(block, draws, tuning.blocks[block.label].location)
            for block in blocks_of(problem)
        }
        has_closed_in = all(
            location.has_closed_in(tuning.blocks[label].location, own)
            for label, own in locations.items()
        )
        if tuning.measuring or has_closed_in or tuning.stages >= _MOST_CLOSING_STAGES:
            tuning = replace(tuning, measuring=tuning.measuring + 1)
        frozen = tuning.measuring > _MOST_MEASURING_STAGES or (
            tuning.measuring > _LEAST_MEASURING_STAGES
            and all(map(location.pilots_hold, locations.values()))
            and _chains_agree(problem, last.draws)
        )
        learned = () if tuning.learned is None else tuning.learned.blocks.values()
        if frozen and self.overrides.on_axes and any(own.turned.any() for own in learned):
            # Tuning by hand speaks of single parameters, so their lines must be their axes.
            on_axes = self._run_pilots(context, last, replace(self.recipe, turn=False)).tuning
            tuning, last = replace(tuning, learned=on_axes.learned), replace(last, tallies={})
        plan = _stage(context, tuning, locations, draws, last, frozen)
        plan = interweaving.added(context, plan, last) if self.interweaves else plan
        return self.overrides.applied(problem, plan) if frozen else plan

    def _start(self, context: WarmupContext, tuning: Tuning) -> Plan:
        problem, rng, chains = context.problem, context.rng, context.options.chains
        count, cloud, design = pilots_needed(problem, self.recipe, False), None, None
        if context.earlier_draws is not None:
            cloud = pooled(context.earlier_draws)
            states = [take(pooled(take(context.earlier_draws, [c])), -1) for c in range(chains)]
            if learned_names(problem):
                design, _ = pilots.around_draws(problem, tuning, context.earlier_draws, count, rng)
        elif learned_names(problem) and problem.model.plate is None:
            population, cloud = close_in(context, tuning.population)
            if population is not None:
                return Plan(Tuning(population=population))
            block = shared_block(problem)
            states = far_apart(block, cloud, chains)
            design = scatter(block, cloud, block.flatten(cloud), count, rng)
        else:
            states = [problem.draw_prior(rng) for _ in range(chains)]
            if learned_names(problem):
                cloud = design = problem.draw_priors(count, rng)

        tuning = Tuning()
        if design is not None and cloud is not None:
            pairs = context.simulate_twice(design)
            tuning = Tuning(learned=learn(problem, design, pairs, cloud, self.recipe, rng, False))
        locations = {
            block.label: location.of_prior(block, states[0])
            if cloud is None
            else location.of_draws(block, cloud, None)
            for block in blocks_of(problem)
        }
        return _stage(context, tuning, locations, cloud, StageResult(tuning, states, {}, {}), False)

    def _run_pilots(self, context: WarmupContext, last: StageResult, recipe: Recipe) -> StageResult:
        """Simulate around the draws, to learn statistics, find stray chains and see the fit."""
        problem, tuning, thorough = context.problem, last.tuning, last.tuning.measuring > 0
        count = pilots_needed(problem, recipe, thorough, context.options.ess)
        design, origins = pilots.around_draws(problem, tuning, last.draws, count, context.rng)
        pairs = context.simulate_twice(design)
        strays = pilots.stray_chains(problem, pairs, origins, len(last.states))
        if strays.any() and tuning.stages > 1:
            last, rows = pilots.with_copies(last, strays), ~strays[origins]
            design, pairs = take(design, rows), pairs[:, rows]
        tuning = replace(last.tuning, fit=pilots.measure_fit(problem, pairs))
        if learned_names(problem):
            draws = pooled(last.draws)
            learned = learn(problem, design, pairs, draws, recipe, context.rng, thorough)
            tuning = replace(tuning, learned=learned)
        hit_share = last.tallies.get(f"{SHARED}/hits", np.ones((1, 1))).mean(axis=(0, 1)).min()
        if thorough and hit_share < 0.1 and (misfit := pilots.describe_misfit(problem, tuning.fit)):
            raise SimulationError(
                f"the model cannot reach the observation: at the best values found, {misfit}. "
                "Check the priors' bounds, and the order and units of the statistics"
            )
        return replace(last, tuning=tuning)


def tunes_itself(method: Method) -> bool:
    """Whether it is ABC-PaSS with no tuning by hand."""
    if not isinstance(method, Adaptive):
        return False
    own = method.overrides
    return not (own.tolerance or own.width or own.scan or own.start)


def is_default(method: Method) -> bool:
    """Whether it also learns its statistics in the default way."""
    return isinstance(method, Adaptive) and tunes_itself(method) and method.recipe == Recipe()


def _stage(
    context: WarmupContext,
    tuning: Tuning,
    locations: dict[str, Location],
    draws: Arrays | None,
    last: StageResult,
    frozen: bool,
) -> Plan:
    """Tune every block for the stage that `tuning` counts. `draws` is a batch."""
    problem, blocks = context.problem, {}
    for block in blocks_of(problem):
        own, before = locations[block.label], last.tuning.blocks.get(block.label)
        centre, spread = location.window(block, tuning, own, draws)
        tolerances = tolerance.measure(context, block, tuning, own, last, frozen)
        tallies = effort.tallies_of(block, last.tallies)
        if frozen and before is not None and tallies:
            tolerances = effort.widened(block, tuning, tolerances, before.tolerances, tallies)
        tries = effort.tries(block, tuning.measuring, tolerances, before, tallies)
        blocks[block.label] = BlockTuning(own, centre, spread, tolerances, *tries)
    overrelaxed = kernel.tune_overrelaxation(problem, draws) if draws and tuning.measuring else {}
    tuning = replace(tuning, stages=tuning.stages + 1, blocks=blocks, overrelaxed=overrelaxed)

    counts = _DRAWS if tuning.learned is None else _DRAWS_FOR_LEARNING
    further = max(tuning.measuring - _LEAST_MEASURING_STAGES, 0)
    sweeps = max(2, -(-counts[tuning.measuring - further] // context.options.chains)) * 3**further
    return Plan(tuning, last.states, sweeps, frozen)


def _chains_agree(problem: Problem, draws: Arrays) -> bool:
    """Whether the global parameters have forgotten their starts."""
    names = set(draws) - {*problem.graph.per_unit, *problem.given}
    return not any((rhat(draws[name]) > _AGREEING_RHAT).any() for name in names)
