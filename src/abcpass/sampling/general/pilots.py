"""Where the pilot simulations of a warm-up stage are made, and what they show of the fit."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.general.batches import count_of, take
from abcpass.sampling.general.lines import LINES
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Trial
from abcpass.sampling.updates import named, section
from abcpass.statistics.scales import quantile, robust_size

FIT = "_fit"

# One unit's statistics hardly notice a shared parameter's posterior sd, so it is varied more.
_MOST_WIDENING_IN_PLATES = 3.0


def pooled(draws: Arrays) -> Arrays:
    """The chains' draws as one batch, chain after chain."""
    return {name: v.reshape(-1, *v.shape[2:]).astype(float) for name, v in draws.items()}


def typical(batch: Arrays) -> Arrays:
    """Each element's median."""
    return {name: np.asarray(quantile(values, 0.5)) for name, values in batch.items()}


def around_draws(
    problem: Problem, trial: Trial, count: int, rng: np.random.Generator
) -> tuple[Arrays, NDArray]:
    """States scattered about the draws by the spread within chains, and the chain of each."""
    model, draws, chains = problem.model, pooled(trial.draws), len(trial.states)
    rows = np.resize(rng.permutation(count_of(draws)), count)
    design = take(draws, rows)
    for names in (shared_names(model), *([name] for name in model._per_unit)):
        if not names:
            continue
        space, is_shared = Space(problem, names), names[0] not in model._per_unit
        own = section(trial.tuning, LINES if is_shared else names[0])
        positions = space.flatten(trial.draws)
        if is_shared:
            positions = positions @ np.linalg.inv(own["directions"]).T
        within = np.sqrt(positions.var(axis=1, ddof=1).mean(axis=0))
        sds = np.maximum(within, 0.2 * positions.std(axis=(0, 1)))
        before = np.minimum(own["spread"], space.prior_sds(trial.states[0]))
        sds = np.where(sds > 0, sds, 0.3 * before)
        sds = np.where(space.integers, np.maximum(sds, 0.7), sds)
        steps = sds * rng.standard_normal((count, space.size))
        if is_shared:
            steps = steps @ own["directions"].T * min(problem.units**0.5, _MOST_WIDENING_IN_PLATES)
        design = space.moved(design, space.flatten(design) + steps)
    return design, rows // (count_of(draws) // chains)


def stray_chains(problem: Problem, pairs: NDArray, origins: NDArray, chains: int) -> NDArray:
    """Chains whose simulations are far further from the observation than the best chain's.

    Such a chain sits at a local optimum of the fit, where a score matches too.
    """
    gaps, differences = pairs[0] - problem.observed, pairs[0] - pairs[1]
    scales = np.maximum(robust_size(differences), 0.02 * robust_size(gaps))
    sizes = np.log1p((gaps / np.where(scales > 0, scales, 1)) ** 2).mean(axis=(1, 2))
    if np.isnan(sizes).mean() > 0.5:
        return np.zeros(chains, bool)
    fits = [quantile(np.append(sizes[origins == chain], np.nan), 0.2) for chain in range(chains)]
    return np.array(fits) > np.nanmin(fits) + 1.2


def describe_fit(problem: Problem, pairs: NDArray) -> Arrays:
    """The range of each statistic's simulations, and whether the observation is well outside."""
    summaries = np.concatenate(pairs)
    low, high = quantile(summaries, 0), quantile(summaries, 1)
    margin = 0.15 * (high - low) + 1e-9 * np.abs(problem.observed)
    outside = (problem.observed < low - margin) | (problem.observed > high + margin)
    return named(FIT, low=low, high=high, outside=outside)


def describe_misfit(problem: Problem, tuning: Arrays) -> str:
    """Which statistics the simulations never come near; "" if there is none."""
    fit, plate, words = section(tuning, FIT), problem.model.plate, []
    places = np.argwhere(fit["outside"]) if fit else np.zeros((0, 2), int)
    for unit, column in places[:3]:
        label = repr(problem.names[column]) if problem.names else column
        where = "" if plate is None else f" of {plate.name} {plate.labels[unit]}"
        words.append(
            f"statistic {label}{where} is {problem.observed[unit, column]:.4g} but was simulated "
            f"from {fit['low'][unit, column]:.4g} to {fit['high'][unit, column]:.4g}"
        )
    return "; ".join(words) + (f"; and {len(places) - 3} more" if len(places) > 3 else "")
