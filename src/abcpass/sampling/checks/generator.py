"""A few simulations before the run, which show how the simulator uses its generator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abcpass.sampling.batches import take
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem, simulate_all

_STATES = 4

_FAULTS = {
    "irreproducible": (
        "The simulator gives different results for the same values and seed, so this run cannot "
        "be repeated. Take all random numbers from the generator or seed that it is given."
    ),
    "noiseless": (
        "The simulator gives the same results for different seeds: it has no noise, or sets a seed "
        "of its own. The posterior's width then means nothing. Take all random numbers from the "
        "generator or seed that it is given, and include the noise of measurement."
    ),
    "shared_noise": (
        "The simulator gives every row of a batch the same noise, which biases the posterior. "
        "Draw random numbers for each row."
    ),
}


@dataclass(frozen=True)
class GeneratorUse:
    irreproducible: bool
    noiseless: bool
    shared_noise: bool

    @property
    def is_sound(self) -> bool:
        """Whether the posterior can be right, even if it cannot be repeated."""
        return not (self.noiseless or self.shared_noise)

    def faults(self) -> list[str]:
        return [text for fault, text in _FAULTS.items() if getattr(self, fault)]


def probe(problem: Problem, _: None, rng: np.random.Generator, meter: Meter) -> GeneratorUse:
    """Each of a few states twice in a batch, and that batch with the seeds a, a and b."""
    batch = take(problem.draw_priors(_STATES, rng), np.arange(_STATES).repeat(2))
    seeds = rng.integers(2**63, size=2)[[0, 0, 1]]
    generators = [np.random.default_rng(seed) for seed in seeds]
    first, again, other = (simulate_all(problem, batch, own, meter) for own in generators)
    is_unused = generators[0].random() == np.random.default_rng(seeds[0]).random()
    # Discrete statistics may agree by chance, but then they also do between states.
    is_varied = len({state.tobytes() for state in first[::2]}) == _STATES
    is_same = np.array_equal(first, other, equal_nan=True) and not np.isnan(first).all()
    twins = (first[::2] == first[1::2]) & (other[::2] == other[1::2]) & (first != other)[::2]
    return GeneratorUse(
        irreproducible=not np.allclose(first, again, 1e-9, 0, equal_nan=True),
        noiseless=bool(is_same and (is_unused or is_varied)),
        shared_noise=bool(problem.model.batched and twins.all(axis=(0, 1)).any()),
    )
