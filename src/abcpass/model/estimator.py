"""A statistic that estimates its parameter, and says how precisely."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Estimator:
    """Wraps `function(summaries, params)`, which returns estimates and their precisions.

    A precision is one over a variance. For a parameter of the plate, the sampler then takes the
    tolerance from the observed precision, matches the precision too, and cancels the variance
    that the tolerance would add.
    """

    function: Callable[[np.ndarray, Mapping[str, Any]], tuple[ArrayLike, ArrayLike]]

    def __call__(self, summaries: np.ndarray, params: Mapping[str, Any]) -> ArrayLike:
        estimates, precisions = np.broadcast_arrays(*self.function(summaries, params))
        return np.column_stack([estimates, np.log(precisions)])
