"""Whether loci move together, beyond what each one's own s explains. It rests on the counts alone.

Each locus's steps, less its trend, are multiplied in pairs. Linked loci have like products,
whichever allele is counted; those of independent loci only scatter about the mean that a simulation
of independent loci gives. No step is multiplied with itself, so a noisy sample adds nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.experiment import Experiment

_LEAST_PAIRS, _MOST_PAIRS, _PAIRS_A_LAG = 5, 1000, 200
_MOST_STEPS, _MOST_PRODUCTS, _SIMULATED_LOCI = 60, 200, 1500
# A step counts if it starts with this minor frequency.
_COMMON = 0.05
# Linkage must be both beyond chance and large enough to matter.
_LEAST_DEVIATE, _LEAST_CORRELATION = 4.0, 0.2
_LEVEL, _LEAST_OVERALL = 1e-4, 0.1


def neighbours(experiment: Experiment, lag: int = 1) -> NDArray[np.intp]:
    """Pairs of loci that are `lag` apart on a chromosome or, without positions, in the input."""
    return _at_lag(*_in_order(experiment), lag)


def _in_order(experiment: Experiment) -> tuple[NDArray, NDArray]:
    import pandas as pd

    order = np.arange(len(experiment.loci))
    chromosomes = np.zeros_like(order)
    if experiment.chromosomes is not None:
        chromosomes = pd.factorize(experiment.chromosomes, sort=True)[0]
    order = np.lexsort(
        (order if experiment.positions is None else experiment.positions, chromosomes)
    )
    return order, chromosomes[order]


def _at_lag(order: NDArray, chromosomes: NDArray, lag: int) -> NDArray[np.intp]:
    return np.column_stack([order[:-lag], order[lag:]])[chromosomes[:-lag] == chromosomes[lag:]]


def _thinned(values: NDArray, most: int) -> NDArray:
    return values[:: max(-(-len(values) // most), 1)]


def linkage(
    experiment: Experiment,
    assumptions: object = None,
    draws: Mapping[str, NDArray] | None = None,
    rng: np.random.Generator | None = None,
) -> dict[str, Any] | None:
    """None where too little can be compared. The assumptions and the draws are not needed.

    `correlation` is the root of neighbours' mean squared correlation, and `overall` that of any two
    loci, as in a clonal population. `inflation` is the factor by which linkage raises the variance
    of an estimate of ne: 1 plus a locus's summed squared correlations with all others.
    """
    order, chromosomes = _in_order(experiment)
    lags = [2**power for power in range(max(len(order) - 1, 1).bit_length())]
    pairs = [
        _thinned(_at_lag(order, chromosomes, lag), _PAIRS_A_LAG if lag > 1 else _MOST_PAIRS)
        for lag in lags
    ]
    spread = _thinned(order, _MOST_PAIRS)
    rows = np.unique(np.concatenate([spread, *(own.ravel() for own in pairs)]))
    products = _products(experiment.take(rows), rng or np.random.default_rng(0))
    if products is None:
        return None
    values, are_apart, simulated = products
    near = [_between(values, np.searchsorted(rows, own)) for own in pairs]
    chosen = values[np.searchsorted(rows, spread)][:, are_apart]
    overall, p_overall = _among_all(chosen, simulated)
    if near[0].pairs < _LEAST_PAIRS and p_overall is None:
        return None
    correlation, is_clonal = np.sqrt(np.clip(near[0].square, 0, 1)), False
    are_near = near[0].deviate > _LEAST_DEVIATE and correlation >= _LEAST_CORRELATION
    inflation = 1.0
    for lag, own in zip(lags, near, strict=True):
        if own.deviate < 2.5:
            break
        # A lag stands for those from 2/3 to 4/3 of it, on both sides.
        inflation += 2 * max(0.72 * lag, 1) * own.square * max(1 - lag / len(order), 0)
    if p_overall is not None and p_overall < _LEVEL and overall >= _LEAST_OVERALL**2:
        is_clonal, inflation = True, max(inflation, 1 + (len(order) - 1) * overall)
    return {
        "pairs": near[0].pairs,
        "correlation": float(correlation),
        "overall": float(np.sqrt(np.clip(overall, 0, 1))),
        "inflation": float(min(inflation, len(order))),
        "by_position": bool(are_near),
        "linked": bool(are_near or is_clonal),
    }


def linkage_warning(found: Mapping[str, Any]) -> str:
    """For a result of `linkage` that says that the loci are linked."""
    how = f"Loci move together wherever they lie (correlation {found['overall']:.2f}), as in clones"
    if found["by_position"]:
        how = (
            f"Neighbouring loci move together (correlation {found['correlation']:.2f} over "
            f"{found['pairs']:,} pairs)"
        )
    return (
        f"{how}, but the model takes them as independent. A locus's s may be a linked site's, "
        "and the intervals of ne and the DFE are too narrow: that of ne should be about "
        f"{np.sqrt(found['inflation']):.1f} times as wide. Run with --linked, and --recombination "
        f"{'in cM/Mb' if found['by_position'] else '0 if the population is clonal'}, to tell "
        "targets from hitchhikers."
    )


class _Steps(NamedTuple):
    """By (locus, step): the frequencies and depths at both ends; and each step's generations."""

    before: NDArray
    after: NDArray
    depths: tuple[NDArray, NDArray]
    spans: NDArray

    def predicted(self, slopes: NDArray) -> NDArray:
        """After selection that changes the log odds by so much a generation."""
        odds = self.before / (1 - self.before) * np.exp(np.clip(slopes * self.spans, -20, 20))
        return odds / (1 + odds)


