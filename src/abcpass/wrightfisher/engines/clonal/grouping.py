"""Mutations whose trajectories agree within the noise are one lineage."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# Two groups are apart from this many sds, plus a term for the number that are compared.
_APART = 2.4
# If n mutations of one lineage are split by their noise, the halves differ by sqrt(2n / pi) sds.
# Two groups must differ by this much more.
_CUT = 1.6
_LEAST_PAIRS, _LEAST_READINGS, _MOST_EXCESS = 5, 30, 6.0


def _gaps(counts: NDArray, depths: NDArray, count: NDArray, depth: NDArray) -> NDArray:
    """Each row's differences from one trajectory in sds, and their variances if it is the same.

    Samples near 0 and 1 count less, since single wrong reads would decide there.
    """
    least = np.minimum(depths, depth)
    p = np.clip((counts + count) / np.maximum(depths + depth, 1), 0, 1)
    variance = p * (1 - p) + 0.005 + 1 / np.maximum(least, 1)
    gaps = counts / np.maximum(depths, 1) - count / np.maximum(depth, 1)
    weight = depths * depth / np.maximum(depths + depth, 1)
    return np.stack([gaps * np.sqrt(weight / variance), (least > 0) * p * (1 - p) / variance])


def _distances(gaps: NDArray, excess: float) -> NDArray:
    """In sds: the greater of their squared differences and of a steady lead, as a parent has."""
    z, weights = gaps[0] / np.sqrt(excess), gaps[1]
    total, squares = weights.sum(axis=-1) + 0.1, (weights**2).sum(axis=-1) + 0.1
    # Satterthwaite's chi-squared, in Wilson and Hilferty's normal form.
    spread = 2 * squares / (9 * total**2)
    scatter = (np.cbrt((z**2).sum(axis=-1) / total) - 1 + spread) / np.sqrt(spread)
    lead = np.abs((z * weights).sum(axis=-1)) / np.sqrt((weights**3).sum(axis=-1) + 0.1)
    return np.maximum(scatter, lead - 0.2)


def _first_excess(counts: NDArray, depths: NDArray) -> float:
    """From each mutation and the one most like it. It is too low, since they are picked so."""
    ratios = []
    for row in range(len(counts) * (len(counts) > 1)):
        gaps = _gaps(counts, depths, counts[row], depths[row])
        scatter = (gaps[0] ** 2).sum(axis=1) / (gaps[1].sum(axis=1) + 0.1)
        scatter[row] = np.inf
        z, weights = gaps[:, scatter.argmin()]
        if z[1:] @ z[:-1] < 0.2 * z @ z and scatter.min() < _MOST_EXCESS and weights.sum() > 2:
            ratios.append(scatter.min())
    return max(float(np.median(ratios)), 1.0) if len(ratios) >= _LEAST_PAIRS else 1.0


def group_mutations(counts: NDArray, depths: NDArray) -> tuple[NDArray[np.intp], float]:
    """Each mutation's lineage, from 0, and the variance of the reads over the binomial one."""
    labels, limit = np.arange(len(counts)), _APART + 0.25 * np.log(max(len(counts), 1))
    excess = _first_excess(counts, depths)
    for _ in range(4 * bool(len(counts))):
        labels = _reassigned(counts, depths, _merged(counts, depths, labels, excess, limit))
        totals = np.maximum(pooled(depths, labels), 1)[labels]
        p = pooled(counts, labels)[labels] / totals
        expected = (depths * p * (1 - p) * (1 - depths / totals))[telling := np.abs(p - 0.5) < 0.4]
        ratios = (counts - depths * p)[telling][expected > 1] ** 2 / expected[expected > 1]
        if len(ratios) >= _LEAST_READINGS:
            excess = float(np.clip(ratios.mean(), 1, _MOST_EXCESS))
    return labels, excess


def pooled(values: NDArray, labels: NDArray, groups: int | None = None) -> NDArray:
    sums = np.zeros((labels.max() + 1 if groups is None else groups, values.shape[1]))
    np.add.at(sums, labels, values)
    return sums


def _merged(
    counts: NDArray, depths: NDArray, labels: NDArray, excess: float, limit: float
) -> NDArray:
    """Join the nearest two groups until all are apart."""
    counts, depths, labels = pooled(counts, labels), pooled(depths, labels), labels.copy()
    sizes = np.bincount(labels)
    apart, is_left = np.full((len(counts),) * 2, np.inf), np.zeros(len(counts), bool)

    def measure(row: int) -> None:
        is_left[row] = False
        gaps = _gaps(counts[is_left], depths[is_left], counts[row], depths[row])
        by_noise = np.sqrt(8 / np.pi / (1 / sizes[is_left] + 1 / sizes[row]))
        distances = _distances(gaps, excess) - np.maximum(by_noise + _CUT - limit, 0)
        apart[row, is_left] = apart[is_left, row] = distances
        is_left[row] = True

    for row in range(len(counts)):
        measure(row)
    while apart.min() < limit:
        kept, gone = divmod(int(apart.argmin()), len(apart))
        counts[kept] += counts[gone]
        depths[kept] += depths[gone]
        sizes[kept] += sizes[gone]
        labels[labels == gone], is_left[gone] = kept, False
        apart[gone] = apart[:, gone] = np.inf
        measure(kept)
    return np.unique(labels, return_inverse=True)[1]


def _reassigned(counts: NDArray, depths: NDArray, labels: NDArray) -> NDArray:
    """Each mutation goes to the group that explains it best."""
    p = np.clip((pooled(counts, labels) + 0.5) / (pooled(depths, labels) + 1), 0.01, 0.99)
    fits = counts @ np.log(p).T + (depths - counts) @ np.log1p(-p).T
    return np.unique(fits.argmax(axis=1), return_inverse=True)[1]
