"""Box-Cox transformations that make statistics linear in the parameters (Wegmann et al. 2009)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# The grid steps over 0, where the formula has only a limit.
_POWERS = np.linspace(-19.9, 19.9, 200)


@dataclass(frozen=True)
class BoxCox:
    """Each column is mapped to [1, 2] by its training range, and raised to its own power.

    Make one with `fit`, and call it with rows of statistics.

    Parameters
    ----------
    lows, spans : ndarray
        Each column's least training value, and its range.
    powers : ndarray
        Each column's power.
    """

    lows: NDArray
    spans: NDArray
    powers: NDArray

    @classmethod
    def fit(cls, statistics: NDArray, parameters: NDArray) -> BoxCox:
        """Take the powers of greatest likelihood in a linear model on the parameters.

        Parameters
        ----------
        statistics, parameters : ndarray
            A row for each simulation.

        Returns
        -------
        BoxCox
        """
        lows, spans = statistics.min(axis=0), np.ptp(statistics, axis=0)
        spans = np.where(spans > 0, spans, 1)
        basis, _ = np.linalg.qr(np.column_stack([np.ones(len(parameters)), parameters]))
        logs = np.log1p((statistics - lows) / spans)
        # Dividing by the geometric mean stands in for the Jacobian.
        logs -= logs.mean(axis=0)
        squares = []
        for power in _POWERS:
            values = np.expm1(power * logs) / power
            squares.append(((values - basis @ (basis.T @ values)) ** 2).sum(axis=0))
        return cls(lows, spans, _POWERS[np.argmin(squares, axis=0)])

    def __call__(self, statistics: NDArray) -> NDArray:
        # Values far below the training range would leave the logarithm's domain.
        logs = np.log1p(np.maximum((statistics - self.lows) / self.spans, -0.5))
        return np.expm1(self.powers * logs) / self.powers