def _frequencies(counts: NDArray, depths: NDArray) -> NDArray:
    """Anscombe's, whose angle has a variance near 1 / depth even for few reads."""
    return (counts + 0.375) / (depths + 0.75)


def _angle(frequencies: NDArray) -> NDArray:
    return np.arccos(1 - 2 * frequencies)


def _residuals(steps: _Steps, groups: NDArray, drift: float) -> tuple[NDArray, NDArray, NDArray]:
    """Standardised steps less a trend for each group of samples, their sds, and the trends."""
    early, late = steps.depths
    used = (np.minimum(steps.before, 1 - steps.before) >= _COMMON) & (early > 0) & (late > 0)
    sds = np.sqrt(drift * steps.spans + 1 / np.maximum(early, 1) + 1 / np.maximum(late, 1))
    weights, members = used / sds, (groups[:, None] == np.unique(groups)).astype(float)
    seen, slopes = _angle(steps.after), np.zeros(used.shape)
    for _ in range(4):
        predicted = steps.predicted(slopes)
        misses = (seen - _angle(predicted)) * weights
        levers = np.sqrt(predicted * (1 - predicted)) * steps.spans * weights
        moves = ((levers * misses) @ members) / ((levers**2) @ members + 1e-9) @ members.T
        slopes += np.clip(moves, -2 / steps.spans.max(), 2 / steps.spans.max())
    enough = (used @ members) @ members.T > 2
    return (misses - levers * moves) * enough, sds, slopes


