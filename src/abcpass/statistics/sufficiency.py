"""Whether linear scores may be summed over units without losing information.

They may in an exponential family, such as normal or Poisson noise. With heavy tails, say, each
unit's score is still sufficient for that unit, but one outlier rules their sum.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.statistics.local import transposed
from abcpass.statistics.scales import quantile, robust_size


def nonlinear_gain(scores: NDArray, parameters: NDArray) -> float:
    """The information that curves of the scores add, as a share of what the scores hold.

    Both arguments are by (simulation, unit, parameter), and scores may be NaN. Information is the
    variance of a parameter that a regression explains, over what it leaves, given the others.
    """
    usable = np.isfinite(scores).all(axis=2, keepdims=True)
    counts = np.maximum(usable.sum(axis=0), 1)

    def centred(values: NDArray) -> NDArray:
        values = np.where(usable, values, 0)
        return np.swapaxes((values - values.sum(axis=0) / counts) * usable, 0, 1)

    x, s = centred(parameters), centred(scores)
    inverse = np.linalg.pinv(transposed(x) @ x, hermitian=True)
    own = x @ inverse / np.maximum(np.diagonal(inverse, axis1=1, axis2=2), 1e-300)[:, None]
    slopes = inverse @ transposed(x) @ s
    s = s - x @ slopes + own * np.diagonal(slopes, axis1=1, axis2=2)[:, None]

    r = np.where(usable, np.swapaxes(s, 0, 1), np.nan)
    r = r - quantile(r, 0.5)
    r = r / np.maximum(robust_size(r), 1e-300)
    curves = [r, np.tanh(r / 2), np.tanh(2 * r), np.exp(-r * r / 2), np.abs(r)]
    # By (unit, parameter, simulation, curve).
    basis = np.stack([transposed(centred(curve)) for curve in curves], axis=-1)
    target = transposed(own)[..., None]

    def information(columns: NDArray) -> float:
        products = transposed(columns) @ target
        gram = np.linalg.pinv(transposed(columns) @ columns, 1e-10, hermitian=True)
        total = (target**2).sum(axis=(2, 3))
        left = total - (transposed(products) @ gram @ products)[..., 0, 0]
        # Each column explains a little by chance.
        left = left * counts / np.maximum(counts - columns.shape[-1], 1)
        return float((total / np.maximum(left, 0.1 * total + 1e-300) - 1).sum())

    linear = information(basis[..., :1])
    return (information(basis) - linear) / max(linear, 1e-9)
