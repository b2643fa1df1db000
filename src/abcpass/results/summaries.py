"""The figures and flags that describe one parameter's draws."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.results.diagnostics import in_chunks

FIGURES = ("mean", "sd", "median", "lower", "upper", "ess", "rhat")

# Among thousands of units some look poor by chance, so one unit is held to looser limits.
_UNIT_RHAT, _UNIT_ESS = 1.05, 100


def describe(draws: NDArray, threads: int = 1) -> dict[str, NDArray]:
    """Mean, sd, median and the central 95% interval, over the axes (chain, draw)."""
    return dict(zip(FIGURES, in_chunks(_describe, draws, threads), strict=False))


def _describe(draws: NDArray) -> NDArray:
    ordered = np.sort(draws.reshape(len(draws), -1), axis=1).astype(float)
    # At rank p (n + 1) an interval covers as stated; NumPy's default would make it short.
    count = ordered.shape[1]
    ranks = np.clip(np.array([0.5, 0.025, 0.975]) * (count + 1) - 1, 0, count - 1)
    below, above = ordered[:, np.floor(ranks).astype(int)], ordered[:, np.ceil(ranks).astype(int)]
    quantiles = below + (above - below) * (ranks % 1)
    return np.vstack([ordered.mean(axis=1), ordered.std(axis=1, ddof=1), quantiles.T])


def unit_is_unconverged(ess: NDArray, rhat: NDArray) -> NDArray[np.bool_]:
    return ~((ess >= _UNIT_ESS) & (rhat <= _UNIT_RHAT))


def presses_on_bound(lower: NDArray, median: NDArray, upper: NDArray) -> NDArray[np.bool_]:
    """Whether the posterior is still dense at an end of the prior, from its prior quantiles.

    That is so for a normal posterior whose mode is within about one sd of the bound. One that
    is as flat as the prior leans on neither end.
    """
    at_low = (lower < 0.09 * median) & (median < 0.35)
    return at_low | ((1 - upper < 0.09 * (1 - median)) & (median > 0.65))


def join_flags(**flags: ArrayLike) -> NDArray[np.object_]:
    """For each element, the names whose flags are set, with commas between."""
    joined = np.full(np.broadcast_shapes(*map(np.shape, flags.values())), "", object)
    for word, is_set in flags.items():
        joined = add_flag(joined, word, is_set)
    return joined


def add_flag(flags: NDArray[np.object_], word: str, is_set: ArrayLike) -> NDArray[np.object_]:
    longer = np.where(flags == "", word, flags + f",{word}")
    return np.where(is_set, longer, flags).astype(object)
