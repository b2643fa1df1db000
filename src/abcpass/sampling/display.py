"""Progress on standard error."""

from __future__ import annotations

import sys
import time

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
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def __call__(self, status: str) -> None:
        if not self._enabled:
            return
        seconds = time.monotonic() - self._began
        line = f"[{seconds // 60:.0f}:{int(seconds % 60):02}] {status}"
        if sys.stderr.isatty():
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        elif seconds >= self._next_line:
            self._next_line = seconds + _SECONDS_BETWEEN_LINES
            print(line, file=sys.stderr, flush=True)
