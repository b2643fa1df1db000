"""The mode of the surrogate's marginal likelihood, by Newton's method, and its shape there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem
from abcpass.sampling.surrogate.coordinates import Coordinates
from abcpass.sampling.surrogate.interface import Curves

#: Bounds the memory of the curves that are made at once.
UNITS_AT_ONCE = 2048

_UNITS_AT_FIRST, _GROWTH, _MOST_ITERATIONS = 600, 6, 20
# The search ends within so many sds of the mode, for each three coordinates. The expansion goes the
# rest of the way.
_NEAR, _ROUGHLY_NEAR = 1.0, 2.0
_HYPER_STEP, _LONGEST_FREE_STEP = 0.03, 3.0
# With fewer units, their scores show no correlation that can be believed.
_LEAST_UNITS = 30


class Mode(NamedTuple):
    """On the smooth scale. `gradient` and `information` are the likelihood's alone."""

    point: NDArray
    gradient: NDArray
    information: NDArray
    #: With the priors' curvature, so that it is never singular.
    precision: NDArray
    #: Each coordinate's sd given the others, with the sign of a side that has room for two.
    steps: NDArray


def curves_at(
    problem: Problem, axes: Coordinates, points: Sequence[NDArray], units: NDArray
) -> Sequence[Curves]:
    """Of these units' observations."""
    assert problem.surrogate is not None
    settings = [axes.setting_values(point) for point in points]
    return problem.surrogate.curves(problem.observed[units], problem.indices[units], settings)


def log_marginals(
    problem: Problem, axes: Coordinates, points: Sequence[NDArray], units: NDArray, hyper: NDArray
) -> NDArray:
    """By (point, unit): with the settings of each point, and the hyperparameters of `hyper`."""
    batch, parts = axes.hyper_values(hyper[None]), []
    for first in range(0, len(units), UNITS_AT_ONCE):
        curves = curves_at(problem, axes, points, units[first : first + UNITS_AT_ONCE])
        parts.append([own.log_marginals(batch)[0] for own in curves])
    return np.concatenate(parts, axis=1)


def hyper_scores(curves: Curves, axes: Coordinates, point: NDArray) -> NDArray:
    """By (hyperparameter, unit)."""
    steps = _HYPER_STEP * np.eye(axes.hyper_size, axes.size)
    logs = curves.log_marginals(axes.hyper_values(point + np.vstack([steps, -steps])))
    return (logs[: len(steps)] - logs[len(steps) : 2 * len(steps)]) / (2 * _HYPER_STEP)


def find_mode(problem: Problem, _: None, rng: np.random.Generator, meter: Meter) -> Mode:
    """A job for the workers. Many units are approached through a few."""
    assert problem.surrogate is not None
    axes, units = problem.observed_curves.axes, np.arange(problem.units)
    state = axes.values(axes.median())
    state |= {
        n: np.full_like(state[n], v) for n, v in problem.surrogate.start.items() if n in state
    }
    point = axes.smooth(axes.free(state))
    steps = np.where(axes.is_bounded & axes.is_setting, 0.05 * np.abs(point), 0.3)
    order, count = rng.permutation(units), _UNITS_AT_FIRST
    while len(units) > 2 * count:
        rough = _climb(problem, axes, np.sort(order[:count]), point, steps, _ROUGHLY_NEAR, meter)
        more = count * _GROWTH if len(units) > 2 * count * _GROWTH else len(units)
        point, steps = rough.point + newton_step(axes, rough), np.abs(rough.steps)
        steps, count = steps * (count / more) ** 0.5, more
    return _climb(problem, axes, units, point, steps, _NEAR, meter)


def _climb(
    problem: Problem,
    axes: Coordinates,
    units: NDArray,
    point: NDArray,
    steps: NDArray,
    near: float,
    meter: Meter,
) -> Mode:
    best, mode, move = -np.inf, None, np.zeros(axes.size)
    for _ in range(_MOST_ITERATIONS):
        meter.charge(0)
        (curves,) = curves_at(problem, axes, [point], units)
        point = _fit_hyperparameters(curves, axes, point)
        here = curves.log_marginals(axes.hyper_values(point[None]))[0]
        height = here.sum() + _penalty(axes, point).sum()
        if mode is not None and height < best - 0.5:
            move /= 3
            point = mode.point + move
            continue
        best, used, last = height, steps, move
        mode = _expand(problem, axes, units, point, steps, curves, here)
        move, steps = newton_step(axes, mode), np.abs(mode.steps)
        # A curvature holds only on about the scale on which it was measured.
        is_scaled = (np.abs(np.log(steps / used)) < 1.2) | ~axes.is_setting | axes.is_nuisance
        length = move @ mode.precision @ move
        if length < near**2 * max(1, axes.size / 3) and is_scaled.all():
            break
        if (back := -move @ mode.precision @ last) > 0:
            # The last step overshot. The whole step is shortened, so it stays within the bounds.
            move = move / (1 + back / (last @ mode.precision @ last))
        point = point + move
    assert mode is not None
    return mode


