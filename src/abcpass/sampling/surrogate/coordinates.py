"""The global parameters as vectors: the hyperparameters first, then the simulator's settings."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.model.graph import ParameterGraph
from abcpass.model.priors import LogUniform, Uniform, to_working_scale
from abcpass.sampling.batches import Arrays
from abcpass.sampling.surrogate.interface import Surrogate


class Coordinates:
    """Two scales serve. Chains move on the free one, where a bounded prior's range is a logit.

    The likelihood is expanded on the smooth one: hyperparameters as on the free scale, and settings
    as they are or as reciprocals.
    """

    def __init__(self, graph: ParameterGraph, surrogate: Surrogate):
        self.hyper = graph.hyper
        self.settings = tuple(name for name in graph.simulated if name not in graph.per_unit)
        self._priors = {name: graph.typical[name] for name in (*self.hyper, *self.settings)}
        # The others are flat on the working scale.
        flat = Uniform | LogUniform
        self._curved = tuple(n for n, prior in self._priors.items() if not isinstance(prior, flat))
        sizes = [int(np.prod(prior.shape)) for prior in self._priors.values()]
        ends = np.cumsum([0, *sizes]).tolist()
        self._parts = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self._priors)}
        self.size, self.hyper_size = ends[-1], ends[len(self.hyper)]
        #: The parameter of each coordinate.
        self.names = np.repeat(np.array(list(self._priors), object), sizes)
        self.is_setting = np.arange(self.size) >= self.hyper_size
        self.is_reciprocal = np.isin(self.names, surrogate.reciprocal)
        self.is_nuisance = np.isin(self.names, surrogate.nuisance)
        self._is_log = np.repeat([p.log_scale for p in self._priors.values()], sizes).astype(bool)

        low, high = (self._quantiles(share) for share in (0.0, 1.0))
        self.is_bounded = np.isfinite(low) & np.isfinite(high)
        self._low = np.where(self.is_bounded, low, 0)
        self._span = np.where(self.is_bounded, high - low, 1)
        far = np.where(self.is_bounded, 20, 1e6)
        #: The ends of the smooth scale.
        self.lower, self.upper = np.sort([self.smooth(-far), self.smooth(far)], axis=0)

    def _quantiles(self, share: float) -> NDArray:
        with np.errstate(divide="ignore"):
            each = [
                np.broadcast_to(to_working_scale(prior, prior.ppf(share)), prior.shape).ravel()
                for prior in self._priors.values()
            ]
        return np.concatenate([np.zeros(0), *each])

    def median(self) -> NDArray:
        """The priors' medians, on the free scale."""
        return self._free(self._quantiles(0.5))

    def _free(self, working: NDArray) -> NDArray:
        share = np.minimum(np.maximum((working - self._low) / self._span, 1e-9), 1 - 1e-9)
        return np.where(self.is_bounded, np.log(share / (1 - share)), working)

    def _flat(self, free: NDArray) -> NDArray:
        share = 0.5 + 0.5 * np.tanh(free / 2)
        working = np.where(self.is_bounded, self._low + self._span * share, free)
        return np.exp(working, out=working, where=self._is_log)

    def _working(self, flat: NDArray) -> NDArray:
        return np.log(flat, out=np.array(flat, float), where=self._is_log)

    def _invert(self, flat: NDArray) -> NDArray:
        return np.reciprocal(flat, out=np.array(flat, float), where=self.is_reciprocal)

    def _named(self, flat: NDArray, names: tuple[str, ...]) -> Arrays:
        rows = flat.shape[:-1]
        return {n: flat[..., self._parts[n]].reshape(rows + self._priors[n].shape) for n in names}

    def free(self, state: Arrays) -> NDArray:
        flat = np.concatenate([np.zeros(0), *(np.ravel(state[name]) for name in self._priors)])
        return self._free(self._working(flat))

    def values(self, free: NDArray) -> Arrays:
        """The inverse of `free`. Rows give a batch."""
        return self._named(self._flat(free), tuple(self._priors))

    def smooth(self, free: NDArray) -> NDArray:
        return np.where(self.is_setting, self._invert(self._flat(free)), free)

    def from_smooth(self, smooth: NDArray) -> NDArray:
        """The inverse of `smooth`, for values within the priors' bounds or nearest to them."""
        inside = np.where(self.is_setting, np.clip(smooth, self.lower, self.upper), 1)
        return np.where(self.is_setting, self._free(self._working(self._invert(inside))), smooth)

    def hyper_values(self, smooth: NDArray) -> Arrays:
        return self._named(self._flat(smooth * ~self.is_setting), self.hyper)

    def setting_values(self, smooth: NDArray) -> Arrays:
        return self._named(self._invert(smooth), self.settings)

    def log_stretch(self, free: NDArray) -> NDArray:
        """The log Jacobian of `smooth`, up to a constant."""
        powers = self._is_log - 2 * self.is_reciprocal
        logs = np.log(np.where(powers != 0, self._flat(free), 1)) * powers
        logs -= 2 * np.logaddexp(free / 2, -free / 2) * self.is_bounded
        return logs @ self.is_setting

    def log_prior(self, free: NDArray) -> NDArray:
        """Each coordinate's log density on the free scale, up to a constant."""
        logs, flat = -2 * np.logaddexp(free / 2, -free / 2) * self.is_bounded, self._flat(free)
        for name, values in self._named(flat, self._curved).items():
            prior = self._priors[name]
            density = prior.logpdf(values) + (np.log(values) if prior.log_scale else 0)
            logs[..., self._parts[name]] += density.reshape(*flat.shape[:-1], -1)
        return logs
