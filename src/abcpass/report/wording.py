"""Numbers and users' names as they are shown."""

from __future__ import annotations

import math

from abcpass._text import visible


def number(value: float) -> str:
    """Three significant digits, or the whole number. A missing figure is empty."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if 99.95 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.3g}" if value else "0"


def estimate(median: float, lower: float, upper: float) -> str:
    return "{} ({} to {})".format(*distinct(median, lower, upper))


def distinct(median: float, lower: float, upper: float, least_decimals: int = 0) -> list[str]:
    """All three with the decimals that give the interval's width two digits."""
    values, width = (median, lower, upper), upper - lower
    # An estimate that spans orders of magnitude would lose its lower end.
    if not 0 < width < math.inf or (lower > 0 and median < width / 10 and not least_decimals):
        return [number(value) for value in values]
    decimals, size = 1 - math.floor(math.log10(width)), max(abs(lower), abs(upper))
    if size < 1e-4 or size >= 1e9:
        digits = max(math.floor(math.log10(size)) + decimals, 1)
        return [f"{value:.{digits}e}" for value in values]
    return [f"{value:z,.{max(decimals, least_decimals)}f}" for value in values]


def short(text: object, most: int = 28) -> str:
    """A name that fits in a figure. Its middle goes, since names mostly differ at their ends."""
    text, half = visible(text), (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"
