"""Warm-up with a surrogate. It is one stage, and makes no sweep."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abcpass.sampling.adaptation.stages import Plan, StageResult, WarmupContext
from abcpass.sampling.adaptation.tuning import SurrogateTuning, Tuning
from abcpass.sampling.problem import Problem
from abcpass.sampling.surrogate.correction import check_curves, global_bias
from abcpass.sampling.surrogate.marginal import Marginal, expand
from abcpass.sampling.surrogate.mode import find_mode
from abcpass.sampling.surrogate.population import fit_population
from abcpass.sampling.surrogate.updates import ImportanceResampling, UnitGibbs
from abcpass.sampling.updates import Update

# An error of this sd in the log likelihood, across the posterior, can move it by about an sd.
# That is for up to four settings. With more, each adds its own small share to the variance.
_LARGEST_ERROR = 1.5


class WithSurrogate:
    """The method for a problem that has a surrogate."""

    name = "default"

    def plan(self, context: WarmupContext, last: StageResult | None) -> Plan:
        problem, chains = context.problem, context.options.chains
        if context.joint is not None and (own := context.joint.surrogate) is not None:
            # A shard replays the joint run's draws, so the joint run's corrections hold for it.
            own = replace(own, doubtful_units=np.full(problem.units, own.doubtful_units.all()))
            return Plan(Tuning(surrogate=own), [problem.draw_prior(context.rng)] * chains, 0, True)

        (mode,) = context.run(find_mode, [None])
        bias, is_biased = global_bias(problem, mode, context.run)
        expansion = replace(context.run(expand, [mode])[0], bias=bias)
        (curves,) = context.run(check_curves, [expansion])
        expansion = replace(expansion, calibration=curves.calibration)
        axes, points = problem.observed_curves.axes, np.zeros((1, 0))
        tuning = SurrogateTuning(expansion, is_biased, curves.units | curves.is_off)
        if axes.size:
            expansion, copula, ridges, points, error = context.run(
                fit_population, [(mode, expansion)]
            )[0]
            own_axes = axes.is_setting & ~axes.is_nuisance
            is_rough = own_axes & (error**2 > _LARGEST_ERROR**2 * max(own_axes.sum() / 4, 1))
            tuning = SurrogateTuning(
                expansion, is_biased | is_rough, tuning.doubtful_units, copula, ridges
            )
        states = [
            problem.draw_prior(context.rng) | axes.values(points[chain % len(points)])
            for chain in range(chains)
        ]
        return Plan(Tuning(surrogate=tuning), states, frozen=True)

    def updates(self, problem: Problem, tuning: Tuning, frozen: bool) -> list[Update]:
        own = tuning.surrogate
        assert own is not None
        marginal = Marginal(problem.observed_curves, own.expansion)
        if own.copula is None or own.ridges is None or problem.given:
            return [UnitGibbs(marginal)]
        return [ImportanceResampling(marginal, own.copula, own.ridges), UnitGibbs(marginal)]
