"""Priors written as text, such as "uniform(-0.5, 0.5)"."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from abcpass import InputError, LogUniform, Normal, Prior, Uniform

_KINDS: dict[str, Callable[[float, float], Prior]] = {
    "uniform": Uniform,
    "loguniform": LogUniform,
    "normal": Normal,
}


def parse_prior(value: str | float | Prior, what: str) -> Prior | float:
    """A prior or a fixed number. `what` names it in errors."""
    if isinstance(value, Prior):
        return value
    match = re.fullmatch(r"\s*(\w+)\s*\(([^,]+),([^,]+)\)\s*", str(value))
    try:
        if match is not None:
            return _KINDS[match[1].lower()](float(match[2]), float(match[3]))
        if math.isfinite(float(value)):
            return float(value)
    except InputError as error:
        raise InputError(f"{what} {value!r}: {error}") from None
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"{what} {value!r}: write uniform(low,high), loguniform(low,high), normal(mean,sd) "
        "or a number"
    )
