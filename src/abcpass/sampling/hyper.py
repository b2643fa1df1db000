"""The update of a hyperparameter, which needs no simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abcpass.model.priors import inner_quantile
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import Update

_MOST_SHRINKS = 60


@dataclass(frozen=True)
class HyperUpdate:
    """Slice sampling (Neal 2003) on the prior's quantile scale, where it needs no step size."""

    problem: Problem
    name: str

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        for index in np.ndindex(np.shape(state[self.name])):
            state = self._slice(state, index, rng)
        return state, {}

    def log_density(self, state: Arrays) -> float:
        model = self.problem.model
        children = (child for child, parents in model._parents.items() if self.name in parents)
        return sum(model._prior(child, state).logpdf(state[child]).sum() for child in children)

    def _slice(self, state: Arrays, index: tuple[int, ...], rng: np.random.Generator) -> Arrays:
        prior, current = self.problem.model._prior(self.name, state), state[self.name]
        here = prior.cdf(current)[index]
        if prior.integer:
            here -= rng.random() * np.exp(prior.logpdf(current))[index]
        level = self.log_density(state) - rng.standard_exponential()
        low, high = 0.0, 1.0
        for _ in range(_MOST_SHRINKS):
            quantile = rng.uniform(low, high)
            value = np.array(current, float)
            value[index] = inner_quantile(prior, np.full(value.shape, quantile))[index]
            if self.log_density({**state, self.name: value}) > level:
                return {**state, self.name: value}
            low, high = (quantile, high) if quantile < here else (low, quantile)
        return state


def hyper_updates(problem: Problem) -> list[Update]:
    """One update for each hyperparameter that is not replayed."""
    names = (name for name in problem.model._hyper if name not in problem.given)
    return [HyperUpdate(problem, name) for name in names]
