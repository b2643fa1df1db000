"""A model with its observation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.model.model import Model, Statistic
from abcpass.model.priors import inner_quantile
from abcpass.sampling.calls import Caller
from abcpass.sampling.meter import Meter

#: The values of the free parameters, by name. Tunings and tallies have the same type.
Arrays = dict[str, NDArray]

_MOST_PRIOR_DRAWS = 100_000


@dataclass(frozen=True, eq=False)
class Problem:
    """`observed` has one row for each unit, or a single row where there is no plate.

    `given` holds draws (chain, draw) of parameters that the chains replay instead of updating.
    `names` are those of the summary statistics, if they have any. `on_error` is "raise" or
    "reject", or None for a simulator of our own, whose numbers need no checking. With `blocks`,
    only these parameters get blocks, and with these statistics instead of the model's.
    """

    model: Model
    observed: NDArray
    given: Mapping[str, NDArray] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    on_error: str | None = None
    blocks: Mapping[str, Statistic] | None = None

    @property
    def units(self) -> int:
        return len(self.observed)

    @cached_property
    def caller(self) -> Caller:
        return Caller(self.model, self.observed.shape[1], self.names, self.on_error)

    def draw_prior(self, rng: np.random.Generator) -> Arrays:
        """One state from the prior, within the model's constraint."""
        state = self._draw_freely(rng)
        if self.model.constraint is None:
            return state
        for _ in range(_MOST_PRIOR_DRAWS):
            # Units are independent, so each may be drawn again by itself.
            allowed = self.caller.allows(self.rows(state, np.arange(self.units)))
            if allowed.all():
                return state
            if self.model._per_unit and allowed.any() and rng.random() > 0.01:
                for name in self.model._per_unit:
                    fresh = inner_quantile(self.model._prior(name, state), rng.random(self.units))
                    state[name] = np.where(allowed, state[name], fresh)
            else:
                state = self._draw_freely(rng)
        raise InputError(
            f"none of {_MOST_PRIOR_DRAWS:,} draws from the priors meets the constraint. If it is "
            "right, build it into the parameters, such as by using differences of ordered values"
        )

    def _draw_freely(self, rng: np.random.Generator) -> Arrays:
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
        """One row of summary statistics for each row of `params`.

        A row that the constraint forbids, or that failed and counts as a rejection, is NaN.
        """
        return self.caller.many(params, rng, meter)
