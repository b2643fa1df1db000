"""The statistic of a non-centred update: the score along the direction in which it moves.

If the statistics G of the parameters θ that move are linear in them, with slopes C and covariance
Σ, then v' C' Σ⁻¹ G, summed over the units, is sufficient for a move of θ along v (Theorem 2). For
the mean of normal effects v is constant, and for their sd it is each effect's z-score.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block
from abcpass.sampling.distances.statistics import Comparison, Statistic
from abcpass.sampling.proposals.noncentred import QuantileMap


@dataclass(frozen=True)
class Movers:
    """The parameters of one block that hyperparameters carry along, and their statistics."""

    block: Block
    statistics: Sequence[Statistic]

    def gaps_at(self, state: Arrays) -> Callable[[NDArray], NDArray]:
        """From whole data sets to G less its observed value, by (try, item, statistic)."""
        block, functions = self.block, [own.at(state).gaps for own in self.statistics]

        def gaps(summaries: NDArray) -> NDArray:
            rows = summaries.reshape(-1, block.cost, summaries.shape[2])
            items = np.arange(len(rows)) % block.size
            parts = np.hstack([function(rows, items) for function in functions])
            return parts.reshape(len(summaries), block.size, -1)

        return gaps


@dataclass(frozen=True)
class LinearResponse:
    #: Σ⁻¹C by (item, statistic, coordinate), and C'Σ⁻¹C by (item, coordinate, coordinate).
    weights: NDArray
    information: NDArray
    #: As `nonlinear_gain` measures it. Unless it is near 0, the sum over units is not sufficient.
    gain: float = 0.0

    def inner(self, first: NDArray, second: NDArray) -> float:
        """Of two moves by (item, coordinate), in the metric of the information."""
        return float(np.einsum("ia,iab,ib->", first, self.information, second))


@dataclass(frozen=True)
class NonCentredScore:
    """In sds of its noise, as far as the linear model holds."""

    #: That of the hyperparameter, and the element that moves.
    block: Block
    place: int
    #: The values between which the direction is taken. Given statistics see the middle one.
    low: float
    middle: float
    high: float
    parts: Sequence[tuple[Movers, LinearResponse]]

    def states(self, state: Arrays, values: Sequence[float]) -> list[Arrays]:
        """Along the line through this state. They do not depend on where on it the state is."""
        (name,), found = self.block.names, []
        carry = QuantileMap(self.block.problem, name, state)
        for value in values:
            own = np.array(state[name], float)
            own.flat[self.place] = value
            found.append(state | carry({name: own}))
        return found

    def moves(self, first: Arrays, second: Arrays) -> list[NDArray]:
        """For each part, by (item, coordinate)."""
        return [own.block.by_item(second) - own.block.by_item(first) for own, _ in self.parts]

    def inner(self, first: Sequence[NDArray], second: Sequence[NDArray]) -> float:
        pairs = zip(self.parts, first, second, strict=True)
        return sum(response.inner(a, b) for (_, response), a, b in pairs)

    def at(self, state: Arrays) -> Comparison:
        low, middle, high = self.states(state, (self.low, self.middle, self.high))
        direction = self.moves(low, high)
        noise = np.sqrt(self.inner(direction, direction)) or 1.0
        terms = [
            (movers.gaps_at(middle), (response.weights @ own[..., None]).reshape(-1, 1) / noise)
            for (movers, response), own in zip(self.parts, direction, strict=True)
        ]

        def gaps(summaries: NDArray, _: NDArray) -> NDArray:
            with np.errstate(invalid="ignore"):
                parts = [of(summaries).reshape(len(summaries), -1) @ w for of, w in terms]
            return np.sum(parts, axis=0)

        return Comparison(gaps)