def _products(data: Experiment, rng: np.random.Generator) -> tuple[NDArray, NDArray, int] | None:
    """Products of steps by (locus, pair of steps), less their mean without linkage; which pairs
    share no sample; and the number of simulated loci behind that mean."""
    ends = np.flatnonzero(data.replicates[1:] == data.replicates[:-1]) + 1
    # Where samples are many and thin, the deepest steps say the most.
    depth = np.minimum(data.depths[:, ends], data.depths[:, ends - 1]).sum(axis=0)
    ends = np.sort(ends[np.argsort(-depth, kind="stable")[:_MOST_STEPS]])
    if len(ends) < 3 or len(data.loci) <= _LEAST_PAIRS:
        return None
    groups = np.zeros(len(ends), int)
    if data.groups is not None:
        groups = np.unique(data.groups[ends].astype(str), return_inverse=True)[1]

    def steps_of(counts: NDArray, depths: NDArray) -> _Steps:
        x, spans = _frequencies(counts, depths), np.diff(data.generations)[ends - 1]
        return _Steps(x[:, ends - 1], x[:, ends], (depths[:, ends - 1], depths[:, ends]), spans)

    steps, drift = steps_of(data.counts, data.depths), 0.0
    for _ in range(2):
        residuals, sds, slopes = _residuals(steps, groups, drift)
        used = residuals != 0
        freedom = used.sum() - used.any(axis=1).sum() * len(set(groups))
        if freedom <= 0:
            return None
        excess = ((residuals * sds) ** 2).sum() / freedom - (sds[used] ** 2).mean()
        drift = max(drift + excess / (used * steps.spans)[used].mean(), 0.0)

    copies = np.resize(_thinned(np.arange(len(slopes)), _SIMULATED_LOCI), _SIMULATED_LOCI)
    counts = _independent(data.take(copies), ends, slopes[copies], drift, rng)
    simulated = _residuals(steps_of(counts, data.depths[copies]), groups, drift)[0]
    first, second = np.triu_indices(len(ends), 1)
    chosen = rng.permutation(len(first))[:_MOST_PRODUCTS]
    first, second = first[chosen], second[chosen]
    are_first = np.isin(ends - 1, data.replicate_bounds()) & bool(data.shared_bases)
    are_apart = (ends[second] - ends[first] > 1) & ~(are_first[first] & are_first[second])

    def multiplied(own: NDArray) -> NDArray:
        own = own / np.sqrt(np.maximum((own**2).sum(axis=1, keepdims=True), 1e-300))
        return own[:, first] * own[:, second]

    values, expected = multiplied(residuals), multiplied(simulated)
    expected = expected.sum(axis=0) / np.maximum(np.count_nonzero(expected, axis=0), 1)
    return (values - expected) * (values != 0), are_apart, int(simulated.any(axis=1).sum())


def _independent(
    data: Experiment, ends: NDArray, slopes: NDArray, drift: float, rng: np.random.Generator
) -> NDArray:
    """Counts of loci with these trends, each with drift of its own."""
    true = _frequencies(data.counts, data.depths)
    for step, end in enumerate(ends):
        span = data.generations[end] - data.generations[end - 1]
        moved = _Steps(true[:, end - 1], true[:, end], (true, true), span).predicted(
            slopes[:, step]
        )
        angles = _angle(moved) + rng.normal(0, np.sqrt(drift * span), len(moved))
        true[:, end] = np.sin(np.clip(angles, 1e-3, np.pi - 1e-3) / 2) ** 2
    counts = rng.binomial(data.depths, true)
    firsts = data.replicate_bounds()[:-1]
    for names in data.shared_bases:
        columns = firsts[np.isin(data.replicates[firsts], names)]
        counts[:, columns] = counts[:, columns[:1]]
    return counts


class _Squared(NamedTuple):
    pairs: int
    square: float
    deviate: float


def _between(products: NDArray, pairs: NDArray) -> _Squared:
    """The mean squared correlation of these pairs of loci, and its distance from 0 in sds."""
    left, right = products[pairs[:, 0]], products[pairs[:, 1]]
    shared = (left != 0) & (right != 0)
    terms = (left * right).sum(axis=1)
    if (number := int(np.count_nonzero(terms))) < _LEAST_PAIRS:
        return _Squared(number, 0.0, 0.0)
    sizes = np.sqrt((left**2 * shared).sum(axis=1) * (right**2 * shared).sum(axis=1))
    # Between independent loci, the products point in unrelated directions.
    variance = ((left.T @ left) * (right.T @ right)).sum() / number
    return _Squared(number, terms.sum() / sizes.sum(), terms.sum() / np.sqrt(variance))


def _among_all(products: NDArray, simulated: int) -> tuple[float, float | None]:
    """The mean squared correlation of any two loci, and its p-value if there is one."""
    from scipy.special import chdtrc

    products = products[products.any(axis=1)]
    loci = len(products)
    if loci <= _LEAST_PAIRS or products.shape[1] < 2 or not simulated:
        return 0.0, None
    total, own = (products.sum(axis=0) ** 2).sum(), (products**2).sum()
    # Without linkage the total is a weighted sum of squares (Satterthwaite's approximation).
    mean, gram = own * (1 + loci / simulated), products.T @ products
    lengths = (products**2).sum(axis=1)
    freedom = (own**2 - lengths @ lengths) / max((gram**2).sum() - lengths @ lengths, 1e-300)
    freedom = np.clip(freedom, 1, products.shape[1])
    return (total - mean) / (own * (loci - 1)), float(chdtrc(freedom, freedom * total / mean))
