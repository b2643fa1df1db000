"""Gamma draws for all lanes, by Marsaglia and Tsang's rejection method."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import float32, uint32

from abcpass.wrightfisher.compiled.compiling import LANES, helper
from abcpass.wrightfisher.compiled.elementary import ONE, ZERO, log, normal_quantiles, uniform
from abcpass.wrightfisher.compiled.generator import next_bits


@helper
def gamma(state: Any, shapes: Any, draws: Any, bits: Any, z: Any) -> None:
    """Fill `draws` with unit-scale gamma variates. Shapes are at least 1."""
    for lane in range(LANES):
        draws[lane] = ZERO
    unfinished = uint32(1)
    while unfinished:
        next_bits(state, bits)
        normal_quantiles(bits, z)
        next_bits(state, bits)
        unfinished = uint32(0)
        for lane in range(LANES):
            centre = shapes[lane] - float32(1 / 3)
            step = z[lane] / np.sqrt(float32(9) * centre)
            root = max(ONE + step, float32(1e-10))
            # log(1 + step) less its first three terms, which cancel in the test.
            square = step * step
            series = (
                -square
                * square
                * (float32(1 / 4) - step * float32(1 / 5) + square * float32(1 / 6))
            )
            direct = log(root) - step * (ONE - step * (float32(1 / 2) - step * float32(1 / 3)))
            remainder = series if square < float32(0.01) else direct
            accepted = log(uniform(bits[lane])) < float32(3) * centre * remainder
            take = accepted & (draws[lane] == ZERO)
            draws[lane] += centre * root * root * root * float32(take)
            unfinished = uint32(unfinished | uint32(draws[lane] == ZERO))
