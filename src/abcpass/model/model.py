"""A model: priors, a simulator, and optionally a plate and statistics."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcpass.errors import InputError
from abcpass.model.priors import Prior

Simulator = Callable[[Mapping[str, Any], np.random.Generator], ArrayLike]
Statistic = Callable[[np.ndarray, Mapping[str, Any]], ArrayLike]


class Plate:
    """Units, such as loci or groups, that are independent given the other parameters.

    `units` is their number or their labels. Each unit has its own value of `parameters`. The
    simulator makes one unit's statistics, and finds that unit's index in `params[name]`.
    """

    def __init__(self, name: str, units: ArrayLike, parameters: Sequence[str]):
        self.name = name
        self.labels = np.arange(units) if isinstance(units, int | np.integer) else np.asarray(units)
        self.parameters = (parameters,) if isinstance(parameters, str) else tuple(parameters)
        if self.labels.ndim != 1 or not len(self.labels):
            raise InputError(f"the plate {name!r} needs at least one unit")
        if len(set(self.labels.tolist())) < len(self.labels):
            raise InputError(f"the units of the plate {name!r} need different labels")

    def __len__(self) -> int:
        return len(self.labels)


class Model:
    """What `abcpass.sample` needs to know about a simulator.

    priors: for each parameter a prior, a fixed number, or a function that returns a prior. Such
        a function's arguments name other parameters, the hyperparameters. These act through
        the prior alone: the simulator does not get them, and their updates simulate nothing.
    simulate: `simulate(params, rng)` returns the summary statistics.
    batched: every value in `params` has a leading batch axis, and `simulate` returns a row for
        each.
    plate: the model's independent units.
    statistics: for a parameter, `function(summaries, params)`, which turns rows of summary
        statistics into rows of that parameter's statistic. It may use the other parameters; its
        own entry in `params` is a pilot value, fixed at the end of warm-up. In a plated model a
        global parameter's statistic is summed over the units.
    nogil: the simulator is thread-safe and releases the GIL, so chains can share one process.
    """

    def __init__(
        self,
        priors: Mapping[str, Any],
        simulate: Simulator,
        *,
        batched: bool = False,
        plate: Plate | None = None,
        statistics: Mapping[str, Statistic] | None = None,
        nogil: bool = False,
    ):
        self.priors = dict(priors)
        self.simulate = simulate
        self.batched = batched
        self.plate = plate
        self.statistics = dict(statistics or {})
        self.nogil = nogil

        self._fixed: dict[str, Any] = {
            name: value for name, value in priors.items() if isinstance(value, Real)
        }
        self._parents = {
            name: () if isinstance(prior, Prior) else _arguments(name, prior)
            for name, prior in priors.items()
            if name not in self._fixed
        }
        self._free = _parents_first(self._parents, self._fixed)
        parents = {parent for names in self._parents.values() for parent in names}
        self._hyper = tuple(name for name in self._free if name in parents)
        self._simulated = tuple(name for name in self._free if name not in parents)
        self._per_unit = plate.parameters if plate is not None else ()

        if not self._free:
            raise InputError("the model has no parameter to infer")
        for name in (*self._per_unit, *self.statistics):
            if name not in self._simulated:
                raise InputError(
                    f"{name!r} is in the plate or has a statistic, so it must be one of the "
                    f"simulator's free parameters: {', '.join(self._simulated)}"
                )
        if plate is not None and plate.name in priors:
            raise InputError(f"the plate and a parameter are both named {plate.name!r}")

    def _prior(self, name: str, values: Mapping[str, Any]) -> Prior:
        """The prior of one parameter, given the values of its hyperparameters."""
        prior = self.priors[name]
        if isinstance(prior, Prior):
            return prior
        known = {**self._fixed, **values}
        return prior(**{parent: known[parent] for parent in self._parents[name]})


def _arguments(name: str, prior: Any) -> tuple[str, ...]:
    if not callable(prior):
        raise InputError(
            f"the prior of {name!r} is a {type(prior).__name__}; give a distribution, a number, "
            "or a function that returns a distribution"
        )
    arguments = inspect.signature(prior).parameters.values()
    return tuple(argument.name for argument in arguments if argument.default is argument.empty)


def _parents_first(parents: Mapping[str, tuple[str, ...]], fixed: Mapping) -> tuple[str, ...]:
    order: list[str] = []
    while len(order) < len(parents):
        known = {*order, *fixed}
        ready = [name for name in parents if name not in known and known >= set(parents[name])]
        if not ready:
            name = next(name for name in parents if name not in known)
            lacking = ", ".join(sorted(set(parents[name]) - known))
            raise InputError(
                f"the prior of {name!r} takes {lacking}, which has no prior or depends on it"
            )
        order += ready
    return tuple(order)
