"""Counts a task's simulations, and ends the task when its allowance runs out."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field


class Exhausted(Exception):
    """A budget ended. The argument says which: "time", "simulations" or "cancelled"."""


@dataclass
class Meter:
    """A simulation is one row: in a plated model, one unit's statistics."""

    #: By the wall clock, which other machines share.
    deadline: float = math.inf
    allowance: float = math.inf
    simulations: int = 0
    failures: int = 0
    #: What the simulator did, and at which values.
    first_failure: str = ""
    cancelled: threading.Event | None = field(default=None, repr=False)

    def charge(self, simulations: int) -> None:
        """Call before simulating. With 0 it only checks the clock."""
        if self.cancelled is not None and self.cancelled.is_set():
            raise Exhausted("cancelled")
        if time.time() > self.deadline:
            raise Exhausted("time")
        if self.simulations + simulations > self.allowance:
            raise Exhausted("simulations")
        self.simulations += simulations
