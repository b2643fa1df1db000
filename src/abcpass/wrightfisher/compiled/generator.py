"""One xoshiro128++ generator (Blackman and Vigna) for each lane."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint32, uint64

from abcpass.wrightfisher.compiled.compiling import LANES, helper, inlined

_GOLDEN = uint64(0x9E3779B97F4A7C15)


@inlined
def _scramble(word: Any) -> Any:
    """SplitMix64's output function."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def _rotate(word: Any, places: int) -> Any:
    return uint32(uint32(word << uint32(places)) | uint32(word >> uint32(32 - places)))


@inlined
def new_state() -> Any:
    """Room for the four words of every lane."""
    return np.empty(4 * LANES, uint32)


@helper
def seed_lanes(state: Any, seed: Any, first_row: int) -> None:
    """Give each lane a state that depends on the seed and on its row in the batch alone."""
    for lane in range(LANES):
        for half in range(2):
            word = _scramble(seed + uint64(2 * (first_row + lane) + half + 1) * _GOLDEN)
            state[2 * half * LANES + lane] = uint32(word)
            state[(2 * half + 1) * LANES + lane] = uint32(word >> uint64(32))


@helper
def next_bits(state: Any, bits: Any) -> None:
    """Fill `bits` with each lane's next 32 random bits."""
    for lane in range(LANES):
        a, b = state[lane], state[LANES + lane]
        c, d = state[2 * LANES + lane], state[3 * LANES + lane]
        bits[lane] = uint32(_rotate(uint32(a + d), 7) + a)
        c, d = uint32(c ^ a), uint32(d ^ b)
        state[lane] = a ^ d
        state[LANES + lane] = b ^ c
        state[2 * LANES + lane] = c ^ uint32(b << uint32(9))
        state[3 * LANES + lane] = _rotate(d, 11)
