"""From pilot simulations to each line's direction, statistic and noise (the paper's Theorem 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.initialisation import require_enough
from abcpass.sampling.adaptation.tuning import Combinations, Learned
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block, shared_block, unit_block
from abcpass.sampling.problem import Problem
from abcpass.statistics.features import Features
from abcpass.statistics.local import LocalModel, inverse_root, transposed
from abcpass.statistics.scales import quantile, robust_size
from abcpass.statistics.second_order import MOST_EXTRAS, Missed, SecondOrder

# Updates along the axes mix about this many times as fast as independent draws, at the worst,
# before other directions are used.
_SLOWEST_MIXING = 0.5
# A further combination multiplies the tries by about three. It is used if it holds this share of
# the information; for units, whose tries are most of a run, it must hold more.
_WORTHWHILE, _WORTHWHILE_FOR_UNITS = 0.04, 0.15
# Training values are spread √2 times as widely as the posterior, so this is the information that
# the prior and the statistics have together.
_LEAST_INFORMATION = 2.0
# The most features that are searched for what the combinations miss, in an early stage and in the
# last. The time grows as their fourth power, and the run's check sees what does harm.
_MOST_SEARCHED = 30, 200
# Pairs, and their features in all, beyond which precision costs too much time.
_MOST_FOR_PRECISION, _MOST_CELLS = 5000, 500_000


@dataclass(frozen=True)
class Recipe:
    """How statistics are learned. `turn` allows directions other than the axes."""

    boost: bool = False
    boxcox: bool = False
    turn: bool = True

    def features(self, problem: Problem) -> int:
        width = problem.observed.shape[1]
        return width * (width + 3) // 2 if self.boost else width


def learned_names(problem: Problem) -> list[str]:
    others = (*problem.model.statistics, *problem.given)
    return [name for name in problem.graph.simulated if name not in others]


def pilots_needed(problem: Problem, recipe: Recipe, thorough: bool, ess: float = 0) -> int:
    """The number of pairs. A combination's error adds about features / pairs to a variance.

    That shifts a posterior however long the chains run. For shared parameters it is kept near the
    Monte Carlo error of this `ess`.
    """
    if not learned_names(problem):
        return 200 if thorough else 48
    shared, own = shared_block(problem).dimension, unit_block(problem).dimension
    size = recipe.features(problem) + shared + own + shared * own
    if not thorough:
        return (80 if problem.units > 1 else 120) + 6 * size
    precise = 0.0
    if shared_block(problem).mask(learned_names(problem)).any():
        features = recipe.features(problem) * problem.units
        precise = min(ess * features / 2, _MOST_FOR_PRECISION, _MOST_CELLS / features)
    return max((250 if problem.units > 1 else 600) + 20 * size, int(precise))


def learn(
    problem: Problem,
    design: Arrays,
    pairs: NDArray,
    draws: Arrays,
    recipe: Recipe,
    rng: np.random.Generator,
    thorough: bool,
) -> Learned:
    """`pairs` are two simulations at each state of `design`, and `draws` are near the posterior.

    Unless `thorough`, large models are not searched for what their combinations miss.
    """
    usable = int(np.median(np.isfinite(pairs[..., 0]).all(axis=0).sum(axis=0)))
    require_enough(usable, pairs.shape[1], max(5, pairs.shape[1] // 25))
    shared, units = shared_block(problem), unit_block(problem)
    predictors = _predictors(shared, units, design)
    features = Features.fit(
        np.concatenate(pairs),
        problem.observed,
        noise=pairs[0] - pairs[1],
        boosted=recipe.boost,
        boxcox_on=np.concatenate([predictors, predictors]) if recipe.boxcox else None,
    )
    values, both = features(pairs), shared.dimension + units.dimension
    local = LocalModel.fit(values, predictors)
    local = local.pooled(np.r_[: shared.dimension, both : predictors.shape[2]])
    # Boosted features are squares and products, so they already hold the second-order terms.
    is_searched = not recipe.boost and local.slopes.shape[1] <= _MOST_SEARCHED[thorough]
    fit = _Fit(design, values[0] - values[1], local, SecondOrder(local) if is_searched else None)
    centre = {name: np.asarray(quantile(own, 0.5)) for name, own in draws.items()}
    blocks = {
        block.label: _combinations(block, columns, fit, centre, recipe.turn, rng)
        for block, columns in (
            (shared, slice(shared.dimension)),
            (units, slice(shared.dimension, both)),
        )
        if block.mask(learned_names(problem)).any()
    }
    return Learned(features, blocks)


@dataclass(frozen=True)
class _Fit:
    design: Arrays
    #: Between each pair's features, by (state, unit, feature).
    differences: NDArray
    local: LocalModel
    second: SecondOrder | None


def _predictors(shared: Block, units: Block, design: Arrays) -> NDArray:
    """By (state, unit, predictor): the shared parameters, the unit's own, and their products."""
    count = shared.problem.units
    common, own = np.zeros((2, len(next(iter(design.values()))), count, 0))
    if shared.names:
        common = shared.by_item(design).repeat(count, 1)
    if units.names:
        own = units.by_item(design)
    common, own = common - common.mean(axis=0), own - own.mean(axis=0)
    products = (own[..., None] * common[..., None, :]).reshape(*own.shape[:2], -1)
    return np.concatenate([common, own, *([products] if count > 1 else [])], axis=2)


