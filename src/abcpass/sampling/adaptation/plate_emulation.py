"""The emulator of a plate: a posterior of the parameters outside it, and of each unit given them.

Two networks learn from single units, whose parameters come from their priors:

- one the unit's parameters x, given its summaries y and the parameters φ outside the plate;
- one what y alone says of φ.

Each gives a part of the unit's log likelihood in φ. The first does so by Fisher's identity,
∇ log p(y | φ) = E[∇ log p(x | φ) | y, φ], which is the more precise for hyperparameters. Summed
over the units, these parts are the statistics of a whole data set. A network's error would add up
over the units too, so the posterior of φ is fitted to the sums of whole simulated data sets, which
have the same error. Where a network errs, that posterior is wider, but it is not biased.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.emulation import simulate_tolerantly
from abcpass.sampling.adaptation.stages import JOBS, WarmupContext
from abcpass.sampling.adaptation.tuning import PlateEmulator
from abcpass.sampling.batches import take
from abcpass.sampling.block import shared_block
from abcpass.sampling.meter import Exhausted, Meter
from abcpass.sampling.plate_scores import PlateScores, with_units
from abcpass.sampling.problem import Problem
from abcpass.statistics.boosting import boost
from abcpass.statistics.density import ConditionalDensity, Training
from abcpass.statistics.emulator import Emulator, Simulations, design_about
from abcpass.statistics.local import inverse_root
from abcpass.statistics.mixture import Mixture
from abcpass.statistics.units import UnitDensity, UnitInputs, UnitProfiles

# The second network's design has the likelihood of so many units, or one would tell it too little.
_UNITS_IN_DESIGN = 2
# A network learns from data sets of so few units, so that it sees many values of φ.
_UNITS_IN_A_LESSON = 20
# More rows at a time fall out of the processor's cache.
_ROWS_AT_ONCE = 1000
_ROWS_SIMULATED_AT_ONCE = 100_000
_FOR_SUMS = Training(0.004, 3100, 300)
# Beyond this share of its variance, a quadratic does not describe the gradient of a unit's prior.
_MOST_UNEXPLAINED = 0.005
# Data sets with more failed units say too little of the observed one, which has none.
_MOST_FAILURES = 25
_MOST_FOR_PRODUCTS = 8
# Some observed units lie where few simulated ones would. So this share of a network's lessons have
# scores from a wider normal distribution.
_WIDE_SHARE, _BINS = 0.25, 50


class Effort(NamedTuple):
    #: Simulations of each unit for its profile, and of single units for each network.
    profile: int
    lessons: int
    data_sets: int
    training: Training
    #: Whether to learn the whole shape of the likelihood, even where Fisher's identity applies.
    learns_shape: bool
    #: Whether to learn the units' parameters, even where no hyperparameter needs them.
    learns_units: bool


@dataclass(frozen=True)
class _Sums:
    """The statistics of whole data sets. The last is the number of units that failed."""

    centre: NDArray
    units: UnitDensity | None
    #: By (unit, moment, coordinate of φ): the weights of the moments in Fisher's identity.
    weights: NDArray
    shared: UnitDensity | None
    #: The values of φ at which the learned likelihood is taken.
    anchors: NDArray

    def __call__(self, summaries: NDArray) -> NDArray:
        size, sums = summaries.shape[1], []
        pieces = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, size, _ROWS_AT_ONCE)]
        step = max(_ROWS_AT_ONCE // size, 1)
        for first in range(0, len(summaries), step):
            sums.append(sum(self._part(summaries[first : first + step, p], p) for p in pieces))
        return np.vstack(sums)

    def _part(self, summaries: NDArray, units: slice) -> NDArray:
        failed, columns = np.isnan(summaries[..., :1]), []
        if self.units is not None:
            rows = self.units.inputs(summaries, self.centre[None], units)
            moments = self.units.density.moments(rows).reshape(*failed.shape[:2], -1)
            columns.append(np.tensordot(np.where(failed, 0, moments), self.weights[units]))
        if self.shared is not None:
            rows = self.shared.inputs(summaries, np.zeros((1, 0)), units)
            logs = self.shared.density.logpdf(self.anchors, rows).reshape(*failed.shape[:2], -1)
            ratios = np.where(failed, 0, logs[..., 1:] - logs[..., :1])
            columns.append(ratios.sum(axis=1, dtype=float))
        return np.hstack([*columns, failed.sum(axis=1)])


def emulate_plate(
    context: WarmupContext, mean: NDArray, covariance: NDArray, effort: Effort
) -> PlateEmulator | None:
    """Near a posterior of φ with these moments. None if too many simulations fail."""
    problem, rng, graph = context.problem, context.rng, context.problem.graph
    near = design_about(mean, covariance) if len(mean) else Mixture.standard(0)
    has_hyper = any(graph.parents[name] for name in graph.per_unit)
    units = shared = None
    last_gain = 0.0
    if graph.per_unit and (has_hyper or effort.learns_units):
        if (units := _learn(context, near, effort, of_units=True)) is None:
            return None
        if not len(mean):
            return PlateEmulator(units=units)
        last_gain = has_hyper * _last_gain(units.density, 0.0)

    weights, is_quadratic = np.zeros(0), False
    if has_hyper:
        weights, is_quadratic = _fisher_weights(problem, mean, np.sqrt(np.diag(covariance)), rng)
    if effort.learns_shape or not is_quadratic or shared_block(problem).names:
        wide = design_about(mean, covariance, _UNITS_IN_DESIGN / max(problem.units, 8))
        if (shared := _learn(context, wide, effort, of_units=False)) is None:
            return None
        last_gain = max(last_gain, _last_gain(shared.density, np.linalg.slogdet(wide.roots[0])[1]))
    anchors = rng.multivariate_normal(mean, 2 * covariance, min(4 * len(mean), len(mean) + 12) + 2)
    sums = _Sums(mean, units if has_hyper else None, weights, shared, anchors)

    points = near.draw(effort.data_sets, rng)
    jobs = [(sums, part) for part in np.array_split(points, JOBS)]
    simulated = np.vstack(context.run(_simulate_sums, jobs))
    simulated[simulated[:, -1] > min(_MOST_FAILURES, problem.units - 1)] = np.nan
    stored = Simulations.of(near, points, simulated)
    if len(stored.points) < len(points) / 4:
        return None
    every = np.vstack([sums(problem.observed[None]), stored.summaries])
    estimates, nearness, variance = _estimates(stored.points, every)
    every = np.hstack([estimates, every])
    # A choice by the sums alone leaves their posterior as it is, and spares the fit their far ends.
    rows = np.flatnonzero(rng.random(len(nearness)) < nearness)
    near_ones = replace(stored, points=stored.points[rows], summaries=every[1 + rows])
    emulator = Emulator.fit(near_ones, every[0], _FOR_SUMS, rng)
    return PlateEmulator(emulator.posterior(), units, variance, last_gain)


def _last_gain(density: ConditionalDensity, log_height: float) -> float:
    """As a share of all that it adds to the mean log density of a normal design of this height."""
    information = np.linalg.slogdet(density.whitening)[1] - log_height + density.gain
    return float(np.clip(density.last_gain, 0, density.gain) / max(information, 1e-3))


def _estimates(points: NDArray, sums: NDArray) -> tuple[NDArray, NDArray, float]:
    """Of φ, from the observed sums and from those simulated at these points, in that order.

    A linear regression condenses the sums, and a polynomial straightens the result. A network
    would need far more data sets to learn so slight a curve. Data sets like the observed one count
    most (Beaumont et al. 2002). The second value is that nearness, from 0 to 1, and the third is
    the Monte Carlo variance of the observation's estimate, as a share of the posterior's.
    """
    sums = (sums - sums[0]) / np.maximum(sums.std(axis=0), 1e-300)
    targets = (points - points.mean(axis=0)) / points.std(axis=0)

    def regressed(columns: NDArray, roots: NDArray) -> tuple[NDArray, float]:
        """`roots` are the square roots of the weights."""
        design = np.column_stack([np.ones(len(columns)), columns])
        solver = np.linalg.pinv(design[1:] * roots[:, None], 1e-7) * roots
        return design @ (solver @ targets), float(np.sum((design[0] @ solver) ** 2))

    linear, _ = regressed(sums, np.ones(len(points)))
    gaps = (linear - linear[0]) @ inverse_root(np.atleast_2d(np.cov(targets.T))).T
    nearness = np.exp(-(gaps[1:] ** 2).mean(axis=1))
    squares = boost(gaps) if gaps.shape[1] <= _MOST_FOR_PRODUCTS else gaps**2
    estimates, variance = regressed(np.hstack([sums, squares, gaps**3, gaps**4]), nearness)
    return estimates, nearness, variance


def _learn(
    context: WarmupContext, design: Mixture, effort: Effort, of_units: bool
) -> UnitDensity | None:
    """The density of x given y and φ or, unless `of_units`, of φ given y."""
    problem, rng = context.problem, context.rng
    size = len(PlateScores(with_units(problem, [0])).unit_labels)
    points, scores = design.draw(effort.profile, rng), rng.standard_normal((effort.profile, size))
    seed, every = int(rng.integers(2**63)), np.arange(problem.units)
    parts = np.array_split(every, min(max(JOBS, problem.units // 200), problem.units))
    jobs = [(units, points, scores, seed, of_units) for units in parts]
    profiles = UnitProfiles.joined(context.run(_profile, jobs))
    inputs = UnitInputs(profiles, profiles.traits())

    groups = np.array_split(every, -(-problem.units // _UNITS_IN_A_LESSON))
    repeats = -(-JOBS // len(groups))
    count = max(effort.lessons // (problem.units * repeats), 1)
    wide_sd = np.sqrt(1 + 3 / np.sqrt(size)) if of_units else 1
    lessons = [(units, design.draw(count, rng), wide_sd) for units in groups * repeats]
    rows, targets = [], []
    for (units, points, _), (summaries, scores) in zip(
        lessons, context.run(_simulate_lessons, lessons), strict=True
    ):
        rows.append(inputs(summaries, points if of_units else points[:, :0], units))
        targets.append(scores.reshape(-1, size) if of_units else points.repeat(len(units), 0))
    stored = Simulations.of(design, np.vstack(targets), np.vstack(rows))
    if len(stored.points) < sum(map(len, rows)) / 20:
        return None
    centre, weights = np.median(stored.summaries[::7], axis=0), stored.weights()
    if of_units:
        weights = _to_the_prior(stored.points, inputs.predictions(stored.summaries), wide_sd)
    density = ConditionalDensity.fit(
        stored.points, stored.summaries, weights, centre, effort.training, rng, is_tamed=True
    )
    if time.time() > effort.training.deadline:
        raise Exhausted("time")
    return UnitDensity(inputs, density)


def _to_the_prior(scores: NDArray, predictions: NDArray, wide_sd: float) -> NDArray:
    """Importance weights, scaled so that lessons with extreme summaries keep their share.

    A factor that depends on the summaries alone leaves the posterior given them as it is.
    """
    logs = (scores**2).sum(axis=1) * (1 - wide_sd**-2) / 2 - scores.shape[1] * np.log(wide_sd)
    weights = 1 / (1 - _WIDE_SHARE + _WIDE_SHARE * np.exp(logs))
    radii = (predictions**2).sum(axis=1)
    bins = np.quantile(radii, np.arange(1, _BINS) / _BINS).searchsorted(radii)
    return weights * np.bincount(bins)[bins] / np.bincount(bins, weights)[bins]


def _profile(
    problem: Problem, job: tuple[NDArray, NDArray, NDArray, int, bool], _: object, meter: Meter
) -> UnitProfiles:
    """Every unit gets the same scores and random numbers, so equal units get equal profiles."""
    units, points, scores, seed, of_units = job
    batch = PlateScores(with_units(problem, units)).batch(points, scores[:, None])
    regressed = (points, scores) if of_units else (points[:, :0], points)
    profiles = []
    for place, unit in enumerate(units.tolist()):
        values = batch | {name: batch[name][:, [place]] for name in problem.graph.per_unit}
        rng = np.random.default_rng(seed)
        summaries = simulate_tolerantly(with_units(problem, [unit]), values, rng, meter)
        profiles.append(UnitProfiles.of_one(summaries[:, 0], *regressed))
    return UnitProfiles.joined(profiles)


def _simulate_lessons(
    problem: Problem, job: tuple[NDArray, NDArray, float], rng: np.random.Generator, meter: Meter
) -> tuple[NDArray, NDArray]:
    """Some units' summaries at each of these scores of φ, and the units' own scores."""
    space, points = PlateScores(with_units(problem, job[0])), job[1]
    scores = space.prior_units(len(points), rng)
    scores[rng.random(scores.shape[:2]) < _WIDE_SHARE] *= job[2]
    return simulate_tolerantly(space.problem, space.batch(points, scores), rng, meter), scores


def _simulate_sums(
    problem: Problem, job: tuple[_Sums, NDArray], rng: np.random.Generator, meter: Meter
) -> NDArray:
    (sums, points), space, found = job, PlateScores(problem), []
    step = max(_ROWS_SIMULATED_AT_ONCE // problem.units, 1)
    for part in np.split(points, range(step, len(points), step)):
        batch = space.batch(part, space.prior_units(len(part), rng))
        found.append(sums(simulate_tolerantly(problem, batch, rng, meter)))
    return np.vstack(found)


def _fisher_weights(
    problem: Problem, mean: NDArray, steps: NDArray, rng: np.random.Generator
) -> tuple[NDArray, bool]:
    """Each unit's ∇ log p(x | φ) as a quadratic in the scores of x, by least squares.

    Also whether that is exact, as for normal and log-normal priors. The gradient is a difference
    over ± `steps`.
    """
    space, graph = PlateScores(problem), problem.graph
    size = len(space.unit_labels)
    first, second = np.triu_indices(size)
    half = rng.standard_normal((20 + 3 * (size + len(first)), size))
    scores = np.vstack([half, -half])
    batch = space.batch(np.tile(mean, (len(scores), 1)), scores[:, None])
    points = mean + np.vstack([np.diag(steps), -np.diag(steps)])
    ends, logs = space.batch(points, np.zeros((1, 1, size))), []
    for row in range(len(points)):
        densities = [problem.prior(n, take(ends, row)).logpdf(batch[n]) for n in graph.per_unit]
        logs.append(sum(d.reshape(len(scores), problem.units, -1).sum(axis=2) for d in densities))
    with np.errstate(invalid="ignore"):
        gradients = np.subtract(*np.split(np.array(logs), 2))
    is_smooth = np.isfinite(gradients).all()
    gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
    basis = np.column_stack([scores, scores[:, first] * scores[:, second], np.ones(len(scores))])
    weights = np.linalg.pinv(basis) @ gradients
    left, whole = (g.var(axis=1).sum(axis=1) for g in (gradients - basis @ weights, gradients))
    return weights[:, :-1].T, bool(is_smooth and (left <= _MOST_UNEXPLAINED * whole + 1e-20).all())
