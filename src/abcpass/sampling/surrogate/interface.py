"""What the sampler asks of a surrogate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = Mapping[str, NDArray]


class Curves(Protocol):
    """Some units' likelihoods as functions of their own parameter, given the simulator's others."""

    def log_marginals(self, batch: Values) -> NDArray:
        """By (state, unit), with its parameters integrated out under these hyperparameters."""

    def draw(self, state: Values, rng: np.random.Generator) -> dict[str, NDArray]:
        """The units' parameters from their posterior, given these hyperparameters."""

    def scores(self, values: NDArray, /) -> tuple[NDArray, NDArray]:
        """The score and observed information by (unit, element), at each unit's value."""

    def calibrated(self, calibration: tuple[float, float, float]) -> Curves:
        """With (a, b, w), the log likelihood of x becomes w times that of a + b x."""


class Surrogate(Protocol):
    """The model's global parameters must have priors that depend on no other parameter."""

    @property
    def parameter(self) -> str:
        """The parameter of the plate that the curves are of."""

    @property
    def reciprocal(self) -> Sequence[str]:
        """Parameters in whose reciprocals the log likelihood is nearer to quadratic."""

    @property
    def nuisance(self) -> Sequence[str]:
        """Parameters that need no correction."""

    @property
    def start(self) -> Mapping[str, ArrayLike]:
        """Rough values of some global parameters. The others set out from their priors' medians."""

    def curves(
        self, summaries: NDArray, units: NDArray, settings: Sequence[Values], /
    ) -> Sequence[Curves]:
        """For these rows, at each setting of the simulator's global parameters."""
