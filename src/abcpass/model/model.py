"""A model: priors, a simulator, and optionally a plate and statistics."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcpass.errors import InputError
from abcpass.model.estimator import Estimator
from abcpass.model.frozen import as_prior
from abcpass.model.priors import Prior, inner_quantile

Simulator = Callable[[Mapping[str, Any], np.random.Generator], Any]
Statistic = Callable[[np.ndarray, Mapping[str, Any]], ArrayLike]


class Plate:
    """Units, such as loci or groups, that are independent given the other parameters.

    `units` is their number or their labels. Each unit has its own value of `parameters`. The
    simulator makes one unit's statistics, and finds that unit's index in `params[name]`.
    """

    def __init__(self, name: str, units: ArrayLike, parameters: Sequence[str] = ()):
        self.name = name
        self.labels = np.arange(units) if isinstance(units, int | np.integer) else np.asarray(units)
        self.parameters = _names(parameters)
        if self.labels.ndim != 1 or not len(self.labels):
            raise InputError(f"the plate {name!r} needs at least one unit")
        if len(set(self.labels.tolist())) < len(self.labels):
            raise InputError(f"the units of the plate {name!r} need different labels")

    def __len__(self) -> int:
        return len(self.labels)


class Model:
    """What `abcpass.sample` needs to know about a simulator.

    priors: for each parameter a prior, a frozen SciPy distribution, a fixed number or array, or
        a function that returns a distribution. Such a function's arguments name other
        parameters, the hyperparameters. These act through the prior alone: the simulator does
        not get them, and their updates simulate nothing.
    simulate: `simulate(params, rng)` returns the summary statistics.
    batched: every value in `params` has a leading batch axis, and `simulate` returns a row for
        each.
    plate: the model's independent units.
    statistics: for a parameter, the positions or names of the summary statistics that inform it,
        or `function(summaries, params)`, which turns rows of summary statistics into rows of
        that parameter's statistic. It may use the other parameters; its own entry in `params`
        is a pilot value, fixed at the end of warm-up. A vector parameter takes a statistic for
        each element. In a plated model a global parameter's statistic is summed over the units.
        Parameters that are not listed get a learned statistic.
    constraint: `constraint(params)` says whether these values are allowed. It gets what the
        simulator gets.
    also_simulated: hyperparameters that the simulator needs too.
    nogil: the simulator is thread-safe and releases the GIL, so chains can share one process.
    """

    def __init__(
        self,
        priors: Mapping[str, Any],
        simulate: Simulator,
        *,
        batched: bool = False,
        plate: Plate | None = None,
        statistics: Mapping[str, Statistic | Sequence | str | int] | None = None,
        constraint: Callable[[Mapping[str, Any]], Any] | None = None,
        also_simulated: Sequence[str] = (),
        nogil: bool = False,
    ):
        _check_kinds(priors, simulate, plate, statistics, constraint)
        self.priors = {name: as_prior(prior) or prior for name, prior in priors.items()}
        self.simulate = simulate
        self.batched = batched
        self.plate = plate
        self.statistics: dict[str, Any] = dict(statistics or {})
        self.constraint = constraint
        self.also_simulated = _names(also_simulated)
        self.nogil = nogil

        self._fixed: dict[str, Any] = {
            name: _fixed_value(name, value)
            for name, value in self.priors.items()
            if not isinstance(value, Prior) and not callable(value)
        }
        self._parents = {
            name: () if isinstance(prior, Prior) else _arguments(name, prior)
            for name, prior in self.priors.items()
            if name not in self._fixed
        }
        self._free = _parents_first(self._parents, self._fixed)
        parents = {parent for names in self._parents.values() for parent in names}
        hidden = parents - set(self.also_simulated)
        self._hyper = tuple(name for name in self._free if name in hidden)
        self._simulated = tuple(name for name in self._free if name not in hidden)
        self._per_unit = plate.parameters if plate is not None else ()

        #: Each free parameter's prior with its hyperparameters at their medians.
        self._typical: dict[str, Prior] = {}
        medians: dict[str, Any] = {}
        for name in self._free:
            prior = self._typical[name] = self._prior(name, medians)
            medians[name] = inner_quantile(prior, np.full(prior.shape, 0.5))
        self._integers = tuple(name for name in self._free if self._typical[name].integer)
        self._check_roles(parents)

    def _check_roles(self, parents: set[str]) -> None:
        if not self._free:
            raise InputError("the model has no parameter to infer")
        for name in self.also_simulated:
            if name not in self.priors:
                raise InputError(f"also_simulated names {name!r}, which has no prior")
        for name in (*self._per_unit, *self.statistics):
            if name not in self._simulated:
                raise InputError(
                    f"{name!r} is in the plate or has a statistic, so it must be one of the "
                    f"simulator's free parameters: {', '.join(self._simulated)}"
                )
        for name, statistic in self.statistics.items():
            if isinstance(statistic, Estimator) and name not in self._per_unit:
                raise InputError(f"an Estimator serves a parameter of the plate, not {name!r}")
        for name in self._per_unit:
            if self._typical[name].shape or name in parents:
                raise InputError(
                    f"{name!r} is in the plate, so it is one number a unit, with the same prior "
                    "in every unit, and no other prior may depend on it"
                )
        if self.plate is not None and self.plate.name in self.priors:
            raise InputError(f"the plate and a parameter are both named {self.plate.name!r}")

    def _prior(self, name: str, values: Mapping[str, Any]) -> Prior:
        """The prior of one parameter, given the values of its hyperparameters."""
        function = self.priors[name]
        if isinstance(function, Prior):
            return function
        known = {**self._fixed, **values}
        arguments = {parent: known[parent] for parent in self._parents[name]}
        try:
            made = function(**arguments)
            prior = as_prior(made)
        except InputError as error:
            at = ", ".join(f"{parent}={value}" for parent, value in arguments.items())
            raise InputError(f"the prior of {name!r} at {at}: {error}") from error
        if prior is None:
            raise InputError(
                f"the prior of {name!r} must return a distribution, not a {type(made).__name__}"
            )
        return prior

    def _is_hierarchical(self, name: str) -> bool:
        return any(parent not in self._fixed for parent in self._parents[name])

    def _children(self, name: str) -> list[str]:
        return [child for child, parents in self._parents.items() if name in parents]


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_kinds(priors: Any, simulate: Any, plate: Any, statistics: Any, constraint: Any) -> None:
    for what, value, fits, wanted in (
        ("priors", priors, isinstance(priors, Mapping), "a mapping from names to priors"),
        ("simulate", simulate, callable(simulate), "a function of (params, rng)"),
        ("plate", plate, isinstance(plate, Plate | None), "an abcpass.Plate"),
        ("statistics", statistics, isinstance(statistics, Mapping | None), "a mapping by name"),
        ("constraint", constraint, constraint is None or callable(constraint), "a function"),
    ):
        if not fits:
            raise InputError(f"{what} is {wanted}, not a {type(value).__name__}")
    for name in (*priors, *([plate.name] if plate is not None else [])):
        # Results use these for their own dimensions, and "/" for their groups.
        if not isinstance(name, str) or not name or "/" in name or name in ("chain", "draw"):
            raise InputError(
                f"{name!r} cannot be a name: it must be text without '/', and not 'chain' or 'draw'"
            )


def _fixed_value(name: str, value: Any) -> Any:
    numbers = np.array(value if isinstance(value, Real | np.ndarray | list | np.generic) else "")
    if numbers.dtype.kind not in "biuf" or not np.isfinite(numbers).all():
        raise InputError(
            f"the prior of {name!r} is {value!r}; give a distribution of single numbers, such as "
            "abcpass.Uniform(0, 1) or scipy.stats.gamma(2), a fixed number or array, or a function "
            "that returns a distribution"
        )
    return numbers if numbers.ndim else value


def _arguments(name: str, prior: Any) -> tuple[str, ...]:
    if hasattr(prior, "freeze"):
        raise InputError(f"the prior of {name!r} needs its arguments, as in scipy.stats.norm(0, 1)")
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
