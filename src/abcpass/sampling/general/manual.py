"""Tuning by hand: the checks on `tolerance`, `width`, `scan` and `start`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.problem import Arrays, Problem


@dataclass(frozen=True)
class Manual:
    """By parameter, each value in its parameter's shape. What is absent is tuned by warm-up."""

    tolerance: Arrays = field(default_factory=dict)
    width: Arrays = field(default_factory=dict)
    scan: Arrays = field(default_factory=dict)
    start: Arrays = field(default_factory=dict)
    #: Whether any of these speaks of single parameters, so that updates must follow the axes.
    on_axes: bool = False

    @classmethod
    def check(cls, problem: Problem, tolerance: Any, width: Any, scan: Any, start: Any) -> Manual:
        model = problem.model
        manual = cls(
            _by_name(problem, "tolerance", tolerance, model._simulated, "0 or more"),
            _by_name(problem, "width", width, model._simulated, "above 0"),
            _by_name(problem, "scan", scan, shared_names(model), "above 0"),
            _by_name(problem, "start", start, model._free, "finite"),
            isinstance(tolerance, Mapping) or width is not None or scan is not None,
        )
        if manual.start:
            _check_start(problem, manual.start)
        return manual


def filled(space: Space, given: Arrays, defaults: Any) -> NDArray:
    """A value for each coordinate."""
    values = np.full(space.size, defaults, float)
    for name, part in space.parts.items():
        if name in given:
            values[part] = given[name].ravel()
    return values


def _by_name(problem: Problem, what: str, given: Any, names: Any, rule: str) -> Arrays:
    """A single number stands for every parameter."""
    if given is None:
        return {}
    shapes, values = Space(problem, names).shapes, {}
    for name, value in (
        given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    ).items():
        if name not in shapes:
            raise InputError(f"{what} names {name!r}, but it applies to {', '.join(names)}")
        try:
            own = values[name] = np.array(np.broadcast_to(np.asarray(value, float), shapes[name]))
        except (TypeError, ValueError):
            raise InputError(
                f"the {what} of {name!r} is a number or has the shape {shapes[name]}, not {value!r}"
            ) from None
        fits = {"0 or more": own >= 0, "above 0": own > 0, "finite": True}[rule]
        if not (np.isfinite(own) & fits).all():
            raise InputError(f"the {what} of {name!r} must be {rule}, not {value!r}")
    return values


def _check_start(problem: Problem, start: Arrays) -> None:
    model = problem.model
    if lacking := [name for name in model._free if name not in start]:
        raise InputError(f"start has no value for {', '.join(lacking)}")
    for name in model._free:
        if not np.isfinite(model._prior(name, start).logpdf(start[name])).all():
            raise InputError(f"the start of {name!r} is outside its prior")
    if not problem.caller.allows(problem.rows(start, np.arange(problem.units))).all():
        raise InputError("the start does not meet the constraint")
