"""Tuning by hand: `tolerance`, `width`, `scan` and `start`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.sampling.adaptation import tolerance
from abcpass.sampling.adaptation.stages import Plan
from abcpass.sampling.adaptation.tuning import BlockTuning, Tolerances
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, blocks_of, shared_block
from abcpass.sampling.problem import Problem

_STEP_IN_POSTERIOR_SDS = 1.5


@dataclass(frozen=True)
class Overrides:
    """By parameter, each value in its parameter's shape. What is absent is tuned by warm-up."""

    tolerance: Arrays = field(default_factory=dict)
    width: Arrays = field(default_factory=dict)
    scan: Arrays = field(default_factory=dict)
    start: Arrays = field(default_factory=dict)
    #: Whether any of these speaks of single parameters, so that updates must follow the axes.
    on_axes: bool = False

    @classmethod
    def checked(
        cls, problem: Problem, tolerance: Any, width: Any, scan: Any, start: Any
    ) -> Overrides:
        graph = problem.graph
        overrides = cls(
            _by_name(problem, "tolerance", tolerance, graph.simulated, "0 or more"),
            _by_name(problem, "width", width, graph.simulated, "above 0"),
            _by_name(problem, "scan", scan, shared_block(problem).names, "above 0"),
            _by_name(problem, "start", start, graph.free, "finite"),
            isinstance(tolerance, Mapping) or width is not None or scan is not None,
        )
        if overrides.start:
            _check_start(problem, overrides.start)
        return overrides

    def applied(self, problem: Problem, plan: Plan) -> Plan:
        """To the plan that ends warm-up."""
        tuning = plan.tuning
        blocks = {b.label: self._for_block(b, tuning.blocks[b.label]) for b in blocks_of(problem)}
        states = plan.states
        if self.start:
            states = [{name: _own(problem, name, v) for name, v in self.start.items()}] * len(
                states
            )
        return replace(plan, tuning=replace(tuning, blocks=blocks), states=states)

    def _for_block(self, block: Block, own: BlockTuning) -> BlockTuning:
        if self.tolerance:
            own = replace(own, tolerances=self._tolerances(block, own.tolerances))
        if self.width:
            own = replace(own, widths=self.widths(block, _STEP_IN_POSTERIOR_SDS * own.spread.T))
        if (self.scan or self.width) and not block.by_unit:
            weights = _filled(block, self.scan, 1)[0]
            own = replace(own, scan=weights / weights.sum())
        return own

    def widths(self, block: Block, defaults: NDArray) -> NDArray:
        """A random walk's steps, by (item, coordinate)."""
        widths = _filled(block, self.width, defaults)
        return np.where(block.integers, np.maximum(widths, 1), widths)

    def _tolerances(self, block: Block, own: Tolerances) -> Tolerances:
        """A given statistic's is in its own units, and any other's in sds of its noise."""
        is_set = block.mask(list(self.tolerance))
        is_raw = is_set & block.mask(list(block.problem.model.statistics))
        radius = _filled(block, self.tolerance, own.radius.T).T
        is_used = np.arange(own.noise.shape[2]) < own.dimensions[:, None, None]
        least = np.where(is_used, own.noise, np.inf).min(axis=2)
        sds = radius / np.where(is_raw[:, None], least, 1)
        sds /= tolerance.ball_radius(own.dimensions)[:, None]
        # It is then the distance that the user asked for. Only an Estimator's stays corrected.
        is_estimator = [tolerance.is_estimator(block, line) for line in range(block.dimension)]
        excess = is_estimator * np.minimum(sds.min(axis=1), tolerance.SUM) ** 2 / 3
        return replace(
            own,
            noise=np.where(is_raw[:, None, None], 1, own.noise),
            radius=radius,
            widening=np.where(is_set[:, None], 1, own.widening),
            excess=np.where(is_set, excess, own.excess),
            manual_sds=is_set * sds.max(axis=1),
        )


def _own(problem: Problem, name: str, values: NDArray) -> NDArray:
    """Those of the problem's units, where it has only some."""
    return values[problem.indices] if name in problem.graph.per_unit else values


def _filled(block: Block, given: Arrays, defaults: Any) -> NDArray:
    """By (item, coordinate)."""
    values = np.full((block.size, block.dimension), defaults, float)
    for name, part in block.parts.items():
        if name in given:
            own = _own(block.problem, name, given[name])
            # A Dirichlet's last share has no coordinate.
            own = own[..., : len(block.joint[name].centre)] if name in block.joint else own
            values[:, part] = own.reshape(block.size, -1)
    return values


def _by_name(problem: Problem, what: str, given: Any, names: Sequence[str], rule: str) -> Arrays:
    """A single number stands for every parameter."""
    if given is None:
        return {}
    values = {}
    for name, value in (
        given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    ).items():
        if name not in names:
            raise InputError(f"{what} names {name!r}, but it applies to {', '.join(names)}")
        shape = problem.shape(name)
        try:
            own = values[name] = np.array(np.broadcast_to(np.asarray(value, float), shape))
        except (TypeError, ValueError):
            raise InputError(
                f"the {what} of {name!r} is a number or has the shape {shape}, not {value!r}"
            ) from None
        fits = {"0 or more": own >= 0, "above 0": own > 0, "finite": True}[rule]
        if not (np.isfinite(own) & fits).all():
            raise InputError(f"the {what} of {name!r} must be {rule}, not {value!r}")
    return values


def _check_start(problem: Problem, start: Arrays) -> None:
    if lacking := [name for name in problem.graph.free if name not in start]:
        raise InputError(f"start has no value for {', '.join(lacking)}")
    for name in problem.graph.free:
        if not np.isfinite(problem.prior(name, start).logpdf(start[name])).all():
            raise InputError(f"the start of {name!r} is outside its prior")
    if not problem.allows(start).all():
        raise InputError("the start does not meet the constraint")
