"""A few simulations before the run, which show how the simulator uses its generator."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from abcpass.errors import AbcpassWarning
from abcpass.sampling.general.batches import draw_priors, simulate_all, take
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Lab, Plan, Scheme, Trial
from abcpass.sampling.updates import Update, named, section

_PROBE = "_probe"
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


def generator_faults(tuning: Arrays) -> list[str]:
    return [_FAULTS[key] for key, is_found in section(tuning, _PROBE).items() if is_found]


@dataclass(frozen=True)
class Probed:
    """A scheme whose first stage begins with the probe. What that finds stays in the tuning."""

    scheme: Scheme

    def updates(self, problem: Problem, tuning: Arrays, frozen: bool) -> list[Update]:
        return self.scheme.updates(problem, tuning, frozen)

    def plan(self, lab: Lab, trial: Trial | None) -> Plan:
        if trial is None:
            found = named(_PROBE, **lab.run(_probe, [None])[0])
            # Now as well as at the end, which may be hours away.
            for fault in generator_faults(found):
                warnings.warn(fault, AbcpassWarning, stacklevel=2)
        else:
            found = named(_PROBE, **section(trial.tuning, _PROBE))
        plan = self.scheme.plan(lab, trial)
        return replace(plan, tuning=plan.tuning | found)


def _probe(problem: Problem, _: None, rng: np.random.Generator, meter: Meter) -> Arrays:
    """Each of a few states twice in a batch, and that batch with the seeds a, a and b."""
    batch = take(draw_priors(problem, _STATES, rng), np.arange(_STATES).repeat(2))
    seeds = rng.integers(2**63, size=2)[[0, 0, 1]]
    generators = [np.random.default_rng(seed) for seed in seeds]
    first, again, other = (simulate_all(problem, batch, own, meter) for own in generators)
    is_unused = generators[0].random() == np.random.default_rng(seeds[0]).random()
    # Discrete statistics may agree by chance, but then they also do between states.
    is_varied = len({state.tobytes() for state in first[::2]}) == _STATES
    is_same = np.array_equal(first, other, equal_nan=True) and not np.isnan(first).all()
    twins = (first[::2] == first[1::2]) & (other[::2] == other[1::2]) & (first != other)[::2]
    return {
        "irreproducible": np.array(not np.allclose(first, again, 1e-9, 0, equal_nan=True)),
        "noiseless": np.array(is_same and (is_unused or is_varied)),
        "shared_noise": np.array(problem.model.batched and twins.all(axis=(0, 1)).any()),
    }
