"""The proposal of the global parameters, from a population that adapts it as it moves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.tuning import Expansion
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem
from abcpass.sampling.surrogate.coordinates import Coordinates
from abcpass.sampling.surrogate.marginal import Marginal
from abcpass.sampling.surrogate.mode import UNITS_AT_ONCE, Mode, curves_at, log_marginals
from abcpass.sampling.surrogate.updates import ImportanceResampling
from abcpass.statistics.copula import Copula

_PARTICLES_A_COORDINATE, _LEAST_PARTICLES = 10, 128
# Rounds before the anchors are chosen and after, and the last ones that a copula is fitted to.
_ROUNDS, _ROUNDS_KEPT, _EFFORT = (5, 7), 4, 1 / 6
_CHECKED_POINTS = 7
# A ridge has an eigenvalue of the scaled precision under this, and is taken to be so many sds long.
_THIN, _RIDGE_SDS = 0.1, 5
# To ignore that the hyperparameters shift a setting by this many sds narrows it by 2%.
_NOTABLE_SHIFT, _POINTS_FOR_ANCHORS = 0.2, 48


class Population(NamedTuple):
    """`error` is the expansion's, in log likelihood, at a few of the points."""

    expansion: Expansion
    copula: Copula
    ridges: NDArray
    points: NDArray
    error: float


def fit_population(
    problem: Problem, job: tuple[Mode, Expansion], rng: np.random.Generator, meter: Meter
) -> Population:
    """A job for the workers. The population sets out from the normal approximation at the mode."""
    (mode, expansion), observed = job, problem.observed_curves
    axes = observed.axes
    count = max(_PARTICLES_A_COORDINATE * axes.size, _LEAST_PARTICLES)
    smooth = mode.point + rng.standard_normal((count, axes.size)) @ _root(mode).T - expansion.bias
    # What falls outside a bound is reflected.
    smooth = axes.lower + np.abs(smooth - axes.lower)
    history = [axes.from_smooth(axes.upper - np.abs(axes.upper - smooth)).clip(-12, 12)]
    history[0][:, ~axes.is_bounded] = smooth[:, ~axes.is_bounded]
    ridges = _ridges(axes, mode)
    # Settings that followed the hyperparameters by a fitted correlation would fall off a ridge.
    apart = axes.hyper_size if len(ridges) else 0
    # With a ridge the posterior is far from normal, so the population has further to go.
    effort = 3 * _EFFORT if len(ridges) else _EFFORT
    marginal = Marginal(observed, expansion)
    for phase, rounds in enumerate(_ROUNDS):
        if phase and axes.hyper and axes.settings and not marginal.has_lattice:
            some = axes.smooth(history[-1][:_POINTS_FOR_ANCHORS]) + expansion.bias
            expansion = replace(expansion, anchors=_anchors(problem, mode, some))
            marginal = Marginal(observed, expansion)
        for _ in range(rounds):
            meter.charge(0)
            copula = Copula.fit(np.vstack(history[-_ROUNDS_KEPT:]), apart)
            history.append(
                ImportanceResampling(marginal, copula, ridges).move(history[-1], rng, effort)
            )
    copula = Copula.fit(np.vstack(history[-_ROUNDS_KEPT:]), apart)
    return Population(
        expansion, copula, ridges, history[-1], _error(problem, marginal, history[-1])
    )


def _ridges(axes: Coordinates, mode: Mode) -> NDArray:
    """The directions in which the settings are far less certain together than one by one."""
    own = np.flatnonzero(axes.is_setting & ~axes.is_nuisance)
    scales = np.diag(mode.precision)[own] ** -0.5
    values, vectors = np.linalg.eigh(mode.precision[np.ix_(own, own)] * scales * scales[:, None])
    ridges = np.zeros((len(own), axes.size))
    ridges[:, own] = vectors.T * scales * _RIDGE_SDS / np.sqrt(np.maximum(values, 1e-3))[:, None]
    return ridges[values < _THIN]


def _root(mode: Mode) -> NDArray:
    """Of the normal approximation's covariance, narrowed where a bound holds a coordinate."""
    held = np.diag(np.maximum(mode.steps**-2 - np.diag(mode.precision), 0))
    scales = np.abs(mode.steps)
    scaled = (mode.precision + held) * scales * scales[:, None]
    return scales[:, None] * np.linalg.cholesky(np.linalg.inv(scaled + 1e-9 * np.eye(len(scales))))


def _anchors(problem: Problem, mode: Mode, smooth: NDArray) -> NDArray:
    """For the settings whose gradient changes with the hyperparameters of these points."""
    axes, anchors = problem.observed_curves.axes, mode.steps / 2
    own, batch = axes.is_setting & ~axes.is_nuisance, axes.hyper_values(smooth)
    points, units = [mode.point, *(mode.point + np.diag(anchors)[own])], np.arange(problem.units)
    heights = np.zeros((len(points), len(smooth)))
    for first in range(0, problem.units, UNITS_AT_ONCE):
        curves = curves_at(problem, axes, points, units[first : first + UNITS_AT_ONCE])
        heights += [each.log_marginals(batch).sum(axis=1) for each in curves]
    own[own] = 2 * (heights[1:] - heights[0]).std(axis=1) > _NOTABLE_SHIFT
    # On a ridge, settings must follow together or they would leave it.
    scales = np.diag(mode.precision) ** -0.5
    related = np.abs(mode.precision * scales * scales[:, None])[own] > 0.7
    return anchors * (related.any(axis=0) & axes.is_setting & ~axes.is_nuisance)


def _error(problem: Problem, marginal: Marginal, points: NDArray) -> float:
    """The sd of the expansion less the surrogate itself. Nuisance parameters stay at the mode."""
    axes, own, units = marginal.axes, marginal.expansion, np.arange(problem.units)
    if np.count_nonzero(axes.is_setting & ~axes.is_nuisance) < 2:
        return 0.0
    smooth = axes.smooth(points[:_CHECKED_POINTS]) + own.bias
    smooth = np.where(axes.is_nuisance, own.centre, smooth.clip(axes.lower, axes.upper))
    free = axes.from_smooth(smooth - own.bias)
    expanded = marginal.log_density(free[None])[0] - axes.log_prior(free).sum(axis=1)
    exact = [log_marginals(problem, axes, [point], units, point).sum() for point in smooth]
    gaps = expanded - exact
    # One point in a far tail must not condemn the bulk.
    return float(np.std(np.delete(gaps, np.abs(gaps - np.median(gaps)).argmax()), ddof=1))
