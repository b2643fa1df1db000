"""Over-relaxation of hyperparameters, for when the units say little about them.

A hyperparameter then follows the units closely, and both creep. Reflecting it in its conditional
mode takes a larger step than drawing it afresh. All is on the logit of the prior's quantile.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, inner_quantile
from abcpass.sampling.hyper import HyperUpdate, hyper_updates
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import Update

# Reflections alone would keep the distance from the mode.
_SHARE_DRAWN_AFRESH = 0.25
_LARGEST_LOGIT = 30.0


@dataclass(frozen=True)
class MirrorUpdate:
    """The search for the mode starts at `centre` with steps of `spread`, never at the value."""

    plain: HyperUpdate
    centre: float
    spread: float

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        name = self.plain.name
        prior = self.plain.problem.model._prior(name, state)

        def at(logit: float) -> Arrays:
            return {**state, name: inner_quantile(prior, 1 / (1 + math.exp(-logit)))}

        def log_density(logit: float) -> float:
            if abs(logit) >= _LARGEST_LOGIT:
                return -math.inf
            return float(self.plain.log_density(at(logit))) - 2 * math.log(math.cosh(logit / 2))

        mode = self._mode(log_density) if rng.random() > _SHARE_DRAWN_AFRESH else None
        if mode is None:
            return self.plain(state, rng, meter)
        here = float(_logit(prior, state[name]))
        accepted = -rng.standard_exponential() < log_density(2 * mode - here) - log_density(here)
        return at(2 * mode - here) if accepted else state, {}

    def _mode(self, log_density: Callable[[float], float]) -> float | None:
        """By two parabolas, or None where the density is not concave."""
        mode, step = self.centre, self.spread
        for _ in range(2):
            left, middle, right = (log_density(mode + side * step) for side in (-1, 0, 1))
            bend = 2 * middle - left - right
            if not 0 < bend < math.inf:
                return None
            mode, step = mode + step * (right - left) / (2 * bend), step / math.sqrt(bend)
        return mode


def _logit(prior: Prior, values: NDArray) -> NDArray:
    quantiles = np.clip(prior.cdf(values), 1e-14, 1 - 1e-14)
    return np.log(quantiles / (1 - quantiles))


def tune_mirrors(problem: Problem, draws: Arrays) -> Arrays:
    """For each hyperparameter that is one continuous number with a prior of its own."""
    model, tuning = problem.model, {}
    for name in model._hyper:
        if name not in problem.given and not model._parents[name] and draws[name].ndim == 2:
            prior = model._prior(name, {})
            if not prior.integer:
                logits = _logit(prior, draws[name])
                tuning[f"{name}/mirror"] = np.array([logits.mean(), logits.std()])
    return tuning


def mirror_updates(problem: Problem, tuning: Arrays) -> list[Update]:
    """The hyperparameters' updates, over-relaxed where they are tuned for it."""
    return [
        MirrorUpdate(update, *tuning[key].tolist())
        if isinstance(update, HyperUpdate) and (key := f"{update.name}/mirror") in tuning
        else update
        for update in hyper_updates(problem)
    ]
