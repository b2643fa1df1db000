"""The check of the parameters outside a plate that has parameters of its own.

With the units' own parameters drawn from their priors, a network learns what one unit says of the
others. Its log densities, summed over the units, are the features of a second estimate. That is
fitted to whole simulated data sets, so where the network errs it is only wider, and still right.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.emulation import (
    LEAST_USEFUL,
    Describe,
    Emulation,
    flat,
    simulate_tolerantly,
)
from abcpass.sampling.adaptation.stages import JOBS, WarmupContext
from abcpass.sampling.batches import Arrays, count_of, pooled
from abcpass.sampling.checks.approximation import BRIEF, design_around, least_ess
from abcpass.sampling.checks.units import alone
from abcpass.sampling.checks.verdict import STRICT, describe
from abcpass.sampling.normal_scores import NormalScores
from abcpass.statistics.comparison import difference_from_vaguer
from abcpass.statistics.density import MOST_FOR_MIXTURES, ConditionalDensity, Training
from abcpass.statistics.emulator import Emulator, Simulations, design_about
from abcpass.statistics.mixture import Mixture

# The network learns from the first of these numbers of data sets, and the estimate from the second.
_AMPLE = np.array([2500, 8000])
_MOST_ROWS, _ROWS_AT_ONCE, _DRAWS, _ANCHORS_A_PARAMETER = 100_000, 1000, 4000, 4
# The network may take longer for a unit than the simulator does.
_ROWS_IN_A_FIRST_LOOK = 1_000_000
_FOR_ONE_UNIT = Training(0.002, 3100)
# The network's design has the likelihood of so many units, or one unit would tell it too little.
_UNITS_IN_DESIGN = 2


def doubt_about_shared(emulation: Emulation, draws: Arrays, allowance: float) -> str | None:
    """Empty if they pass, and None if they cannot be checked. `allowance` is the first look's."""
    problem = emulation.problem
    size = (~emulation.scores.block.mask(problem.graph.per_unit)).sum()
    is_too_large = size > MOST_FOR_MIXTURES or emulation.ample < 2 * LEAST_USEFUL
    # A constraint ties the units' priors to the other parameters.
    if is_too_large or problem.model.constraint is not None:
        return None
    most, doubt = min(emulation.ample, _AMPLE.sum()), None
    # A first look with few data sets can only pass a run.
    first = min(allowance, most, _ROWS_IN_A_FIRST_LOOK / problem.units)
    for look, total in enumerate(sorted({first, most})):
        counts = np.maximum(total * _AMPLE / _AMPLE.sum(), LEAST_USEFUL).astype(int) // JOBS * JOBS
        if not (doubt := _look(emulation, emulation.context(4, look), draws, counts)):
            break
    return doubt


def _look(
    emulation: Emulation, context: WarmupContext, draws: Arrays, counts: NDArray
) -> str | None:
    problem, rng = emulation.problem, context.rng
    per_unit, space = problem.graph.per_unit, NormalScores(alone(problem, 0))
    is_shared = ~space.block.mask(per_unit)
    first = {name: own[:, :, :1] if name in per_unit else own for name, own in draws.items()}
    scores = space.of(pooled(first), rng)[:, is_shared]
    near, power = design_around(scores), _UNITS_IN_DESIGN / max(problem.units, 8)
    wide = design_about(scores.mean(axis=0), np.atleast_2d(np.cov(scores.T)), power)
    lessons = _data_sets(emulation, context, wide, counts[0])
    stored = _data_sets(emulation, context, near, counts[1])
    if len(lessons.points) < counts[0] / 2 or len(stored.points) < counts[1] / 2:
        return None

    summaries = stored.summaries.reshape(-1, *problem.observed.shape)
    anchors = near.draw(_ANCHORS_A_PARAMETER * scores.shape[1] + 2, rng)
    features = _summed_log_ratios(lessons, _traits(summaries), anchors, rng)
    stored = Simulations.of(near, stored.points, features(summaries))
    emulator = Emulator.fit(stored, features(problem.observed[None])[0], BRIEF, rng)
    variance = 1 / least_ess(scores, count_of(draws)) + (10 + len(anchors)) / len(stored.points)
    others = emulator.posterior().draw(_DRAWS, rng)
    difference = difference_from_vaguer(scores, others, 1 / variance, STRICT)
    labels = np.array(space.block.labels)[is_shared].tolist()
    return describe(difference, labels) if difference.excess > 1 else ""


def _data_sets(
    emulation: Emulation, context: WarmupContext, design: Mixture, count: int
) -> Simulations:
    """With scores of the shared parameters from the design, and the units' from their priors."""
    space, points = emulation.scores, design.draw(count, context.rng)
    every = context.rng.standard_normal((count, space.size))
    every[:, ~space.block.mask(emulation.problem.graph.per_unit)] = points
    summaries = context.simulate(space.batch(every), simulate_tolerantly)
    return Simulations.of(design, points, flat(summaries))


def _traits(summaries: NDArray) -> NDArray:
    """Each unit's usual summaries and their spread, which tell the network how units differ."""
    clipped = summaries.clip(*np.quantile(summaries, [0.02, 0.98], axis=0))
    return np.hstack([clipped.mean(axis=0), clipped.std(axis=0)])


def _summed_log_ratios(
    lessons: Simulations, traits: NDArray, anchors: NDArray, rng: np.random.Generator
) -> Describe:
    """A data set's learned log likelihood at each anchor, less that at the first."""
    units = len(traits)
    rows = lessons.summaries.reshape(len(lessons.points) * units, -1)
    kept = rng.permutation(len(rows))[:_MOST_ROWS]
    inputs, points = np.hstack([rows[kept], traits[kept % units]]), lessons.points[kept // units]
    density = ConditionalDensity.fit(
        points, inputs, np.ones(len(kept)), np.median(inputs, axis=0), _FOR_ONE_UNIT, rng
    )

    def sums(summaries: NDArray) -> NDArray:
        own = np.hstack(
            [summaries.reshape(-1, rows.shape[1]), np.tile(traits, (len(summaries), 1))]
        )
        logs = density.logpdf(anchors, own).reshape(len(summaries), units, -1)
        return (logs[..., 1:] - logs[..., :1]).sum(axis=1, dtype=float)

    def features(summaries: NDArray) -> NDArray:
        step = max(_ROWS_AT_ONCE // units, 1)
        return np.vstack([sums(summaries[i : i + step]) for i in range(0, len(summaries), step)])

    return features
