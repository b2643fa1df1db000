"""How many tries an update may take, and what becomes of the items that still miss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.location import combinations_of
from abcpass.sampling.adaptation.tuning import BlockTuning, Tolerances, Tuning
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block

_MOST_TRIES = 32768
# An item that hits less often than this would stall.
_LEAST_HIT_SHARE = 0.4
# Proposals that follow the estimate of a `Linear` correction hit at about this try.
_TRIES_WITH_AN_ESTIMATE = 4.0


def tallies_of(block: Block, tallies: Arrays) -> Arrays:
    """By count, with the axes (chain, sweep, line, item)."""
    prefix = f"{block.label}/"
    return {key.removeprefix(prefix): v for key, v in tallies.items() if key.startswith(prefix)}


def round_cost(block: Block) -> float:
    """The sampler's own work for one call of the simulator, as a number of tries."""
    if not block.problem.model.batched:
        # A plain simulator stops at a single item's first hit, so spare proposals cost it little.
        return 0 if block.size > 1 else np.inf
    # One unit's simulation is taken to be far cheaper than that of a model without a plate.
    return 12 if block.problem.model.plate is None else 700 / block.cost


def tries(
    block: Block,
    measuring: int,
    tolerances: Tolerances,
    before: BlockTuning | None,
    tallies: Arrays,
) -> tuple[NDArray, NDArray]:
    """The tries that each item is expected to need, and each line's limit."""
    units = block.problem.units
    # While closing in, the nearest of a few tries is as good as a hit.
    closing, least = (60, 600) if units == 1 else (24, 256 // min(block.cost, 4))
    most = np.full(block.dimension, least if measuring else closing)
    if before is None or not tallies:
        most = most if before is None else before.most_tries
        return np.full((block.dimension, block.size), 12.0 if units == 1 else closing), most
    expected = np.maximum(tallies["tries"].mean(axis=(0, 1)), 2)
    expected[np.isfinite(tolerances.slope)] = _TRIES_WITH_AN_ESTIMATE
    if measuring > 1:
        # Raise the limit while items miss, as far as the mean number of tries stays affordable.
        most, missed = before.most_tries, 1 - tallies["hits"].mean(axis=(0, 1, 3))
        room = 80 + 1000 / units - tallies["tries"].mean(axis=(0, 1, 3))
        affordable = [(missed > 0) & (missed * most * (f - 1) <= room) for f in (16, 8, 4, 2)]
        most = np.minimum(most * np.select(affordable, [16, 8, 4, 2], 1), _MOST_TRIES)
    return expected, most


def widened(
    block: Block, tuning: Tuning, tolerances: Tolerances, before: Tolerances, tallies: Arrays
) -> Tolerances:
    """With a radius at which the items that mostly missed would have hit half the time."""
    nearest = np.quantile(tallies["nearest"], 0.5, axis=(0, 1), method="lower")
    nearest = nearest * (before.noise / tolerances.noise).max(axis=2)
    stalls = (tallies["hits"].mean(axis=(0, 1)) < _LEAST_HIT_SHARE) & np.isfinite(nearest)
    radius = np.where(stalls, np.maximum(tolerances.radius, nearest), tolerances.radius)
    widening = radius / tolerances.radius
    if (own := combinations_of(block, tuning)) is not None:
        # A direction moves all the coordinates that are turned.
        widening[own.turned] = widening[own.turned].max(axis=0, initial=1)
    return replace(tolerances, radius=radius, widening=widening)
