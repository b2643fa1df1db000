"""Progress on standard error."""

from __future__ import annotations

import sys
import time
from contextlib import suppress

_SECONDS_BETWEEN_LINES = 10.0


class Display:
    """One line that is rewritten on a terminal; in a log, a line now and then."""

    def __init__(self, enabled: bool):
        self._enabled = enabled
        self._began, self._next_line, self._width = time.monotonic(), 0.0, 0

    def __enter__(self) -> Display:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            _write(f"\r{'':{self._width}}\r")

    def __call__(self, status: str) -> None:
        if not self._enabled:
            return
        seconds = time.monotonic() - self._began
        line = f"[{seconds // 60:.0f}:{int(seconds % 60):02}] {status}"
        if sys.stderr.isatty():
            self._width = max(self._width, len(line))
            _write(f"\r{line:{self._width}}")
        elif seconds >= self._next_line:
            # The second line comes sooner, since it has the first estimate of the time.
            self._next_line = seconds + _SECONDS_BETWEEN_LINES / (1 if self._next_line else 4)
            _write(f"{line}\n")


def _write(text: str) -> None:
    # A log that has closed is no reason to lose the run.
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)