def _penalty(axes: Coordinates, points: NDArray) -> NDArray:
    """The log prior of the coordinates that are on the free scale. Others have only bounds."""
    is_free = ~(axes.is_setting & axes.is_bounded)
    return axes.log_prior(points * is_free) * is_free


def _penalty_shape(axes: Coordinates, point: NDArray) -> tuple[NDArray, NDArray]:
    """Its slope, and a curvature that is at least that of a normal as wide as the prior."""
    low, here, high = _penalty(axes, point + np.array([[-0.1], [0], [0.1]]))
    least = np.where(axes.is_setting, 12 / (axes.upper - axes.lower) ** 2, 0.1)
    return (high - low) / 0.2, np.maximum((2 * here - low - high) / 0.01, least)


def _fit_hyperparameters(curves: Curves, axes: Coordinates, point: NDArray) -> NDArray:
    """With the scores' outer product for the information (Berndt et al. 1974)."""
    own, lengths = slice(axes.hyper_size), np.array([0, 0.1, 0.3, 1, 2])[:, None]
    for _ in range(_MOST_ITERATIONS if axes.hyper else 0):
        scores, (slope, bend) = hyper_scores(curves, axes, point), _penalty_shape(axes, point)
        gradient, move = scores.sum(axis=1) + slope[own], np.zeros(axes.size)
        move[own] = np.linalg.solve(scores @ scores.T + np.diag(bend[own]), gradient)
        if move[own] @ gradient < 0.05:
            break
        tries = point + lengths * move / max(1, np.abs(move).max() / 1.5)
        heights = curves.log_marginals(axes.hyper_values(tries)).sum(axis=1)
        if not (best := np.argmax(heights + _penalty(axes, tries).sum(axis=1))):
            break
        point = tries[best]
    return point


def _expand(
    problem: Problem,
    axes: Coordinates,
    units: NDArray,
    point: NDArray,
    steps: NDArray,
    curves: Curves,
    here: NDArray,
) -> Mode:
    """A setting's slope and curvature come from a parabola, and correlations from the scores."""
    own = axes.is_setting
    room = np.minimum(point - axes.lower, axes.upper - point)
    inward = np.where(point - axes.lower < axes.upper - point, 1, -1)
    first = inward * np.minimum(steps, (axes.upper - axes.lower) / 5)
    second = np.where(np.abs(first) < 0.7 * room, -first, 2 * first)
    points = np.vstack([point + np.diag(offsets)[own] for offsets in (first, second)])
    logs = log_marginals(problem, axes, list(points), units, point) if own.any() else here[None][:0]
    a, b = first[own, None], second[own, None]
    slopes = (logs[: len(a)] - here) / a, (logs[len(a) :] - here) / b
    bends = 2 * (slopes[0] - slopes[1]) / (b - a)
    scores = np.vstack([hyper_scores(curves, axes, point), slopes[0] + bends * a / 2])

    gradient = scores.sum(axis=1)
    centred = scores - scores.mean(axis=1, keepdims=True) * (len(units) >= _LEAST_UNITS)
    outer = centred @ centred.T
    if len(units) < _LEAST_UNITS:
        outer = np.diag(np.diag(outer))
    curvature = np.diag(outer).copy()
    # Far from the mode a curvature can have the wrong sign.
    curvature[own] = np.where(bends.sum(axis=1) > 0, bends.sum(axis=1), curvature[own])
    scales = np.sqrt(curvature / (np.diag(outer) + 1e-300))
    information = outer * scales * scales[:, None]
    precision = information + np.diag(_penalty_shape(axes, point)[1])
    # Against a bound, the slope sets the scale.
    pressure = gradient**2 * (inward * gradient < 0) * (room < np.abs(first)) * own
    return Mode(
        point, gradient, information, precision, inward / np.sqrt(np.diag(precision) + pressure)
    )


def newton_step(axes: Coordinates, mode: Mode) -> NDArray:
    """The best step of the quadratic model within the bounds, by ascent along each coordinate."""
    point, precision = mode.point, mode.precision
    gradient = mode.gradient + _penalty_shape(axes, point)[0]
    longest = np.where(axes.is_setting & axes.is_bounded, np.inf, _LONGEST_FREE_STEP)
    # The likelihood of a variance or a rate falls off a cliff at zero, so zero is neared by stages.
    floor = np.where(axes.is_bounded & (axes.lower > 0), point / 4, -np.inf)
    lower = np.maximum(np.maximum(axes.lower, floor) - point, -longest)
    upper, move = np.minimum(axes.upper - point, longest), np.zeros(axes.size)
    for _ in range(200):
        largest = 0.0
        for axis, row in enumerate(precision):
            wanted = move[axis] + (gradient[axis] - row @ move) / row[axis]
            change = min(max(wanted, lower[axis]), upper[axis]) - move[axis]
            move[axis] += change
            largest = max(largest, change**2 * row[axis])
        if largest < 1e-3:
            break
    return move
