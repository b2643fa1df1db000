"""Frozen SciPy distributions as priors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.errors import InputError
from abcpass.model.priors import Prior

_LOG_SCALE = ("loguniform", "reciprocal", "lognorm")


class Frozen(Prior):
    """Arrays among the distribution's arguments make it a vector."""

    def __init__(self, distribution: Any):
        self._distribution = distribution
        self.integer = hasattr(distribution.dist, "logpmf")
        least = np.asarray(distribution.support()[0])
        if np.isnan(least).any():
            raise InputError(f"the arguments of the prior {self!r} are not valid")
        arguments = (*distribution.args, *distribution.kwds.values())
        self.shape = np.broadcast_shapes(*map(np.shape, arguments))
        self.log_scale = distribution.dist.name in _LOG_SCALE and bool((least >= 0).all())

    def __repr__(self) -> str:
        frozen = self._distribution
        words = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(words)})"

    def logpdf(self, x: ArrayLike) -> NDArray:
        frozen = self._distribution
        return np.asarray(frozen.logpmf(x) if self.integer else frozen.logpdf(x))

    def cdf(self, x: ArrayLike) -> NDArray:
        return np.asarray(self._distribution.cdf(np.floor(x) if self.integer else x))

    def ppf(self, u: ArrayLike) -> NDArray:
        return np.asarray(self._distribution.ppf(u))


def as_prior(value: Any) -> Prior | None:
    """None if the value is no distribution of single numbers."""
    if isinstance(value, Prior):
        return value
    if all(hasattr(value, name) for name in ("dist", "args", "kwds", "ppf")):
        return Frozen(value)
    return None
