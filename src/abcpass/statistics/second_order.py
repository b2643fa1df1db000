"""What a linear combination misses, where slopes or noise change across the posterior.

Theorem 2 assumes that neither does. If they do, further combinations carry information about the
parameter. The largest are the leading singular vectors of the second-order terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.statistics.local import LocalModel, inverse_root, transposed

MOST_EXTRAS = 2


class Missed(NamedTuple):
    """Information is Fisher's, for a step of one sd of the training values. By unit."""

    #: Further combinations (unit, feature, extra), and each one's information, or 0 if it may be
    #: due to chance.
    extras: NDArray
    informations: NDArray
    #: The information in all further combinations together, and in Theorem 2's.
    total: NDArray
    caught: NDArray


class SecondOrder:
    """A local model's training points, in units of their noise and spread."""

    def __init__(self, model: LocalModel):
        self._model, self._combinations = model, model.combinations()
        self._whiten = inverse_root(model.noise_covariance + 0.01 * model.residual_covariance)
        self._unwhiten = np.linalg.inv(self._whiten)
        self._standardise = inverse_root(model.design_covariance)
        self._design = (model.design @ transposed(self._standardise)).astype(np.float32)
        self._residuals = (model.residuals @ transposed(self._whiten)).astype(np.float32)
        self._noise = (model.noise @ transposed(self._whiten)).astype(np.float32)

    def along(self, direction: NDArray, rng: np.random.Generator) -> Missed:
        """For a direction in the space of the parameters, which each unit may have its own of."""
        step = self._standardise @ direction[..., None]
        length = np.linalg.norm(step, axis=1, keepdims=True)
        # Some BLAS kernels raise this flag for finite numbers. A real NaN would stop `eigh` below.
        with np.errstate(invalid="ignore"):
            position = self._design @ (step / length).astype(np.float32)
        slope = self._whiten @ self._model.slopes @ direction[..., None] / length
        used = transposed(self._unwhiten) @ self._combinations @ direction[..., None]
        used /= np.maximum(np.linalg.norm(used, axis=1, keepdims=True), 1e-300)

        def unused(terms: NDArray) -> NDArray:
            terms = terms - used @ (transposed(used) @ terms)
            return terms @ transposed(terms)

        values, vectors = np.linalg.eigh(unused(np.concatenate([self._terms(position), slope], 2)))
        # With random signs only chance is left.
        signs = rng.choice(np.array([-1, 1], np.float32), position.shape)
        chance = np.linalg.eigvalsh(unused(self._terms(position * signs)))
        largest = values[:, ::-1][:, :MOST_EXTRAS]
        return Missed(
            transposed(self._whiten) @ vectors[..., ::-1][..., :MOST_EXTRAS],
            np.where(largest > 2.5 * chance[:, -1:], largest, 0),
            values.sum(axis=1) - 1.15 * chance.sum(axis=1),
            (transposed(used) @ slope)[:, 0, 0] ** 2,
        )

    def _terms(self, position: NDArray) -> NDArray:
        """How the slope along the direction changes with each parameter, and how the noise does."""
        curvatures = transposed(self._residuals * position) @ self._design
        variances = transposed(self._noise * position) @ self._noise
        variances -= position.sum(axis=1, keepdims=True) * np.eye(
            variances.shape[1], dtype=np.float32
        )
        return np.concatenate([curvatures, variances / np.sqrt(2)], axis=2) / self._model.points
