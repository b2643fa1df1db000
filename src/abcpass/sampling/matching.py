"""How far a simulation's statistic is from the observed one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.sampling.blocks import Block, distances
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays

#: In standard errors of the observed estimate.
ESTIMATOR_TOLERANCE = 0.5

# A simulation's precision may be about half or twice the observed one. With no such limit,
# vague simulations would explain a precise observation; a close one would only cost time.
_LOG_PRECISION_SLACK = 0.75
# A tolerance c adds c²/3 to the variance of an estimate. Shrinking each simulated estimate
# towards the value that it was simulated at takes as much away.
_NOISE_KEPT = np.sqrt(1 - ESTIMATOR_TOLERANCE**2 / 3)
# Further out, an estimate need not follow its parameter.
_TRUSTED_ERRORS = 4.0


def measurer(
    block: Block, state: Arrays, tuning: Arrays, rng: np.random.Generator, meter: Meter
) -> Callable[[NDArray, NDArray], NDArray]:
    """A function that simulates items at some values, and returns a distance for each."""
    observed = block.observe(state, tuning["pilot"])
    discrepancy = block.discrepancy(state, tuning["pilot"], rng, meter, observed)
    if not isinstance(block.statistic, Estimator):
        return lambda items, values: distances(discrepancy(items, values), tuning["noise"][items])
    estimates, per_error = observed[:, 0], np.exp(observed[:, 1] / 2)

    def measure(items: NDArray, values: NDArray) -> NDArray:
        gaps, scales = discrepancy(items, values), per_error[items]
        expected = np.clip((values - estimates[items]) * scales, -_TRUSTED_ERRORS, _TRUSTED_ERRORS)
        miss = np.abs(_NOISE_KEPT * scales * gaps[:, 0] + (1 - _NOISE_KEPT) * expected)
        lengths = np.maximum(
            miss, np.abs(gaps[:, 1]) * (ESTIMATOR_TOLERANCE / _LOG_PRECISION_SLACK)
        )
        return np.where(np.isnan(lengths), np.inf, lengths)

    return measure
