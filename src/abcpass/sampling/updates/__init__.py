"""Markov kernels. Each takes typed parameters, and none tunes itself."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from abcpass.sampling.batches import Arrays
from abcpass.sampling.meter import Meter


class Update(Protocol):
    """Maps a state to a new state and a tally of what happened.

    A tally's entries are named "<label>/<count>". "tries" and "moves" give the acceptance rate.
    """

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]: ...
