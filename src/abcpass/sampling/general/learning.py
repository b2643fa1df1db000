"""From pilot simulations to each line's direction, statistic and noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from abcpass.model.model import Model
from abcpass.model.priors import from_working_scale
from abcpass.sampling.general.judges import (
    Bilinear,
    Given,
    Learned,
    LearnedForUnits,
    given_statistic,
)
from abcpass.sampling.general.lines import LINES
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.updates import named, section
from abcpass.statistics.features import Features
from abcpass.statistics.local import LocalModel, inverse_root
from abcpass.statistics.missed import MOST_EXTRAS, Missed, SecondOrder
from abcpass.statistics.scales import robust_size

FEATURES = "_features"

# Updates along the axes mix about this many times as fast as independent draws, at the worst,
# before other directions are used.
_SLOWEST_MIXING = 0.5
# A further combination multiplies the tries by about three. It is used if it holds this share of
# the information; for units, whose tries are most of a run, it must hold more.
_WORTHWHILE, _WORTHWHILE_FOR_UNITS = 0.04, 0.15
# Training values are spread √2 times as widely as the posterior, so this is the information that
# the prior and the statistics have together.
_LEAST_INFORMATION = 2.0


@dataclass(frozen=True)
class Recipe:
    """How statistics are learned. `turn` allows directions other than the axes."""

    boost: bool = False
    boxcox: bool = False
    turn: bool = True


def learned_names(model: Model) -> list[str]:
    return [name for name in model._simulated if name not in model.statistics]


def judges_of(problem: Problem, space: Space, tuning: Arrays) -> list[Given | Learned | Bilinear]:
    """Each line's statistic."""
    own, judges = section(tuning, LINES), list[Given | Learned | Bilinear]()
    arrays = section(tuning, FEATURES)
    features = Features.unpack(arrays, problem.observed) if arrays else None
    units = Space(problem, problem.model._per_unit if "bends" in own else ())
    for line, (name, index) in enumerate(space.cells):
        if features is None or name in problem.model.statistics:
            pilot = from_working_scale(problem.model._typical[name], own["pilot"][line])
            judges.append(Given(problem, name, index, float(pilot)))
        else:
            weights = own["weights"][line, :, : own["dimensions"][line]]
            fixed = Learned(features, np.ascontiguousarray(weights))
            if "bends" in own:
                judges.append(Bilinear(fixed, units, own["unit_centres"], own["bends"][line]))
            else:
                judges.append(fixed)
    return judges


def with_unit_statistics(problem: Problem, tuning: Arrays) -> Problem:
    """The problem as `Adaptive` is to see it: with blocks for the per-unit parameters alone."""
    model, blocks = problem.model, {}
    for name in model._per_unit:
        if name in model.statistics:
            blocks[name] = given_statistic(problem, name)
        else:
            assert model.plate is not None
            features = Features.unpack(section(tuning, FEATURES), problem.observed)
            blocks[name] = LearnedForUnits(features, tuning[f"{name}/weights"], model.plate.name)
    return replace(problem, blocks=blocks)


def learn(
    problem: Problem,
    design: Arrays,
    pairs: NDArray,
    centre: Arrays,
    recipe: Recipe,
    rng: np.random.Generator,
    thorough: bool,
) -> Arrays:
    """`pairs` are two simulations at each state of `design`, and `centre` is a typical state.

    Unless `thorough`, large models are not searched for what their combinations miss.
    """
    space = Space(problem, shared_names(problem.model))
    tuning = named(
        LINES,
        pilot=space.flatten(centre) if space.size else np.zeros(0),
        directions=np.eye(space.size),
        turned=np.zeros(space.size, bool),
        model_sds=np.zeros(space.size),
        missed=np.zeros(space.size),
        looseness=np.ones((space.size, 1 + MOST_EXTRAS)),
    )
    if learned_names(problem.model):
        features, local = _fit(problem, space, design, pairs, recipe)
        tuning |= named(FEATURES, **features.pack())
        # Products of statistics bend and swell by design, and already hold the second order.
        searched = not recipe.boost and (thorough or local.slopes.shape[1] <= 30)
        second = SecondOrder(local) if searched else None
        tuning |= _for_units(problem.model, space, local, second, rng)
        if space.size:
            tuning |= _directions(problem.model, space, local, centre, recipe.turn)
            tuning |= _for_lines(problem, space, local, second, tuning, rng)
            if problem.model._per_unit and problem.units > 1:
                tuning |= _bends(problem, design, local, tuning[f"{LINES}/directions"])
    return tuning | _noise(problem, space, tuning, design, pairs) if space.size else tuning


def _fit(
    problem: Problem, space: Space, design: Arrays, pairs: NDArray, recipe: Recipe
) -> tuple[Features, LocalModel]:
    """Each unit is regressed on the shared parameters, on its own, and on their products."""
    shared, own = np.zeros((2, pairs.shape[1], problem.units, 0))
    if space.size:
        shared = space.flatten(design)[:, None].repeat(problem.units, 1)
        shared -= shared.mean(axis=0)
    if problem.model._per_unit:
        own = _unit_values(problem, design).transpose(0, 2, 1)
        own = own - own.mean(axis=0)
    products = (own[..., None] * shared[..., None, :]).reshape(*own.shape[:2], -1)
    parameters = np.concatenate([shared, own, *([products] if problem.units > 1 else [])], axis=2)
    features = Features.fit(
        np.concatenate(pairs),
        problem.observed,
        noise=pairs[0] - pairs[1],
        boosted=recipe.boost,
        boxcox_on=np.concatenate([parameters, parameters]) if recipe.boxcox else None,
    )
    common = np.r_[: space.size, space.size + own.shape[2] : parameters.shape[2]]
    return features, LocalModel.fit(features(pairs), parameters).pooled(common)


