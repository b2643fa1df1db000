"""Metropolised over-relaxation (Brown and Woch 1987; Neal 1998) of a hyperparameter.

Where the units say little, a hyperparameter follows them closely and both creep. Reflecting it in
its conditional mode takes a larger step than drawing it afresh. All is on the logit of the prior's
quantile.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, inner_quantile
from abcpass.sampling.batches import Arrays
from abcpass.sampling.meter import Meter
from abcpass.sampling.updates.slice import SliceUpdate

# Reflections alone would keep the distance from the mode.
_SHARE_DRAWN_AFRESH = 0.25
_LARGEST_LOGIT = 30.0


@dataclass(frozen=True)
class OverrelaxedUpdate:
    """The search for the mode starts at `centre` with steps of `spread`.

    It never looks at the current value, so a reflection is its own inverse.
    """

    fresh: SliceUpdate
    centre: float
    spread: float

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        name = self.fresh.name
        prior = self.fresh.problem.prior(name, state)

        def at(logit: float) -> Arrays:
            return {**state, name: inner_quantile(prior, 1 / (1 + math.exp(-logit)))}

        def log_density(logit: float) -> float:
            if abs(logit) >= _LARGEST_LOGIT:
                return -math.inf
            return float(self.fresh.log_likelihood(at(logit))) + _log_logistic(logit)

        mode = self._mode(log_density) if rng.random() > _SHARE_DRAWN_AFRESH else None
        if mode is None:
            return self.fresh(state, rng, meter)
        here = float(quantile_logits(prior, state[name]))
        accepted = -rng.standard_exponential() < log_density(2 * mode - here) - log_density(here)
        return at(2 * mode - here) if accepted else state, {}

    def _mode(self, log_density: Callable[[float], float]) -> float | None:
        """By two parabolas, or None where the density is not concave."""
        mode, step = self.centre, self.spread
        for _ in range(2):
            left, middle, right = (log_density(mode + side * step) for side in (-1, 0, 1))
            curvature = 2 * middle - left - right
            if not 0 < curvature < math.inf:
                return None
            mode, step = mode + step * (right - left) / (2 * curvature), step / math.sqrt(curvature)
        return mode


def _log_logistic(logit: float) -> float:
    """Any prior's density on this scale, up to a constant."""
    return -2 * math.log(math.cosh(logit / 2))


def quantile_logits(prior: Prior, values: NDArray) -> NDArray:
    quantiles = np.clip(prior.cdf(values), 1e-14, 1 - 1e-14)
    return np.log(quantiles / (1 - quantiles))
