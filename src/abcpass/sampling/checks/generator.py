"""A few simulations before the run, which show how the simulator uses its generator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.sampling.adaptation.stages import WarmupContext
from abcpass.sampling.batches import Arrays, take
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
    #: A batch, a seed, and the summaries that they gave, summed over the units.
    batch: Arrays
    seed: int
    sums: NDArray

    @property
    def is_sound(self) -> bool:
        """Whether the posterior can be right, even if it cannot be repeated."""
        return not (self.noiseless or self.shared_noise)

    def faults(self) -> list[str]:
        return [text for fault, text in _FAULTS.items() if getattr(self, fault)]

    def require_same_simulator(self, problem: Problem, run: Callable, checkpoint: Path) -> None:
        """Draws from before an edit are not from the posterior. `run` is `Workers.map`."""
        (sums,) = run(_simulate_again, problem, [(self.batch, self.seed)])
        known = np.isfinite(sums + self.sums)
        if not (self.irreproducible or np.allclose(sums[known], self.sums[known], 1e-6, 1e-12)):
            raise InputError(
                f"{checkpoint}: this checkpoint belongs to a run with another simulator, which "
                "gave other statistics for the same values and seed. Restore it, with the "
                "versions of the libraries that it used, or start again in another folder"
            )


def _simulate(
    problem: Problem, job: tuple[Arrays, int], _: object, meter: Meter
) -> tuple[NDArray, bool]:
    """The summaries, and whether the generator went unused."""
    batch, rng = job[0], np.random.default_rng(job[1])
    summaries = simulate_all(problem, batch, rng, meter)
    return summaries, rng.random() == np.random.default_rng(job[1]).random()


def _simulate_again(problem: Problem, job: tuple[Arrays, int], _: object) -> NDArray:
    return _simulate(problem, job, None, Meter())[0].sum(axis=1)


def probe(context: WarmupContext) -> GeneratorUse:
    """Each of a few states twice in a batch, and that batch with the seeds a, a and b."""
    batch = take(context.problem.draw_priors(_STATES, context.rng), np.arange(_STATES).repeat(2))
    seeds = context.rng.integers(2**63, size=2)[[0, 0, 1]].tolist()
    # Two single calls come first, from which the run sees at once whether the simulator is slow.
    for row in (0, 2):
        context.run(simulate_all, [take(batch, [row])])
    found = context.run(_simulate, [(batch, seed) for seed in seeds])
    (first, is_unused), (again, _), (other, _) = found
    # Discrete statistics may agree by chance, but then they also do between states.
    is_varied = len({state.tobytes() for state in first[::2]}) == _STATES
    is_same = np.array_equal(first, other, equal_nan=True) and not np.isnan(first).all()
    twins = (first[::2] == first[1::2]) & (other[::2] == other[1::2]) & (first != other)[::2]
    return GeneratorUse(
        irreproducible=not np.allclose(first, again, 1e-9, 0, equal_nan=True),
        noiseless=bool(is_same and (is_unused or is_varied)),
        shared_noise=bool(context.problem.model.batched and twins.all(axis=(0, 1)).any()),
        batch=batch,
        seed=seeds[0],
        sums=first.sum(axis=1),
    )
