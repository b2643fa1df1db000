"""Updates by simulation. Each maps a state to a new state and a tally of what happened."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import from_working_scale, to_working_scale
from abcpass.sampling.blocks import Block
from abcpass.sampling.matching import Match
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays
from abcpass.sampling.search import first_hits
from abcpass.sampling.windows import Windows

# The sampler's own work for one call of a batched simulator, as a number of simulations.
_ROUND_COST = 700


class Update(Protocol):
    """A tally's entries are named "<what>/<count>". "tries" and "moves" give the acceptance."""

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]: ...


def section(arrays: Mapping[str, NDArray], name: str) -> Arrays:
    """The entries named "<name>/<key>", by key."""
    prefix = f"{name}/"
    return {key[len(prefix) :]: value for key, value in arrays.items() if key.startswith(prefix)}


def named(name: str, /, **arrays: NDArray) -> Arrays:
    """The inverse of `section`."""
    return {f"{name}/{key}": np.asarray(value) for key, value in arrays.items()}


@dataclass(frozen=True)
class WindowUpdate:
    """The default: propose from windows until a simulation hits, then Metropolis-Hastings.

    With `settle`, for warm-up only, an item without a hit moves to its closest miss.
    """

    block: Block
    tuning: Arrays
    settle: bool = False

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        block, tuning, model = self.block, self.tuning, self.block.problem.model
        hierarchical = bool(model._parents[block.name])
        match = Match(block, state, tuning, rng, meter)
        windows = Windows(block.prior(state), *match.window(), hierarchical)
        found = first_hits(
            lambda items: windows.propose(items, rng),
            match,
            tuning["tolerance"],
            expected_tries=tuning["expected_tries"],
            most_tries=int(tuning["most_tries"]),
            round_cost=_ROUND_COST / block.cost if model.batched else 0,
        )
        current, hit = block.get(state), found.distances <= tuning["tolerance"]
        if self.settle:
            moves = np.isfinite(found.distances)
        else:
            threshold = rng.random(block.size) * windows.weights(current)
            moves = hit & (threshold < windows.weights(found.values))
        tally = named(block.name, tries=found.tries, hits=hit, moves=moves)
        if self.settle:
            tally |= named(block.name, closest=found.distances)
        return block.put(state, np.where(moves, found.values, current)), tally


@dataclass(frozen=True)
class WalkUpdate:
    """The paper's update: one normal step and one simulation. A miss repeats the state."""

    block: Block
    tuning: Arrays

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        block, tuning = self.block, self.tuning
        prior, current = block.prior(state), block.get(state)
        steps = tuning["width"] * rng.standard_normal(block.size)
        if prior.integer:
            steps = np.sign(steps) * np.ceil(np.abs(steps))
        proposed = from_working_scale(prior, to_working_scale(prior, current) + steps)
        with np.errstate(invalid="ignore"):
            log_ratio = prior.logpdf(proposed) - prior.logpdf(current)
        if prior.log_scale:
            log_ratio += steps
        # The prior's test comes first: it needs no simulation.
        moves = -rng.standard_exponential(block.size) < log_ratio
        items = np.flatnonzero(moves)
        if len(items):
            lengths = Match(block, state, tuning, rng, meter)(items, proposed[items])
            moves[items] = lengths <= tuning["tolerance"][items]
        tally = named(block.name, tries=np.ones(block.size), moves=moves)
        return block.put(state, np.where(moves, proposed, current)), tally