def _unit_values(problem: Problem, design: Arrays) -> NDArray:
    """By (point, per-unit parameter, unit)."""
    x = Space(problem, problem.model._per_unit).flatten(design)
    return x.reshape(len(x), -1, problem.units)


def _bends(problem: Problem, design: Arrays, local: LocalModel, directions: NDArray) -> Arrays:
    """How each line's combination changes with the per-unit parameters."""
    size, count = len(directions), len(problem.model._per_unit)
    products = local.combinations()[..., size + count :].reshape(problem.units, -1, count, size)
    bends = np.einsum("ufps,sl->lpuf", products, directions)
    return named(LINES, bends=bends, unit_centres=_unit_values(problem, design).mean(axis=0))


def _for_units(
    model: Model,
    space: Space,
    local: LocalModel,
    second: SecondOrder | None,
    rng: np.random.Generator,
) -> Arrays:
    tuning: Arrays = {}
    for column, name in enumerate(model._per_unit, space.size):
        if name not in model.statistics:
            weights, left = local.combinations()[..., column : column + 1], 0.0
            if second is not None:
                missed = second.along(np.eye(local.slopes.shape[2])[column], rng)
                whole = np.maximum(missed.caught, _LEAST_INFORMATION)
                shares = np.median(missed.informations / whole[:, None], axis=0)
                used = shares > _WORTHWHILE_FOR_UNITS
                weights = np.concatenate([weights, missed.extras[..., used]], axis=2)
                left = np.median(missed.total / whole) - shares[used].sum()
            tuning |= named(name, weights=weights, missed=np.array(left))
    return tuning


def _directions(
    model: Model, space: Space, local: LocalModel, centre: Arrays, turn: bool
) -> Arrays:
    """Directions that decorrelate the linear model's posterior, as near the axes as can be."""
    precision = local.information()[: space.size, : space.size]
    precision = (precision + precision.T) / 2 + np.diag(space.prior_sds(centre) ** -2.0)
    directions = np.eye(space.size)
    sds = np.linalg.norm(inverse_root(precision), axis=0)
    free = [name for name in learned_names(model) if turn and not model._children(name)]
    turned = space.mask(free) & ~space.integers
    block = np.ix_(turned, turned)
    scales = np.sqrt(np.diag(precision)[turned])
    correlations = precision[block] / scales / scales[:, None]
    if turned.any() and np.linalg.eigvalsh(correlations)[0] < _SLOWEST_MIXING:
        directions[block], sds[turned] = inverse_root(precision[block]).T, 1
    else:
        turned[:] = False
    return named(LINES, directions=directions, turned=turned, model_sds=sds)


def _for_lines(
    problem: Problem,
    space: Space,
    local: LocalModel,
    second: SecondOrder | None,
    tuning: Arrays,
    rng: np.random.Generator,
) -> Arrays:
    steps = np.zeros((local.slopes.shape[2], space.size))
    steps[: space.size] = tuning[f"{LINES}/directions"]
    combinations = (local.combinations() @ steps).reshape(-1, space.size)
    weights = np.zeros((space.size, len(combinations), 1 + MOST_EXTRAS))
    weights[..., 0] = combinations.T
    dimensions, left = np.ones(space.size, int), np.zeros(space.size)
    looseness = np.ones((space.size, 1 + MOST_EXTRAS))
    for line in np.flatnonzero(space.mask(learned_names(problem.model))):
        if second is not None:
            missed = second.along(steps[:, line], rng)
            shares, left[line] = _shares(missed)
            dimensions[line] += len(shares)
            extras = slice(1, dimensions[line])
            if len(shares):
                weights[line, :, extras] = missed.extras[0, :, : len(shares)]
            # What says little need not match closely.
            looseness[line, extras] = np.clip(np.sqrt(0.25 / shares), 1, 2.5)
    return named(LINES, weights=weights, dimensions=dimensions, missed=left, looseness=looseness)


def _shares(missed: Missed) -> tuple[NDArray, float]:
    """Of the combinations worth adding, and of what is then left. A sum over units takes none."""
    whole = max(missed.caught.sum(), _LEAST_INFORMATION)
    shares = missed.informations[0] / whole if len(missed.total) == 1 else np.zeros(0)
    shares = shares[shares > _WORTHWHILE]
    return shares, (missed.total.sum() / whole - shares.sum()) / (1 + shares.sum())


def _noise(
    problem: Problem, space: Space, tuning: Arrays, design: Arrays, pairs: NDArray
) -> Arrays:
    """From the pairs' differences: residuals would count a poor fit as noise."""
    sizes = []
    for line, judge in enumerate(judges_of(problem, space, tuning)):
        first, second = (judge.of_batch(summaries, design) for summaries in pairs)
        with np.errstate(invalid="ignore"):
            differences = np.where(np.isfinite(first - second), first - second, np.nan)
        size = robust_size(differences) / np.sqrt(2)
        if isinstance(judge, Learned):
            size *= tuning[f"{LINES}/looseness"][line, : len(size)]
        # Without noise, only an exact match is a hit.
        sizes.append(np.where(size > 0, size, 1e-12))
    noise = np.ones((space.size, max(map(len, sizes))))
    for line, size in enumerate(sizes):
        noise[line, : len(size)] = size
    return named(LINES, noise=noise, dimensions=np.array([len(size) for size in sizes]))