def _combinations(
    block: Block, columns: slice, fit: _Fit, centre: Arrays, turn: bool, rng: np.random.Generator
) -> Combinations:
    """`columns` are the block's among the predictors."""
    problem, slopes, betas = block.problem, fit.local.slopes, fit.local.combinations()
    information = transposed(slopes[..., columns]) @ betas[..., columns]
    information = information if block.by_unit else information.sum(axis=0, keepdims=True)
    directions, turned, model_sds = _directions(block, information, centre, turn)

    steps = np.zeros((block.size, slopes.shape[2], block.dimension))
    steps[:, columns] = directions
    weights = np.zeros((block.dimension, *slopes.shape[:2], 1 + MOST_EXTRAS))
    weights[..., 0] = (betas @ steps).transpose(2, 0, 1)
    dimensions, missed = np.ones(block.dimension, int), np.zeros(block.dimension)
    looseness = np.ones((block.dimension, 1, 1 + MOST_EXTRAS))
    for line in np.flatnonzero(block.mask(learned_names(problem))) if fit.second else ():
        assert fit.second is not None
        found = fit.second.along(steps[..., line], rng)
        shares, missed[line] = _worthwhile(block, found)
        dimensions[line] += len(shares)
        if len(shares):
            weights[line, ..., 1 : dimensions[line]] = found.extras[..., : len(shares)]
            # What says little need not match closely.
            looseness[line, 0, 1 : dimensions[line]] = np.clip(np.sqrt(0.25 / shares), 1, 2.5)
    weights, looseness = weights[..., : dimensions.max()], looseness[..., : dimensions.max()]

    # The noise comes from the pairs' differences: residuals would count a poor fit as noise.
    centres = interactions = None
    if block.by_unit:
        noise = np.einsum("nuf,lufd->nlud", fit.differences, weights)
    else:
        noise = np.tensordot(fit.differences, weights, ([1, 2], [1, 2]))[:, :, None]
    if not block.by_unit and problem.graph.per_unit and problem.units > 1:
        x = unit_block(problem).flatten(fit.design)
        products = betas[..., block.dimension + x.shape[2] :]
        products = products.reshape(*betas.shape[:2], x.shape[2], block.dimension)
        # A count's slope and its variance grow together, and its weight stays as it is.
        own = slice(block.dimension, block.dimension + x.shape[2])
        products = products + fit.local.noise_trends(betas[..., columns], own)
        centres, interactions = x.mean(axis=0), np.einsum("ufps,sl->lupf", products, directions[0])
        terms = (fit.differences, x - centres, interactions)
        noise[..., 0, 0] += np.einsum("nuf,nup,lupf->nl", *terms, optimize=True)
    noise = robust_size(np.where(np.isfinite(noise), noise, np.nan)) / np.sqrt(2) * looseness
    return Combinations(
        directions, turned, model_sds, weights, dimensions, noise, missed, centres, interactions
    )


def _directions(
    block: Block, information: NDArray, centre: Arrays, turn: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """Directions that decorrelate the linear model's posterior, as near the axes as can be."""
    problem, identity = block.problem, np.eye(block.dimension)
    precision = (information + transposed(information)) / 2
    precision = precision + block.prior_precision(centre)
    directions = np.tile(identity, (block.size, 1, 1))
    sds = np.linalg.norm(inverse_root(precision), axis=1).T
    free = [name for name in learned_names(problem) if turn and not problem.graph.children(name)]
    turned = block.mask(free) & ~block.integers
    cells: tuple = (slice(None), *np.ix_(turned, turned))
    scales = np.sqrt(np.diagonal(precision, axis1=1, axis2=2)[:, None, turned])
    correlations = precision[cells] / scales / transposed(scales)
    if turned.any() and np.median(np.linalg.eigvalsh(correlations)[:, 0]) < _SLOWEST_MIXING:
        directions[cells], sds[turned] = transposed(inverse_root(precision[cells])), 1
    else:
        turned[:] = False
    return directions, turned, sds


def _worthwhile(block: Block, missed: Missed) -> tuple[NDArray, float]:
    """The information of the combinations worth adding, and of what is then left, as shares."""
    if block.cost > 1:
        # Each unit's further combinations point their own way, so a sum over units takes none.
        return np.zeros(0), missed.total.sum() / max(missed.caught.sum(), _LEAST_INFORMATION)
    whole = np.maximum(missed.caught, _LEAST_INFORMATION)
    shares = np.median(missed.informations / whole[:, None], axis=0)
    shares = shares[shares > (_WORTHWHILE_FOR_UNITS if block.by_unit else _WORTHWHILE)]
    return shares, (np.median(missed.total / whole) - shares.sum()) / (1 + shares.sum())
