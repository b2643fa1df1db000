"""A signal's statistic: the linear model's estimate of its s, from a few leads alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.linked.innovations import innovations
from abcpass.wrightfisher.linked.schedule import Schedule
from abcpass.wrightfisher.linked.sequence_model import mutation_flux, steps_of, trapezoid
from abcpass.wrightfisher.linked.simulator import draw_reads


@dataclass(frozen=True)
class FromCounts:
    """Each lead's net s, in a weighted sum that cancels the other leads' effects.

    filtering: the schedule, drift and noise for `innovations`.
    """

    depths: NDArray
    weights: NDArray
    filtering: tuple[Schedule, float, float]
    ridge: float
    needs_pairs: bool = False

    def __call__(self, frequencies: NDArray, _: NDArray, rng: np.random.Generator) -> NDArray:
        error_rate = self.filtering[0].error_rate
        return self.of_counts(draw_reads(frequencies, self.depths, error_rate, rng))

    def of_counts(self, counts: NDArray) -> NDArray:
        """`counts` is (row, lead, sample)."""
        depths = np.tile(self.depths, (len(counts), 1))
        found = innovations(counts.reshape(depths.shape), depths, *self.filtering)
        net = found.scores / (found.information + self.ridge)
        return net.reshape(len(counts), -1) @ self.weights


@dataclass(frozen=True)
class FromSequences:
    """MPL's estimator over the leads, of which `own` is the signal's."""

    schedule: Schedule
    own: int
    mutation_rate: float
    ridge: float
    needs_pairs: bool = True

    def __call__(self, frequencies: NDArray, pairs: NDArray, _: np.random.Generator) -> NDArray:
        return self.of_samples(frequencies.mT, pairs, 0.0)

    def of_samples(self, x: NDArray, pairs: NDArray, pulled: NDArray | float) -> NDArray:
        """`x` is (row, sample, lead), and `pulled` the change that other loci caused."""
        schedule, times = self.schedule, trapezoid(self.schedule)
        steps = steps_of(x, schedule)
        summed = np.einsum("t,rtab->rab", times, pairs) - (x.mT * times) @ x
        summed += (steps.mT * schedule.spans / 6) @ steps
        change = steps.sum(axis=1) - self.mutation_rate * mutation_flux(x, schedule) - pulled
        matrix = summed / schedule.ploidy + self.ridge * np.eye(x.shape[2])
        return np.linalg.solve(matrix, change[..., None])[:, self.own, 0]
