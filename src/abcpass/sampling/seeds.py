"""The random number generators of a run."""

from __future__ import annotations

import secrets

import numpy as np


def fresh_seed() -> int:
    return secrets.randbits(32)


def generator(seed: int, *place: int) -> np.random.Generator:
    """The generator for one place in a run.

    Every sweep of every chain has its own, so results do not depend on who runs a sweep or on
    where a run was interrupted, and the counters are all the generator state there is.
    """
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=place)))
