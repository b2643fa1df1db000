"""SciPy's distributions as priors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.errors import InputError
from abcpass.model.joint import Dirichlet, MultivariateNormal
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


class RandomVariable(Prior):
    """One of SciPy's newer classes, such as `stats.Normal`, or a transform or mixture of them."""

    def __init__(self, variable: Any):
        self._variable = variable
        self.integer = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).mro())
        least = np.asarray(variable.support()[0])
        if np.isnan(least).any():
            raise InputError(f"the arguments of the prior {self!r} are not valid")
        self.shape = least.shape

    def __repr__(self) -> str:
        return str(self._variable)

    def logpdf(self, x: ArrayLike) -> NDArray:
        variable = self._variable
        with np.errstate(divide="ignore"):
            return np.asarray(variable.logpmf(x) if self.integer else variable.logpdf(x))

    def cdf(self, x: ArrayLike) -> NDArray:
        return np.asarray(self._variable.cdf(np.floor(x) if self.integer else x))

    def ppf(self, u: ArrayLike) -> NDArray:
        return np.asarray(self._variable.icdf(u))


def as_prior(value: Any) -> Prior | None:
    """None if the value is no distribution that we know. SciPy itself is slow to import."""
    if isinstance(value, Prior):
        return value
    if all(hasattr(value, name) for name in ("dist", "args", "kwds", "ppf")):
        return Frozen(value)
    if hasattr(value, "icdf") and hasattr(value, "support") and not isinstance(value, type):
        return RandomVariable(value)
    if type(value).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(np.array(value.mean, float), np.array(value.cov, float))
    if type(value).__name__ == "dirichlet_frozen":
        return Dirichlet(np.array(value.alpha, float))
    return None
