"""How long a run is likely to take, from its first simulations on."""

from __future__ import annotations

import math

from abcpass._text import counted
from abcpass.sampling.block import blocks_of
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Problem

# Simulations of a whole data set that an easy model takes: for warm-up, for each coordinate in
# warm-up, and for each coordinate and effective draw. Awkward models take several times as many.
_WARMUP, _WARMUP_A_COORDINATE, _AN_EFFECTIVE_DRAW = 3000, 1500, 15
# A simulation that takes this many seconds is worth the second that processes take to start.
_SLOW = 0.002


class Forecast:
    """Until sweeps have been timed, it rests on the time of a simulation and a typical count."""

    def __init__(self, problem: Problem, options: Options):
        coordinates = sum(block.dimension for block in blocks_of(problem))
        sampling = _AN_EFFECTIVE_DRAW * options.ess
        if options.max_sweeps is not None:
            sampling = min(sampling, _AN_EFFECTIVE_DRAW * options.chains * options.max_sweeps)
        self._sampling = problem.units * coordinates * sampling
        self._warmup = problem.units * (_WARMUP + _WARMUP_A_COORDINATE * coordinates)
        self._options, self._timings = options, [0.0, 0.0]

    def record(self, simulations: int, seconds: float, is_new: bool) -> None:
        """Of a batch of tasks so far. `is_new` if this is the first word of that batch."""
        if simulations:
            self._timings[:] = self._timings[-1 if is_new else 0], seconds / simulations

    @property
    def is_slow(self) -> bool:
        """Twice running, since a simulator's first call may compile or import."""
        return min(self._timings) > _SLOW

    def seconds_in_warmup(self, simulations: int) -> float:
        """To the end of the run, or 0 if there is no telling."""
        if not self._options.checks:
            return 0  # The typical counts are not those of the models that we ship.
        left = max(self._warmup - simulations, 0) + self._sampling
        allowed = (self._options.max_simulations or math.inf) - simulations
        # A batch that started processes, or has only begun to come back, seems slower than it is.
        return min(left, allowed) * (min(self._timings) or self._timings[-1])


def describe(simulations: int, seconds: float, allowed: float) -> str:
    """`seconds` are still needed, and `allowed` are left of the budget."""
    text = f", {counted(simulations, 'simulation')}" if simulations else ""
    if not 10 <= seconds < math.inf:
        return text
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            text += f", about {seconds / size:,.0f} {unit} more"
            break
    return text + (", which max_time cuts short" if seconds > allowed else "")
