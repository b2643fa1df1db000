"""Where the posterior lies: pilot values, the proposals' windows, and whether they have settled."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation.tuning import Combinations, Location, Tuning
from abcpass.sampling.batches import Arrays
from abcpass.sampling.block import Block

# A window this wide is the whole prior.
_UNBOUNDED = 1e100
# How far, in posterior sds, the draws of a stage may lie from its pilot value.
_STEADY_STRIDE = 1.5
# Stages of 8 or 16 draws differ by chance by up to this factor in sd, and this many sds in mean.
_CHANCE_NARROWING, _CHANCE_SHIFT = 2.3, 2.0
# Among many coordinates this share may seem unsettled.
_UNSETTLED_SHARE = 0.1


def combinations_of(block: Block, tuning: Tuning) -> Combinations | None:
    return None if tuning.learned is None else tuning.learned.blocks.get(block.label)


def of_prior(block: Block, state: Arrays) -> Location:
    medians = block.prior_quantile(state, 0.5).T
    # A joint prior is not cut to windows, so its proposals need a width.
    sds = np.where(block.mask(list(block.joint))[:, None], block.prior_sds(state).T, _UNBOUNDED)
    return Location(medians, sds, medians, np.zeros(medians.shape))


def of_draws(block: Block, draws: Arrays, before: Location | None) -> Location:
    x = block.by_item(draws)
    means, sds, pilot = x.mean(axis=0).T, _sds(x).T, np.median(x, axis=0).T
    stride = np.zeros(sds.shape)
    if before is not None:
        # Where the model fits badly, draws depend on the pilot, and it may swing to and fro.
        step = pilot - before.pilot
        np.divide(step, sds, out=stride, where=sds > 0)
        swings = (stride * before.stride < 0) & (np.abs(stride) > _STEADY_STRIDE)
        pilot = pilot - swings * step / 2
    sds = np.where(sds > 0, sds, 1.0 if before is None else before.sds)
    return Location(means, sds, np.where(block.integers[:, None], np.round(pilot), pilot), stride)


def _sds(x: NDArray) -> NDArray:
    """Too narrow costs more than too wide, so few draws get a margin of one standard error."""
    return x.std(axis=0, ddof=1) * (1 + (2 * len(x)) ** -0.5)


def along_lines(x: NDArray, directions: NDArray) -> NDArray:
    """From coordinates (..., item, coordinate) to positions (..., item, line)."""
    return np.einsum("ilc,...ic->...il", np.linalg.inv(directions), x, optimize=True)


def window(
    block: Block, tuning: Tuning, location: Location, draws: Arrays | None
) -> tuple[NDArray, NDArray]:
    """The centre and spread of the proposals along each line."""
    own, centre, sds = combinations_of(block, tuning), location.means, location.sds
    if own is None or draws is None:
        return centre, sds
    if own.turned.any():
        positions = along_lines(block.by_item(draws), own.directions)
        centre = positions.mean(axis=0).T
        sds = np.where(own.turned[:, None], _sds(positions).T, sds)
    # Chains that are still closing in show too little spread, which the linear model makes up for.
    floor = np.minimum(own.model_sds, 1.3 * sds) if tuning.measuring else own.model_sds
    return centre, np.where(sds > 0, np.maximum(sds, floor), own.model_sds)


def has_closed_in(before: Location, after: Location) -> bool:
    """Whether the typical item has stopped narrowing and moving in nearly every coordinate."""
    narrowing = np.median(before.sds / after.sds, axis=1) > _CHANCE_NARROWING
    moving = np.median(np.abs(after.means - before.means) / after.sds, axis=1) > _CHANCE_SHIFT
    return bool((narrowing | moving).mean() <= _UNSETTLED_SHARE)


def pilots_hold(location: Location) -> bool:
    strays = np.median(np.abs(location.stride), axis=1) > _STEADY_STRIDE
    return bool(strays.mean() <= _UNSETTLED_SHARE)
