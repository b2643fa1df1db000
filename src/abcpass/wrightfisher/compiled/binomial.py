"""Binomial draws for all lanes, by inverting the distribution function.

The rarer allele is drawn, so that loss and fixation are treated alike. Where its variance is
small the inversion is exact; elsewhere it is a second-order Cornish-Fisher expansion.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import float32, uint32

from abcpass.wrightfisher.compiled.compiling import LANES, helper, inlined
from abcpass.wrightfisher.compiled.elementary import (
    HALF,
    ONE,
    TWO,
    ZERO,
    exp,
    log_complement,
    normal_quantiles,
    uniform,
)

# From this variance on, the expansion is within 8e-4 total variation of the binomial.
_EXACT_BELOW = float32(8)

_GROUP = 32
_BITS = (1 << np.arange(_GROUP)).astype(uint32)
_TERMS_A_PASS = 6
_RECIPROCALS = (1 / np.arange(1, 49)).astype(float32)

# Rows of the scratch arrays. Constant offsets let LLVM see that they do not overlap.
_MINOR, _SD, _DRAW = (row * LANES for row in range(3))
_TRIALS, _ODDS, _LEFT, _TERM, _COUNT = (row * LANES for row in range(5))


@inlined
def new_scratch(real: Any) -> tuple[Any, Any, Any, Any]:
    """Working memory for `binomial`."""
    return (
        np.empty(3 * LANES, real),
        np.empty(LANES, uint32),
        np.empty(LANES, uint32),
        np.zeros(5 * LANES, float32),
    )


@helper
def _expand(bits: Any, trials: Any, focal: Any, other: Any, work: Any, is_small: Any) -> bool:
    """Draw by the expansion, and mark the lanes where it will not do. True if there are any."""
    normal_quantiles(bits, work[_DRAW:])
    any_small = uint32(0)
    for lane in range(LANES):
        p = min(focal[lane], other[lane]) / (focal[lane] + other[lane])
        variance = trials[lane] * p * (ONE - p)
        work[_MINOR + lane], work[_SD + lane] = p, np.sqrt(variance)
        is_small[lane] = small = uint32((variance > ZERO) & (variance < _EXACT_BELOW))
        any_small = uint32(any_small | small)
    for lane in range(LANES):
        p, sd, z = work[_MINOR + lane], work[_SD + lane], work[_DRAW + lane]
        square, pq = z * z, p * (ONE - p)
        skew = (HALF - p) * (square - ONE) * float32(1 / 3)
        second = (float32(14) * pq - TWO - square * (ONE + TWO * pq)) * float32(1 / 72)
        draw = np.floor(trials[lane] * p + (z * (sd + second / max(sd, ONE)) + (skew + HALF)))
        work[_DRAW + lane] = min(max(draw, ZERO), trials[lane] if sd > ZERO else ZERO)
    return any_small != 0


@helper
def _invert(packed: Any) -> None:
    """Count the terms of each distribution that its uniform outlasts, for one group."""
    for slot in range(_GROUP):
        p = packed[_ODDS + slot]
        log_none = packed[_TRIALS + slot] * log_complement(p)
        packed[_TERM + slot] = exp(log_none)
        packed[_ODDS + slot] = p / (ONE - p)
        # Rounding can leave the terms' sum just under 1; the uniform must not outlast them all.
        packed[_LEFT + slot] *= ONE - float32(4e-7) * (ONE - log_none)
        packed[_COUNT + slot] = ZERO
    for first in range(0, len(_RECIPROCALS), _TERMS_A_PASS):
        unfinished = uint32(0)
        for slot in range(_GROUP):
            left, term, count = packed[_LEFT + slot], packed[_TERM + slot], packed[_COUNT + slot]
            odds = packed[_ODDS + slot]
            rising = (packed[_TRIALS + slot] - float32(first)) * odds
            for step in range(_TERMS_A_PASS):
                left -= term
                count += ONE if left > ZERO else ZERO
                term *= rising * _RECIPROCALS[uint32(first + step)]
                rising -= odds
            packed[_LEFT + slot], packed[_COUNT + slot] = left, count
            # Finished terms would decay into denormals, which are slow.
            packed[_TERM + slot] = term if left > ZERO else ZERO
            unfinished = uint32(unfinished | uint32(left > ZERO))
        if not unfinished:
            break


@helper
def _redraw_small(bits: Any, trials: Any, scratch: Any) -> None:
    """Pack the marked lanes together, so that their exact inversion is vectorised too."""
    work, is_small, small_lanes, packed = scratch
    small = uint32(0)
    for group in range(LANES // _GROUP):
        mask = uint32(0)
        for offset in range(_GROUP):
            mask = uint32(mask | (is_small[group * _GROUP + offset] * _BITS[offset]))
        while mask:
            lane = uint32(group * _GROUP + trailing_zeros(mask))  # type: ignore[call-arg]
            mask = uint32(mask & (mask - uint32(1)))
            small_lanes[small] = lane
            packed[uint32(_TRIALS + small)] = trials[lane]
            packed[uint32(_ODDS + small)] = work[uint32(_MINOR + lane)]
            packed[uint32(_LEFT + small)] = uniform(bits[lane])
            small = uint32(small + 1)
    for slot in range(small, (small + _GROUP - 1) // _GROUP * _GROUP):
        packed[uint32(_ODDS + slot)] = packed[uint32(_LEFT + slot)] = ZERO
    for first in range(0, small, _GROUP):
        _invert(packed[first:])
    for slot in range(small):
        work[uint32(_DRAW + small_lanes[slot])] = packed[uint32(_COUNT + slot)]


@helper
def binomial(bits: Any, trials: Any, focal: Any, other: Any, scratch: Any) -> None:
    """Replace the two alleles' weights by their counts among `trials` draws."""
    work, is_small = scratch[0], scratch[1]
    if _expand(bits, trials, focal, other, work, is_small):
        _redraw_small(bits, trials, scratch)
    for lane in range(LANES):
        # By arithmetic: a choice would compile to masked stores, which can be very slow.
        half = HALF * trials[lane]
        lead = max(half - work[_DRAW + lane], -half) * np.copysign(ONE, focal[lane] - other[lane])
        focal[lane], other[lane] = half + lead, half - lead
