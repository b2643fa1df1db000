"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

#: Trajectories side by side. Every inner loop runs over them, so that LLVM vectorises it.
LANES = 256

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "ninf", "nsz"},
    "nogil": True,
}

# Numba's cache notices edits to a function's own file only, not to those of its callees.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call, and that allocates nothing.

    Without the runtime it counts no references, which would cost as much as its arithmetic.
    """
    private: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**private, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into its callers: a call would stop their loops vectorising."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _OptionalCache(FunctionCache):
    """A cache only saves time, so a full disk or a damaged file must not end a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            # An empty index lets the next save repair the cache.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk where a folder can be written."""
    function.__qualname__ += f"_{_SOURCES}"
    compiled = numba.njit(**_OPTIONS)(function)
    # This is what `cache=True` does, with Numba's own class. It raises if no folder will do.
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
    return compiled
