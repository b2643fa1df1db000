"""Bulk and tail ESS and R-hat (Vehtari et al. 2021), for many parameters at once.

Draws have the axes (chain, draw, ...). The figures are NaN for a parameter that never moved.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

GOOD_RHAT = 1.01

_CELLS_A_CHUNK = 2**17


def in_chunks(function: Callable[[NDArray], NDArray], draws: NDArray, threads: int) -> NDArray:
    """Apply a map from (parameter, chain, draw) to (figure, parameter) in bounded memory."""
    flat = draws.reshape(*draws.shape[:2], -1)
    step = max(1, _CELLS_A_CHUNK // (flat.shape[0] * flat.shape[1]))

    def chunk(first: int) -> NDArray:
        return function(np.ascontiguousarray(np.moveaxis(flat[..., first : first + step], 2, 0)))

    with ThreadPoolExecutor(threads) as pool:
        figures = np.concatenate(list(pool.map(chunk, range(0, flat.shape[2], step))), axis=1)
    return figures.reshape(len(figures), *draws.shape[2:])


def ess_and_rhat(draws: NDArray, threads: int = 1) -> tuple[NDArray, NDArray]:
    if draws.shape[1] < 4:
        return np.full(draws.shape[2:], np.nan), np.full(draws.shape[2:], np.nan)
    ess, split_rhat = in_chunks(_both, draws, threads)
    return ess, split_rhat


def diagnose(draws: NDArray, threads: int = 1) -> NDArray:
    """Bulk ESS, R-hat and tail ESS, along a new first axis."""
    if draws.shape[1] < 4:
        return np.full((3, *draws.shape[2:]), np.nan)
    return in_chunks(_all_three, draws, threads)


def rhat(draws: NDArray) -> NDArray:
    return ess_and_rhat(draws)[1]


def _halves(draws: NDArray) -> NDArray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _all_three(draws: NDArray) -> NDArray:
    """The tail ESS is the lesser of those for lying below the 5% and the 95% quantile."""
    bulk, split_rhat = _both(draws)
    ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
    ranks = (np.array([0.05, 0.95]) * (ordered.shape[1] - 1)).astype(int)
    below = _halves(draws) <= ordered[:, ranks].T[..., None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = _ess(np.concatenate(below).astype(np.float32)).reshape(2, -1)
    # Among whole numbers, no draw need lie above a quantile.
    tail = np.fmin(*np.where(below.all(axis=(2, 3)), np.nan, tails))
    return np.stack([bulk, split_rhat, np.where(np.isnan(tail), bulk, tail)])


def _both(draws: NDArray) -> NDArray:
    split = _halves(draws)
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = np.stack([_ess(bulk), np.fmax(_rhat(bulk), _rhat(tails))])
    return np.where(np.ptp(split, axis=(1, 2)) > 0, figures, np.nan)


@lru_cache(maxsize=4)
def _scores_by_twice_rank(count: int) -> NDArray:
    ranks = np.arange(2 * count - 1) / 2 + 1
    return np.array([NormalDist().inv_cdf(u) for u in (ranks - 3 / 8) / (count + 1 / 4)])


def _normal_scores(draws: NDArray) -> NDArray:
    """Normal quantiles of the ranks; ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = (np.argsort(flat, axis=1) + count * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    begins = np.ones(len(ordered), bool)
    begins[1:] = ordered[1:] != ordered[:-1]
    begins[::count] = True
    firsts = np.flatnonzero(begins)
    lengths = np.diff(firsts, append=len(ordered))
    scores = np.empty(len(ordered))
    scores[order] = np.repeat(
        _scores_by_twice_rank(count)[2 * (firsts % count) + lengths - 1], lengths
    )
    return scores.reshape(draws.shape)


def _rhat(chains: NDArray) -> NDArray:
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(chains: NDArray) -> NDArray:
    """With Geyer's initial monotone sequence."""
    _, count, length = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(chains - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power, padded)[:, :length] / length
    total = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (autocovariance[:, :1] * length / (length - 1) - autocovariance) / total
    correlation[:, 0] = 1

    pairs = max((length - 1) // 2, 1)
    even = correlation[:, 0 : 2 * pairs : 2]
    sums = even + correlation[:, 1 : 2 * pairs : 2]
    counted = np.logical_and.accumulate(sums > 0, axis=1)
    counted[:, -1] = False
    # The first even lag after the counted pairs is added, which lowers the estimate's variance.
    extra = np.maximum(even[np.arange(len(even)), counted.sum(axis=1)], 0)
    time = 2 * (np.minimum.accumulate(sums, axis=1) * counted).sum(axis=1) - 1 + extra
    return count * length / np.maximum(time, 1 / np.log10(count * length))
