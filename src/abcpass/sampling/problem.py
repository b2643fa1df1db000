"""A model with its observation: the one place where simulators are called."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import SimulationError
from abcpass.model.model import Model
from abcpass.model.priors import inner_quantile
from abcpass.sampling.meter import Meter

#: The values of the free parameters, by name. Tunings and tallies have the same type.
Arrays = dict[str, NDArray]


@dataclass(frozen=True, eq=False)
class Problem:
    """`observed` has one row for each unit, or a single row where there is no plate.

    `given` holds draws (chain, draw) of parameters that the chains replay instead of updating.
    """

    model: Model
    observed: NDArray
    given: Mapping[str, NDArray] = field(default_factory=dict)

    @property
    def units(self) -> int:
        return len(self.observed)

    def draw_prior(self, rng: np.random.Generator) -> Arrays:
        """One state from the prior."""
        state: Arrays = {name: rng.choice(draws.ravel()) for name, draws in self.given.items()}
        for name in self.model._free:
            if name not in state:
                prior = self.model._prior(name, state)
                shape = (self.units,) if name in self.model._per_unit else prior.shape
                state[name] = inner_quantile(prior, rng.random(shape))
        return state

    def rows(self, state: Arrays, units: NDArray) -> Arrays:
        """The state as a batch, with a row for each of these units."""
        model = self.model
        params = {
            name: value[units]
            if name in model._per_unit
            else np.full((len(units), *np.shape(value)), value)
            for name, value in {**model._fixed, **state}.items()
        }
        if model.plate is not None:
            params[model.plate.name] = units
        return params

    def simulate(self, params: Arrays, rng: np.random.Generator, meter: Meter) -> NDArray:
        """One row of summary statistics for each row of `params`."""
        model = self.model
        params = {name: value for name, value in params.items() if name not in model._hyper}
        count = len(next(iter(params.values())))
        meter.charge(count)
        if model.batched:
            summaries = np.asarray(model.simulate(params, rng))
        else:
            summaries = np.array(
                [
                    model.simulate({name: value[row] for name, value in params.items()}, rng)
                    for row in range(count)
                ]
            )
        if summaries.shape != (count, self.observed.shape[1]):
            raise SimulationError(
                f"the simulator returned shape {summaries.shape} for {count} simulations, but "
                f"the observation has {self.observed.shape[1]} statistics"
            )
        return summaries
