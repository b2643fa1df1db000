"""Counts, lists and users' names, as messages and pages show them."""

from __future__ import annotations

from collections.abc import Callable, Sequence


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def listing(labels: Sequence[str], most: int = 5, show: Callable[[str], str] = str) -> str:
    """The first few labels, and how many more there are."""
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(show, labels[:most])) + more


def visible(text: object) -> str:
    """With control characters spelled out, since they would hide or reorder their neighbours."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
