"""When a run has gone on long enough."""

from __future__ import annotations

import math

import numpy as np

from abcpass.results.diagnostics import GOOD_RHAT, diagnose, ess_and_rhat
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block
from abcpass.sampling.problem import Problem

#: Chains that are apart after fewer sweeps may only be slow.
SWEEPS_TO_SEE_MODES = 500

# Until these pass, the other units are not looked at.
_UNITS_LOOKED_AT = 300
_WELL_MIXED_ESS = 30


def shortfall(problem: Problem, draws: Arrays, target: int, threads: int) -> tuple[float, Arrays]:
    """How many times as long the run needs to be, roughly; at most 1 once it has converged.

    It has when the global parameters have the target bulk and tail ESS, the median unit has the
    target bulk ESS, and their R-hats are good. Then the second value holds every parameter's
    diagnostics.
    """
    step, per_unit = max(1, problem.units // _UNITS_LOOKED_AT), problem.graph.per_unit
    some = {name: v[:, :, ::step] if name in per_unit else v for name, v in draws.items()}
    factor, figures = _judge(problem, some, target, threads)
    if factor <= 1 and step > 1:
        factor, figures = _judge(problem, draws, target, threads)
    return factor, figures if factor <= 1 else {}


def _judge(problem: Problem, draws: Arrays, target: int, threads: int) -> tuple[float, Arrays]:
    figures = {name: diagnose(v, threads) for name, v in draws.items() if name not in problem.given}
    for name in set(problem.graph.integers) & set(figures):
        # The data may leave a whole number no choice. All chains then agree on it.
        is_certain, total = np.ptp(draws[name], axis=(0, 1)) == 0, math.prod(draws[name].shape[:2])
        for row, ideal in enumerate((total, 1, total)):
            figures[name][row] = np.where(is_certain, ideal, figures[name][row])
    factor = 0.0
    for name, (bulk, rhat, tail) in figures.items():
        # A parameter that never moved has no figures, and counts as the worst.
        ess, rhat = np.nan_to_num(bulk, nan=1), np.nan_to_num(rhat, nan=9, posinf=9)
        if name in problem.graph.per_unit:
            ess, rhat = np.median(ess, axis=0), np.median(rhat, axis=0)
        else:
            ess = np.fmin(ess, tail)
        # R-hat is noisy, so it asks for small extensions only.
        by_rhat = min((np.max(rhat) - 1) / (GOOD_RHAT - 1), 1.15)
        factor = max(factor, target / np.min(ess), by_rhat)
    return float(factor), figures


def split_labels(problem: Problem, draws: Arrays) -> list[str]:
    """Where two chains each mix well and their central 98% do not meet: more sweeps cannot help."""
    others = (*problem.graph.per_unit, *problem.given)
    block = Block(problem, [name for name in problem.graph.free if name not in others])
    if not block.names:
        return []
    x = block.flatten(draws)
    low, high = np.quantile(x, [0.01, 0.99], axis=1)
    found = []
    for column in np.flatnonzero(high.min(axis=0) < low.max(axis=0)):
        chains = (high[:, column].argmin(), low[:, column].argmax())
        if all(ess_and_rhat(x[chain, None, :, column])[0] > _WELL_MIXED_ESS for chain in chains):
            found.append(block.labels[column])
    return found
