"""Several parameters as one vector, each element on its working scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.model.model import Model
from abcpass.model.priors import LogUniform, Uniform, inner_quantile, to_working_scale
from abcpass.sampling.general.batches import count_of, take
from abcpass.sampling.problem import Arrays, Problem


def shared_names(model: Model) -> list[str]:
    """The simulator's free parameters outside the plate."""
    return [name for name in model._simulated if name not in model._per_unit]


def log_densities(model: Model, name: str, state: Arrays, batch: Arrays) -> NDArray:
    """One parameter's log prior, by (state, element). What `batch` lacks comes from `state`."""
    count = count_of(batch)
    if any(parent in batch for parent in model._parents[name]):
        states = (state | take(batch, row) for row in range(count))
        values = np.array([model._prior(name, own).logpdf(own[name]) for own in states])
    else:
        values = model._prior(name, state).logpdf(batch[name])
    return np.reshape(values, (count, -1))


class Space:
    """`cells` gives each coordinate's parameter and its place in that parameter, flattened."""

    def __init__(self, problem: Problem, names: Sequence[str]):
        model = self.model = problem.model
        self.names = list(names)
        self.shapes = {
            name: (problem.units,) if name in model._per_unit else model._typical[name].shape
            for name in names
        }
        self.cells: list[tuple[str, int]] = []
        self.labels: list[str] = []
        self.parts: dict[str, slice] = {}
        for name, shape in self.shapes.items():
            first = len(self.cells)
            for place, index in enumerate(np.ndindex(shape)):
                self.cells.append((name, place))
                self.labels.append(f"{name}[{','.join(map(str, index))}]" if index else name)
            self.parts[name] = slice(first, len(self.cells))
        self.size = len(self.cells)
        self._layout = [
            (name, part, self.shapes[name], model._typical[name].log_scale)
            for name, part in self.parts.items()
        ]
        self.integers = self.mask(model._integers)

        # Priors that are flat on the working scale need only their bounds.
        self._lows, self._highs = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        children = [child for name in names for child in model._children(name)]
        self._curved = list(dict.fromkeys([*names, *children]))
        for name, part in self.parts.items():
            prior: Any = model.priors[name]
            if type(prior) in (Uniform, LogUniform):
                for bounds, bound in ((self._lows, prior.low), (self._highs, prior.high)):
                    bounds[part] = self._spread_out(name, to_working_scale(prior, bound))
                self._curved.remove(name)
        self.is_flat = not self._curved

    def _spread_out(self, name: str, values: NDArray) -> NDArray:
        return np.broadcast_to(values, self.shapes[name]).ravel()

    def mask(self, names: Sequence[str]) -> NDArray[np.bool_]:
        """Which coordinates belong to these parameters."""
        return np.array([name in names for name, _ in self.cells], bool)

    def flatten(self, values: Arrays) -> NDArray:
        """A state or a batch as coordinates, along the last axis."""
        columns = []
        for name, _, shape, is_log in self._layout:
            own = np.log(values[name]) if is_log else np.asarray(values[name], float)
            is_flat = len(shape) == 1
            columns.append(own if is_flat else own.reshape(*own.shape[: own.ndim - len(shape)], -1))
        return columns[0] if len(columns) == 1 else np.concatenate(columns, axis=-1)

    def unflatten(self, x: NDArray) -> Arrays:
        """The inverse of `flatten`."""
        values = {}
        for name, part, shape, is_log in self._layout:
            own = x[..., part if shape else part.start]
            if is_log:
                own = np.asarray(np.exp(np.minimum(own, 700)))
            values[name] = own if len(shape) < 2 else own.reshape(x.shape[:-1] + shape)
        return values

    def out_of_bounds(self, x: NDArray) -> NDArray[np.bool_]:
        """Of the priors that are flat on the working scale, element by element."""
        return (x < self._lows) | (x > self._highs)

    def log_prior(self, state: Arrays, x: NDArray) -> NDArray:
        """For rows of coordinates, given the rest of the state, up to a constant."""
        total = np.where(self.out_of_bounds(x).any(axis=1), -np.inf, 0.0)
        batch = self.unflatten(x) if self._curved else {}
        # Parents come first, so a prior is never made from values that are impossible.
        for name in sorted(self._curved, key=self.model._free.index):
            rows = np.flatnonzero(total > -np.inf)
            if len(rows):
                own = batch if len(rows) == len(x) else take(batch, rows)
                total[rows] += log_densities(self.model, name, state, own).sum(axis=1)
                if name in self.parts and self.model._typical[name].log_scale:
                    total[rows] += x[rows, self.parts[name]].sum(axis=1)
        return total

    def prior_sds(self, state: Arrays) -> NDArray:
        """From the central 68%, which every prior has."""
        sds = np.empty(self.size)
        for name, part in self.parts.items():
            prior = self.model._prior(name, state)
            low, high = (to_working_scale(prior, inner_quantile(prior, u)) for u in (0.16, 0.84))
            sds[part] = self._spread_out(name, (high - low) / 2)
        return np.maximum(sds, np.where(self.integers, 0.5, 1e-150))

    def moved(self, batch: Arrays, x: NDArray) -> Arrays:
        """The batch with these coordinates, but for those that the prior rules out."""
        batch = dict(batch)
        for name, values in self.unflatten(np.where(self.integers, np.round(x), x)).items():
            own = {parent: batch[parent] for parent in self.model._parents[name] if parent in batch}
            possible = log_densities(self.model, name, {}, own | {name: values}) > -np.inf
            batch[name] = np.where(possible.reshape(values.shape), values, batch[name])
        return batch
