"""The statistics by which updates judge a simulation: given by the user, or learned."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from math import hypot, inf, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.model.model import Statistic
from abcpass.sampling.general.batches import count_of, rows_of
from abcpass.sampling.general.space import Space
from abcpass.sampling.problem import Arrays, Problem
from abcpass.statistics.features import Features

#: From summaries (try, unit, statistic) to their gaps from the observation (try, dimension).
Gaps = Callable[[NDArray], NDArray]


@dataclass(frozen=True)
class _Subset:
    positions: NDArray

    def __call__(self, summaries: NDArray, _: Mapping[str, Any]) -> NDArray:
        return summaries[:, self.positions]


def given_statistic(problem: Problem, name: str) -> Statistic:
    """The model's statistic for a parameter, as a function."""
    given, width = problem.model.statistics[name], problem.observed.shape[1]
    if callable(given):
        return given
    known = {label: place for place, label in enumerate(problem.names)}
    chosen = np.array(given, object)
    places: list[Any] = [known.get(item) if isinstance(item, str) else item for item in chosen.flat]
    if not places or not all(type(p) in (int, np.int64) and 0 <= p < width for p in places):
        names = f" or from {', '.join(problem.names[:20])}" if problem.names else ""
        raise InputError(
            f"the statistics of {name!r} are {given!r}; give a function, or choose from the "
            f"positions 0 to {width - 1}{names}"
        )
    return _Subset(np.reshape(places, chosen.shape))


class Given:
    """One element's statistic. Its function sees `pilot` for that element, not its value."""

    def __init__(self, problem: Problem, name: str, index: int, pilot: float):
        self._problem, self._name, self._index, self._pilot = problem, name, index, pilot
        self._function = given_statistic(problem, name)
        self._shape = problem.model._typical[name].shape

    def at(self, state: Arrays) -> Gaps:
        """For tries that differ from this state in this element alone."""
        rows = cache(lambda count: self._rows(state, {}, count))
        observed = self._terms(self._problem.observed[None], rows(1))
        return lambda summaries: self._terms(summaries, rows(len(summaries))) - observed

    def of_batch(self, summaries: NDArray, batch: Arrays) -> NDArray:
        """The statistic itself, where every try has its own state."""
        return self._terms(summaries, self._rows({}, batch, count_of(batch)))

    def is_plausible(self, _: NDArray) -> bool:
        return True

    def _rows(self, state: Arrays, batch: Arrays, count: int) -> Arrays:
        rows = rows_of(self._problem, state, batch, count)
        own = rows[self._name]
        own.reshape(len(own), -1)[:, self._index] = self._pilot
        return rows

    def _terms(self, summaries: NDArray, rows: Arrays) -> NDArray:
        flat = summaries.reshape(-1, summaries.shape[2])
        terms = np.asarray(self._function(flat, rows), float)
        wanted = (len(flat), *self._shape)
        if terms.shape[: len(wanted)] != wanted:
            raise InputError(
                f"the statistic of {self._name!r} has the shape {terms.shape} for {len(flat)} rows "
                f"of summaries; it should be {wanted}, with one more axis if it has several parts"
            )
        terms = terms.reshape(len(flat), prod(self._shape), -1)[:, self._index]
        # A function might make a number of a simulation that is missing.
        terms = np.where(np.isnan(flat[:, :1]), np.nan, terms)
        return terms.reshape(*summaries.shape[:2], -1).sum(axis=1)


@dataclass(frozen=True)
class Learned:
    """Linear combinations of all units' features. `weights` is (unit and feature, dimension)."""

    features: Features
    weights: NDArray

    def at(self, _: Arrays) -> Gaps:
        return self.gaps

    @cached_property
    def _affine(self) -> tuple[NDArray, NDArray] | None:
        """Where the features are only scaled, the whole statistic is one matrix and an offset."""
        features = self.features
        if len(features.heavy) or features.boosted or features.boxcox is not None:
            return None
        matrix = self.weights / features.scales.reshape(-1, 1)
        return matrix, features.observed.ravel() @ matrix

    def of_batch(self, summaries: NDArray, _: Arrays) -> NDArray:
        return self.gaps(summaries)

    def gaps(self, summaries: NDArray) -> NDArray:
        if self._affine is not None:
            return summaries.reshape(len(summaries), -1).dot(self._affine[0]) - self._affine[1]
        return self.features(summaries).reshape(len(summaries), -1).dot(self.weights)

    def is_plausible(self, summaries: NDArray) -> bool:
        """Of one try. Among many units, one is always far off by chance."""
        return len(summaries) > 1 or bool(self.features.is_plausible(summaries[0], 0))


