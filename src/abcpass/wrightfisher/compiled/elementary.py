"""Elementary functions as polynomials, since a library call would stop a loop vectorising.

Constants are float32, so arithmetic keeps the precision of its argument. Coefficients are
least-squares fits, lowest power first.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import float32, int32

from abcpass.wrightfisher.compiled.compiling import LANES, helper, inlined

ZERO, HALF, ONE, TWO, PI = (float32(value) for value in (0, 0.5, 1, 2, np.pi))
_LN2 = float32(np.log(2))
_ROOT_HALF_BITS = int32(float32(np.sqrt(0.5)).view(int32))


def _polynomial(*coefficients: float) -> Any:
    padded = np.array([*coefficients, *[0] * (len(coefficients) % 2)], float32)
    even, odd = padded[0::2][::-1].copy(), padded[1::2][::-1].copy()

    def evaluate(x: Any) -> Any:
        # Horner's rule on pairs of terms halves the chain of operations that wait on each other.
        square, total = x * x, even[0] + odd[0] * x
        for pair in range(1, len(even)):
            total = total * square + (even[pair] + odd[pair] * x)
        return total

    return inlined(evaluate)


# log(1 + x) / x for 1 + x within a factor √2 of 1.
_log_ratio = _polynomial(
    1.0000007, -0.500007368, 0.333179206, -0.249294175, 0.204555937, -0.184569367, 0.117852335
)
# 2 ** x on [-1/2, 1/2].
_power_of_two = _polynomial(
    1.00000005, 0.693147002, 0.240222234, 0.0555071277, 0.00967022695, 0.00132608506
)
# atanh(t) / t in t², for t up to 1/3.
_atanh_ratio = _polynomial(*(1 / (2 * power + 1) for power in range(7)))
# asin(t) / t in t², for t² up to 1/2.
_asin_ratio = _polynomial(1.00000337, 0.166312991, 0.0807113568, 0.0140732882, 0.0896941358)
# sin(t) / t in t², for t up to π/4.
_sin_ratio = _polynomial(1, -1 / 6, 1 / 120, -1 / 5040)
# (z / x)² in -log(1 - x²), where z is the normal quantile of (1 + x) / 2.
_quantile_ratio = _polynomial(
    1.57078399,
    0.82282312,
    0.146924175,
    0.00512545431,
    -0.00424489999,
    0.000577306792,
    -3.74656769e-05,
    1.20562194e-06,
    -1.53924659e-08,
)


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive number, in float32."""
    bits = float32(x).view(int32)
    exponent = int32(bits - _ROOT_HALF_BITS) >> 23
    rest = int32(bits - (exponent << 23)).view(float32) - ONE
    return float32(int32(exponent)) * _LN2 + rest * _log_ratio(rest)


@inlined
def exp(x: Any) -> Any:
    """e ** x in float32, for |x| under 80."""
    halvings = float32(x) * (ONE / _LN2)
    whole = np.floor(halvings + HALF)
    return _power_of_two(halvings - whole) * int32((int32(whole) + 127) << 23).view(float32)


@inlined
def log_complement(p: Any) -> Any:
    """log(1 - p) for p up to 1/2, accurate however small p is."""
    t = p / (TWO - p)
    return -TWO * t * _atanh_ratio(t * t)


@inlined
def angle(p: Any, q: Any) -> Any:
    """2 asin √p, given q = 1 - p too. On this scale a binomial's variance is 1/n at any p."""
    minor = min(p, q)
    turn = TWO * np.sqrt(minor) * _asin_ratio(minor)
    return turn if p < q else PI - turn


@inlined
def frequencies(turn: Any) -> tuple[Any, Any]:
    """The inverse of `angle`."""
    half = HALF * min(turn, PI - turn)
    sine = half * _sin_ratio(half * half)
    minor = sine * sine
    lower = turn < HALF * PI
    return (minor if lower else ONE - minor), (ONE - minor if lower else minor)


@inlined
def _tail(bits: Any, real: Any) -> Any:
    """Twice the distance of bits / 2³² from 0 or 1, which keeps the precision of both tails."""
    folded = int32((bits ^ (int32(bits) >> 31)) & 0x7FFFFFFF)
    return (real(folded) + HALF) * float32(2.0**-31)


@helper
def normal_quantiles(bits: Any, z: Any) -> None:
    """Fill `z` with the normal quantile of each lane's bits / 2³²."""
    real = z.dtype.type
    # Short loops let the processor overlap many lanes; one long loop takes twice the time.
    for lane in range(LANES):
        tail = _tail(bits[lane], real)
        z[lane] = -log(tail * (TWO - tail))
    for lane in range(LANES):
        size = (ONE - _tail(bits[lane], real)) * np.sqrt(_quantile_ratio(z[lane]))
        z[lane] = size if int32(bits[lane]) < 0 else -size


@inlined
def uniform(bits: Any) -> Any:
    """bits / 2³² in float32, above 0."""
    return (float32(int32(bits >> 1)) + HALF) * float32(2.0**-31)
