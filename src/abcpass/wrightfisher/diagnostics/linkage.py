"""Whether neighbouring loci move together, beyond what each one's own s explains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.diagnostics.predictive import posterior_batch
from abcpass.wrightfisher.diagnostics.residuals import residuals
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.model.assumptions import Assumptions, trajectories_for

_LEAST_PAIRS, _MOST_PAIRS, _SIMULATIONS = 5, 1000, 20
# Linkage must be both beyond chance and large enough to matter.
_LEAST_DEVIATE, _LEAST_CORRELATION = 4.0, 0.2


def neighbours(experiment: Experiment) -> NDArray[np.intp]:
    """Pairs of loci that are adjacent on a chromosome or, without positions, in the input."""
    order = np.arange(len(experiment.loci))
    chromosomes = np.zeros_like(order)
    if experiment.chromosomes is not None:
        chromosomes = np.unique(experiment.chromosomes.astype(str), return_inverse=True)[1]
    positions = order if experiment.positions is None else experiment.positions
    order = np.lexsort((positions, chromosomes))
    return np.column_stack([order[:-1], order[1:]])[np.diff(chromosomes[order]) == 0]


def linkage(
    experiment: Experiment,
    assumptions: Assumptions,
    draws: Mapping[str, NDArray],
    rng: np.random.Generator,
) -> dict[str, Any] | None:
    """None where too few pairs can be compared. `draws` are those of the experiment's loci.

    The correlation is the root of neighbours' mean squared correlation, less that of loci
    simulated from the posterior. Squares make it the same whichever allele is counted.
    """
    pairs = neighbours(experiment)
    pairs = pairs[np.isfinite(draws["s"][0, 0][pairs]).all(axis=1)]
    pairs = pairs[:: max(-(-len(pairs) // _MOST_PAIRS), 1)]
    if len(pairs) < _LEAST_PAIRS:
        return None
    rows, places = np.unique(pairs, return_inverse=True)
    left, right = places.reshape(-1, 2).T
    source, loci = trajectories_for(experiment.take(rows), assumptions), np.arange(len(rows))

    observed, simulated = [], []
    for pick in rng.integers(draws["s"][..., 0].size, size=_SIMULATIONS):
        batch = posterior_batch(draws, assumptions.priors, rows, np.full(len(rows), pick))
        batch = {**batch, "locus": loci}
        misses = residuals(source, source.design.counts, batch).misses
        observed.append(_squared_correlations(misses[:, left], misses[:, right]))
        weights = np.maximum(np.count_nonzero(misses[:, left] * misses[:, right], axis=0) - 1, 0)
        misses = residuals(source, source.simulate(batch, rng), batch).misses
        simulated.append(_squared_correlations(misses[:, left], misses[:, right]))
    if np.count_nonzero(weights) < _LEAST_PAIRS:
        return None
    weights = weights / weights.sum()
    excess = (np.mean(observed, axis=0) - np.mean(simulated, axis=0)) @ weights
    error = np.sqrt(np.var(simulated, axis=0, ddof=1) @ weights**2 * (1 + 1 / _SIMULATIONS))
    correlation = float(np.sqrt(np.clip(excess, 0, 1)))
    return {
        "pairs": int(np.count_nonzero(weights)),
        "correlation": correlation,
        "linked": bool(excess > _LEAST_DEVIATE * error and correlation >= _LEAST_CORRELATION),
    }


def _squared_correlations(a: NDArray, b: NDArray) -> NDArray:
    """Over the samples that both loci have: 1 in lockstep, and 0 on average if independent.

    No sample is multiplied with itself, so one that is noisy at all loci adds nothing.
    """
    a, b = a.astype(float) * (b != 0), b.astype(float) * (a != 0)
    own = ((a * b) ** 2).sum(axis=0)
    most = (a * a).sum(axis=0) * (b * b).sum(axis=0) - own
    return ((a * b).sum(axis=0) ** 2 - own) / (np.maximum(most, 0) + 1e-9)
