"""How far a simulation's statistic is from the observed one."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.estimator import Estimator
from abcpass.model.priors import to_working_scale
from abcpass.sampling.blocks import Block, distances
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays

#: In sds of the noise, for statistics whose expected value is known: an estimate, and a sum over
#: many units, which is closer to normal.
ESTIMATE_TOLERANCE, SUM_TOLERANCE = 0.6, 0.9

# Further from the observation, in sds, the expected value is not trusted.
_TRUSTED = 4.0
# A simulation's precision may be about half or twice the observed one. With no such limit,
# vague simulations would explain a precise observation; a close one would only cost time.
_LOG_PRECISION_SLACK = 0.75
# The windows allow for heavy tails, which a normal conditional posterior does not have.
_NORMAL_WINDOWS = 0.85


class Match:
    """Call it with items and values: it simulates them, and returns a distance for each.

    Where `tuning` has a "slope" and an "intercept", they give the statistic's expected value.
    """

    def __init__(
        self, block: Block, state: Arrays, tuning: Arrays, rng: np.random.Generator, meter: Meter
    ):
        self._block, self._state, self._tuning = block, state, tuning
        self._observed = block.observe(state, tuning["pilot"])
        self._discrepancy = block.discrepancy(state, tuning["pilot"], rng, meter, self._observed)
        if isinstance(block.statistic, Estimator):
            self._estimates = self._observed[:, 0].copy()
            self._per_error = np.exp(self._observed[:, 1] / 2)

    def window(self) -> tuple[NDArray, NDArray]:
        """Where to propose: the posterior's centre and spread, at this state if that is known."""
        tuning = self._tuning
        centre, spread = tuning["centre"], tuning["spread"]
        if "slope" in tuning and tuning["noise"].item() < abs(tuning["slope"]) * spread.item():
            estimate = (self._observed[0] - tuning["intercept"]) / tuning["slope"]
            centre = estimate.clip(centre - _TRUSTED * spread, centre + _TRUSTED * spread)
            spread = _NORMAL_WINDOWS * tuning["noise"][0] / abs(tuning["slope"])
        return centre, spread

    def __call__(self, items: NDArray, values: NDArray) -> NDArray:
        gaps, tuning = self._discrepancy(items, values), self._tuning
        if isinstance(self._block.statistic, Estimator):
            scale = self._per_error[items]
            lengths = self._compensate(
                gaps[:, 0] * scale, (values - self._estimates[items]) * scale
            )
            unlike = np.abs(gaps[:, 1]) * (ESTIMATE_TOLERANCE / _LOG_PRECISION_SLACK)
            return np.fmax(lengths, unlike)
        if "slope" in tuning:
            position = to_working_scale(self._block.prior(self._state), values)
            expected = tuning["intercept"] + tuning["slope"] * position - self._observed.item()
            return self._compensate(
                gaps[:, 0] / tuning["noise"].item(), expected / tuning["noise"].item()
            )
        return distances(gaps, tuning["noise"][items])

    def _compensate(self, gaps: NDArray, expected: NDArray) -> NDArray:
        """A tolerance c adds c²/3 to a statistic's variance.

        Shrinking each simulated statistic towards its expected value takes as much away.
        """
        kept = np.sqrt(1 - min(self._tuning["tolerance"].min(), SUM_TOLERANCE) ** 2 / 3)
        lengths = np.abs(kept * gaps + (1 - kept) * expected.clip(-_TRUSTED, _TRUSTED))
        return np.where(np.isnan(lengths), np.inf, lengths)
