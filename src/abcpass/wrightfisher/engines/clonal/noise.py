"""The noise beyond that of the reads, from their scatter about the pilot's fits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.engines.clonal.arrivals import Known
from abcpass.wrightfisher.engines.clonal.tree import MOST_CELLS, Lineages, Tree

_LEAST_CELLS = 50.0


def with_noise(lineages: Lineages, shares: NDArray, known: Known) -> Lineages:
    """With the errors and the number of cells that best explain the scatter about these fits."""
    counts, depths = lineages.counts, lineages.depths
    observed, mean = counts / np.maximum(depths, 1), shares.mean(axis=0)[..., None]
    absent, fixed = (mean < 2e-3) & (observed < 0.1), (mean > 1 - 2e-3) & (observed > 0.9)
    low = max((counts[absent].sum() + 1) / (depths[absent].sum() + 500), 2e-4)
    high = max(((depths - counts)[fixed].sum() + 500 * low) / (depths[fixed].sum() + 500), low)
    errors = (low, high) if known.error_rate is None else (max(known.error_rate, 2e-4),) * 2
    p = lineages.chances(shares)
    telling = (depths > 0) & (np.abs(p.mean(axis=0) - 0.5) < 0.47)
    squares = ((observed - p) ** 2 / (p * (1 - p))).mean(axis=0)[telling]
    most = min(known.pool_size or MOST_CELLS, MOST_CELLS)
    cells = np.geomspace(most, min(_LEAST_CELLS, most), 20)
    variances = lineages.excess / depths[telling] + 1 / cells[:, None]
    # Student's tails keep one misfit lineage from passing for noise.
    fits = -(np.log(variances) / 2 + 5.5 * np.log1p(squares / variances / 10)).sum(axis=1)
    return replace(lineages, errors=errors, cells=float(cells[fits.argmax()]))


def copies(tree: Tree, own: NDArray) -> NDArray:
    """By (sample, genotype), the sum of its squared correlations with all lineages.

    One sample of cells serves them all. Two rivals that make up the population, or a lineage and
    the child that makes it up, thus have the same error, which must not count as two.
    """
    within = tree.with_descendants(np.eye(own.shape[1]))
    shares = np.minimum(own @ within, 1)
    both = (within.T * own[:, None]) @ within - shares[:, :, None] * shares[:, None]
    variances = shares * (1 - shares) + 1 / MOST_CELLS
    return np.maximum((both**2 / variances[:, None]).sum(axis=2) / variances, 1)
