"""A statistic that comes with a measure of how much the data say."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcpass.errors import InputError


@dataclass(frozen=True)
class Conditioned:
    """Wraps a statistic whose last column is ancillary, such as the log of an estimate's precision.

    Matching it loosely keeps a precise observation from being explained by vague simulations.
    Its tolerance is `slack`, in its own units; matching it closely would only cost simulations.
    """

    function: Callable[[np.ndarray, Mapping[str, Any]], ArrayLike]
    slack: float

    def __post_init__(self) -> None:
        if not self.slack > 0:
            raise InputError(f"the slack is a positive number, not {self.slack!r}")

    def __call__(self, summaries: np.ndarray, params: Mapping[str, Any]) -> ArrayLike:
        return self.function(summaries, params)
