"""The curves of the observed units, which every sweep needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.surrogate.coordinates import Coordinates
from abcpass.sampling.surrogate.interface import Curves, Surrogate

_CACHED_UNITS = 40_000


class ObservedCurves:
    """Keeps the curves of the few points that are asked for. Workers get it without them."""

    def __init__(self, surrogate: Surrogate, axes: Coordinates, observed: NDArray, units: NDArray):
        self.axes, self._arguments = axes, (surrogate, axes, observed, units)
        cached = lru_cache(max(_CACHED_UNITS // len(units), 1 + axes.size))
        #: `at(point)`, for a tuple on the smooth scale; and `calibrated(point, calibration)`.
        self.at = cached(partial(_curves, *self._arguments))
        self.calibrated = cached(partial(_calibrated, self.at))

    def __reduce__(self) -> tuple[Callable, tuple]:
        return type(self), self._arguments


def _curves(
    surrogate: Surrogate, axes: Coordinates, observed: NDArray, units: NDArray, point: tuple
) -> Curves:
    return surrogate.curves(observed, units, [axes.setting_values(np.array(point))])[0]


def _calibrated(at: Callable[[tuple], Curves], point: tuple, calibration: tuple) -> Curves:
    return at(point) if calibration == (0, 1, 1) else at(point).calibrated(calibration)
