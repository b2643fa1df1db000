"""A statistic that estimates its parameter, and says how precisely."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Estimator:
    """The statistic of a plate's parameter, as an estimate of it with a precision.

    The sampler takes the tolerance from the observed precision, matches the precision too, and
    cancels the variance that the tolerance adds without simulating a second time.

    Parameters
    ----------
    function : callable
        ``function(summaries, params)`` returns estimates and their precisions (one over the
        variance), each with a row for each row of ``summaries``.

    Notes
    -----
    The estimates should be unbiased across the posterior. A bias of b sds moves the posterior by
    about b / 20 sds. A ``tolerance`` given by hand is in sds of the observed estimate.
    """

    function: Callable[[np.ndarray, Mapping[str, Any]], tuple[ArrayLike, ArrayLike]]

    def __call__(self, summaries: np.ndarray, params: Mapping[str, Any]) -> ArrayLike:
        estimates, precisions = np.broadcast_arrays(*self.function(summaries, params))
        return np.stack([estimates, np.log(precisions)], axis=-1)
