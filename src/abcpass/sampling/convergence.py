"""When a run has gone on long enough."""

from __future__ import annotations

import numpy as np

from abcpass.results.diagnostics import GOOD_RHAT, ess_and_rhat
from abcpass.sampling.problem import Arrays, Problem

# Until these pass, the other units are not looked at.
_UNITS_LOOKED_AT = 300


def shortfall(problem: Problem, draws: Arrays, target: int, threads: int) -> tuple[float, Arrays]:
    """How many times as long the run needs to be, roughly; at most 1 once it has converged.

    It has when the global parameters and the median unit have the target ESS and a good R-hat.
    Then the second value holds every parameter's ESS and R-hat, stacked.
    """
    step = max(1, problem.units // _UNITS_LOOKED_AT)
    some = {
        name: values[..., ::step] if name in problem.model._per_unit else values
        for name, values in draws.items()
    }
    factor, figures = _judge(problem, some, target, threads)
    if factor <= 1 and step > 1:
        factor, figures = _judge(problem, draws, target, threads)
    return factor, figures if factor <= 1 else {}


def _judge(problem: Problem, draws: Arrays, target: int, threads: int) -> tuple[float, Arrays]:
    figures = {name: np.stack(ess_and_rhat(values, threads)) for name, values in draws.items()}
    for name in set(problem.model._integers) & set(draws):
        # The data may leave a whole number no choice. All chains then agree on it.
        is_certain, values = np.ptp(draws[name], axis=(0, 1)) == 0, figures[name]
        values[0] = np.where(is_certain, np.prod(draws[name].shape[:2]), values[0])
        values[1] = np.where(is_certain, 1, values[1])
    factor = 0.0
    for name, (ess, rhat) in figures.items():
        if name not in problem.given:
            # A parameter that never moved has no figures, and counts as the worst.
            ess, rhat = np.nan_to_num(ess, nan=1), np.nan_to_num(rhat, nan=9, posinf=9)
            if name in problem.model._per_unit:
                ess, rhat = np.median(ess), np.median(rhat)
            # R-hat is noisy, so it asks for small extensions only.
            by_rhat = min((np.max(rhat) - 1) / (GOOD_RHAT - 1), 1.15)
            factor = max(factor, target / np.min(ess), by_rhat)
    return float(factor), figures
