"""What the check of the approximation lets pass, and its finding in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from abcpass.statistics.comparison import Aspect, Difference

#: A posterior is wrong if a mean is further off, in sds. A trusted one has at most this risk of it.
MOST_ERROR, MOST_RISK = 0.25, 0.05
#: As in `largest_difference`. The default tolerance takes up half of what a width is allowed. With
#: the chance error of 1,000 draws, a mean may be about 0.17 sd off.
STRICT: dict[Aspect, float] = {"mean": 0.08, "width": 0.11, "correlation": 0.08, "shape": 0.03}
#: A network that was trained briefly is itself about 0.08 sd off, and could hide as much.
WARY: dict[Aspect, float] = {**STRICT, "mean": 0.04}
#: Where nothing more can be done, the second estimate's own bias is allowed for.
LENIENT: dict[Aspect, float] = {"mean": 0.13, "width": 0.17, "correlation": 0.12, "shape": 0.05}

_SECOND = "a second estimate, made from fresh simulations and all the summary statistics"


@dataclass(frozen=True)
class Verdict:
    #: Empty if the run passed.
    doubt: str
    remedy: str
    #: The chains' length at the check; 0 if a larger budget would take the matter further.
    sweeps: int = 0
    #: Whether the parameters outside a plate that has its own were checked too.
    covers_shared: bool = False
    #: Whether the doubt is that the simulations do not come near the observation.
    is_misfit: bool = False
    #: False if the doubt would stay with any number of simulations.
    more_would_help: bool = True


def with_mean(allowed: dict[Aspect, float], limit: float) -> dict[Aspect, float]:
    return {**allowed, "mean": limit}


def describe(difference: Difference, labels: Sequence[str], other: str = _SECOND) -> str:
    names, size = " and ".join(labels[column] for column in difference.columns), difference.size
    if difference.aspect == "mean":
        side = "above" if size > 0 else "below"
        return f"the mean of {names} is {abs(size):.2f} sd {side} that of {other}"
    if difference.aspect == "width":
        return f"the posterior of {names} is {math.exp(size):.2g} times as wide as {other}"
    if difference.aspect == "correlation":
        return f"the correlation of {names} differs by {abs(size):.2f} from that in {other}"
    return f"a classifier tells {0.5 + size:.0%} of the draws from those of {other}"
