"""Tuning by hand: the checks on `tolerance`, `width`, `scan` and `start`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.sampling.general.lines import LINES
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import named, section

_STEP_IN_POSTERIOR_SDS = 1.5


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

    def applied(self, problem: Problem, tuning: Arrays) -> Arrays:
        """The entries that replace those of a finished warm-up."""
        changes: Arrays = {}
        groups = {name: [name] for name in problem.model._per_unit}
        for key, names in ({LINES: shared_names(problem.model)} | groups).items():
            space, own = Space(problem, names), section(tuning, key)
            if names and self.tolerance:
                changes |= self._tolerances(problem, space, key, own)
            if names and self.width:
                width = filled(space, self.width, _STEP_IN_POSTERIOR_SDS * own["spread"])
                changes |= named(key, width=np.where(space.integers, np.maximum(width, 1), width))
            if names and key == LINES and (self.scan or self.width):
                weights = filled(space, self.scan, 1)
                changes |= named(key, scan=weights / weights.sum())
        return changes

    def _tolerances(self, problem: Problem, space: Space, key: str, own: Arrays) -> Arrays:
        """A given statistic's is in its own units, and a learned one's in sds of its noise."""
        is_raw = space.mask([name for name in self.tolerance if name in problem.model.statistics])
        tolerance, noise = filled(space, self.tolerance, own["tolerance"]), own["noise"]
        dimensions = own.get("dimensions", np.full(space.size, noise.shape[1]))
        least = [row[:count].min() for row, count in zip(noise, dimensions, strict=True)]
        in_sds = tolerance / np.where(is_raw, least, 1) / np.sqrt((dimensions + 2) / 3)
        changes = named(key, tolerance=tolerance, noise=np.where(is_raw[:, None], 1, noise))
        for name, part in space.parts.items():
            if name in self.tolerance:
                changes |= named(name, manual_sds=in_sds[part], widening=np.ones(len(in_sds[part])))
        return changes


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
