"""Axes with round ticks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_STEPS = 5


@dataclass(frozen=True)
class Axis:
    """`ticks` maps values to their text, which takes a row of `crowding` characters to fit."""

    label: str
    low: float
    high: float
    ticks: dict[float, str]
    log: bool = False
    crowding: float = 0

    def share(self, values: ArrayLike) -> NDArray:
        """How far along the axis values lie, from 0 to 1."""
        scale = np.log if self.log else np.asarray
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high, at = (scale(np.asarray(v, float)) for v in (self.low, self.high, values))
        return (at - low) / (high - low)


def axis_over(
    label: str, *values: ArrayLike, log: bool = False, pad: float = 0.04, whole: bool = False
) -> Axis:
    """An axis that holds all finite values, with a share `pad` to spare at each end."""
    flat = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    flat = flat[np.isfinite(flat) & (flat > 0 if log else True)]
    flat = np.log10(flat) if log else flat
    low, high = (float(flat.min()), float(flat.max())) if len(flat) else (0.0, 1.0)
    spare = pad * (high - low)
    if high - low <= 1e-12 * max(abs(low), abs(high), 1e-280):
        spare = 0.5 if log else abs(low) / 10 or 1.0
    low, high = low - spare, high + spare
    if log:
        return Axis(label, 10**low, 10**high, _log_ticks(low, high), log=True)
    return Axis(label, low, high, _linear_ticks(low, high, 1 if whole else 0))


def _linear_ticks(low: float, high: float, least_step: float = 0) -> dict[float, str]:
    rough = max((high - low) / _MOST_STEPS, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= rough * 0.9)
    places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    # Long labels would touch.
    is_tight = len(places) > 4 and max(len(_text(place * step)) for place in places) > 5
    return {i * step: _text(i * step) for i in places if not (is_tight and i % 2)}


def _log_ticks(low: float, high: float) -> dict[float, str]:
    if high - low < 0.9:
        # Even steps crowd at the high end. A narrow panel has room for about 18 characters.
        ticks, free = {}, -math.inf
        for value, text in _linear_ticks(10**low, 10**high).items():
            if (at := 18 * math.log10(value) / (high - low)) - len(text) / 2 >= free:
                ticks[value], free = text, at + len(text) / 2
        return ticks
    stride = math.ceil((high - low) / 4)
    decades = [d for d in range(math.floor(low), math.ceil(high) + 1) if d % stride == 0]
    multiples = (1, 2, 5) if high - low < 1.7 else (1, 3) if high - low < 2.5 else (1,)
    values = (m * 10.0**decade for decade in decades for m in multiples)
    return {v: _text(v) for v in values if low - 1e-9 <= math.log10(v) <= high + 1e-9}


def _text(value: float) -> str:
    # Generations may be years, which take no comma.
    text = f"{value:,.12g}" if abs(value) >= 1e4 else f"{value:.12g}"
    if abs(value) >= 1e6:
        text = np.format_float_scientific(value, 11, trim="-", exp_digits=1)
    text = text.replace("e+", "e").replace("e-0", "e-")
    return text.replace("-", "\N{MINUS SIGN}")
