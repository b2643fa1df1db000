"""The whole state of a run between two steps: what a checkpoint holds."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from abcpass.sampling.problem import Arrays
from abcpass.sampling.updates import named, section

_ARRAYS = ("tuning", "states", "draws", "tallies")


@dataclass(frozen=True)
class Progress:
    """States, draws and tallies have the chain as their first axis."""

    seed: int
    stage: int = -1
    frozen: bool = False
    #: Sweeps made in this stage, and the number at which it ends or convergence is next checked.
    sweeps: int = 0
    goal: int = 0
    thinning: int = 1
    warmup_sweeps: int = 0
    simulations: int = 0
    warmup_simulations: int = 0
    failures: int = 0
    tuning: Arrays = field(default_factory=dict)
    states: Arrays = field(default_factory=dict)
    draws: Arrays = field(default_factory=dict)
    tallies: Arrays = field(default_factory=dict)

    def chain_states(self) -> list[Arrays]:
        chains = len(next(iter(self.states.values())))
        return [{name: v[chain] for name, v in self.states.items()} for chain in range(chains)]

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """As a JSON object and named arrays."""
        counters = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _ARRAYS}
        arrays: Arrays = {}
        for group in _ARRAYS:
            arrays |= named(group, **getattr(self, group))
        return counters, arrays

    @classmethod
    def unpack(cls, counters: dict[str, Any], arrays: Arrays) -> Progress:
        """The inverse of `pack`."""
        groups: dict[str, Any] = {group: section(arrays, group) for group in _ARRAYS}
        return cls(**counters, **groups)
