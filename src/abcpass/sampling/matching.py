"""How far a simulation's statistic is from the observed one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.model.priors import to_working_scale
from abcpass.sampling.blocks import Block, distances
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays

#: In sds of the noise, for a statistic whose expected value is known.
COMPENSATED_TOLERANCE = 0.6

# A tolerance c adds c²/3 to a statistic's variance. Shrinking each simulated statistic towards
# its expected value takes as much away.
_NOISE_KEPT = np.sqrt(1 - COMPENSATED_TOLERANCE**2 / 3)
# Further from the observation, in sds, the expected value is not trusted.
_TRUSTED = 4.0
# A simulation's precision may be about half or twice the observed one. With no such limit,
# vague simulations would explain a precise observation; a close one would only cost time.
_LOG_PRECISION_SLACK = 0.75

Measure = Callable[[NDArray, NDArray], NDArray]


def measurer(
    block: Block, state: Arrays, tuning: Arrays, rng: np.random.Generator, meter: Meter
) -> Measure:
    """A function that simulates items at some values, and returns a distance for each.

    Where `tuning` has a "slope" and an "intercept", they give the statistic's expected value.
    """
    observed = block.observe(state, tuning["pilot"])
    discrepancy = block.discrepancy(state, tuning["pilot"], rng, meter, observed)

    def plain(items: NDArray, values: NDArray) -> NDArray:
        return distances(discrepancy(items, values), tuning["noise"][items])

    def along_line(items: NDArray, values: NDArray) -> NDArray:
        line = tuning["intercept"] + tuning["slope"] * to_working_scale(block.prior(state), values)
        noise = tuning["noise"][items, 0]
        gaps = discrepancy(items, values)[:, 0]
        return _compensate(gaps / noise, (line - observed[items, 0]) / noise)

    def by_estimate(items: NDArray, values: NDArray) -> NDArray:
        gaps, (estimates, log_precisions) = discrepancy(items, values), observed[items].T
        per_error = np.exp(log_precisions / 2)
        lengths = _compensate(gaps[:, 0] * per_error, (values - estimates) * per_error)
        return np.fmax(lengths, np.abs(gaps[:, 1]) * (COMPENSATED_TOLERANCE / _LOG_PRECISION_SLACK))

    if isinstance(block.statistic, Estimator):
        return by_estimate
    return along_line if "slope" in tuning else plain


def _compensate(gaps: NDArray, expected: NDArray) -> NDArray:
    lengths = np.abs(_NOISE_KEPT * gaps + (1 - _NOISE_KEPT) * expected.clip(-_TRUSTED, _TRUSTED))
    return np.where(np.isnan(lengths), np.inf, lengths)