@dataclass(frozen=True)
class Bilinear:
    """A shared parameter's combination, whose weights follow each unit's own parameters.

    An effect that is a scale times a unit's value has a slope that no fixed weights can follow.
    `bends` is (per-unit parameter, unit, feature), and `centres` are the values where it is zero.
    """

    fixed: Learned
    space: Space
    centres: NDArray
    bends: NDArray

    def _weights(self, values: Arrays) -> NDArray:
        x = self.space.flatten(values)
        offsets = x.reshape(*x.shape[:-1], *self.centres.shape) - self.centres
        extra = np.einsum("...pu,puf->...uf", offsets, self.bends)
        return self.fixed.weights[:, 0] + extra.reshape(*x.shape[:-1], -1)

    def at(self, state: Arrays) -> Gaps:
        return Learned(self.fixed.features, self._weights(state)[:, None]).gaps

    def of_batch(self, summaries: NDArray, batch: Arrays) -> NDArray:
        values = self.fixed.features(summaries).reshape(len(summaries), -1)
        return (values * self._weights(batch)).sum(axis=1, keepdims=True)

    def is_plausible(self, _: NDArray) -> bool:
        return True


@dataclass(frozen=True)
class Whole:
    """All the summaries, as the baselines use them."""

    observed: NDArray

    def at(self, _: Arrays) -> Gaps:
        return lambda summaries: (summaries - self.observed).reshape(len(summaries), -1)

    def is_plausible(self, _: NDArray) -> bool:
        return True


@dataclass(frozen=True)
class LearnedForUnits:
    """A per-unit parameter's statistic. `weights` is (unit, feature, dimension)."""

    features: Features
    weights: NDArray
    plate: str

    def __call__(self, summaries: NDArray, params: Mapping[str, Any]) -> NDArray:
        units = params[self.plate]
        terms = np.einsum("rf,rfd->rd", self.features(summaries, units), self.weights[units])
        return np.where(self.features.is_plausible(summaries, units)[:, None], terms, np.inf)


@dataclass(frozen=True)
class Test:
    """A simulation hits if its gaps, in units of `noise`, are no longer than the tolerance."""

    judge: Given | Learned | Bilinear | Whole
    noise: NDArray
    tolerance: float

    def at(self, state: Arrays) -> Callable[[NDArray, float], tuple[int, float]]:
        """`best(summaries, limit)`: the first hit or else the closest miss, with its distance.

        The distance is infinite if no simulation is closer than `limit`.
        """
        gaps, tolerance, is_plausible = (
            self.judge.at(state),
            self.tolerance,
            self.judge.is_plausible,
        )
        noise, unit = self.noise, float(self.noise[0]) if len(self.noise) == 1 else None

        def best(summaries: NDArray, limit: float) -> tuple[int, float]:
            own = gaps(summaries)
            if len(own) == 1:
                length = abs(own.item()) / unit if unit else hypot(*(own[0] / noise).tolist())
                return 0, length if length <= limit and is_plausible(summaries[0]) else inf
            lengths = np.abs(own[:, 0]) / unit if unit else np.linalg.norm(own / noise, axis=1)
            rows = (lengths <= limit).nonzero()[0]
            if limit > tolerance:
                # All hits tie, so that the first one wins and not the closest.
                rows = rows[np.maximum(lengths[rows], tolerance).argsort(kind="stable")]
            for row in rows.tolist():
                if is_plausible(summaries[row]):
                    return row, float(lengths[row])
            return 0, inf

        return best
