"""The stage that follows when the lines have failed: proposals and statistics from an emulator.

The chains still accept only simulations that match the observation. A few parameters move all
together, and so between modes. More move in pairs, each pair given the others. A plate is the
exception: there a tolerance's error would add up over the units, so the draws are the emulator's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.adaptation import tolerance
from abcpass.sampling.adaptation.stages import JOBS, Plan, WarmupContext
from abcpass.sampling.adaptation.tuning import Mend, PlateEmulator, PlateMend, Tuning
from abcpass.sampling.batches import Arrays, count_of, take
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.distances.density_ratio import HEADROOM, DensityRatio
from abcpass.sampling.meter import Meter
from abcpass.sampling.normal_scores import NormalScores
from abcpass.sampling.plate_scores import PlateScores, with_units
from abcpass.sampling.problem import Problem
from abcpass.sampling.proposals.mixture import MixtureProposal, Plane
from abcpass.sampling.updates import Update
from abcpass.sampling.updates.independence import Conditional, Effort, IndependenceUpdate
from abcpass.statistics.density import MOST_FOR_MIXTURES
from abcpass.statistics.emulator import Emulator

#: The label of the update's tallies.
MENDED = "planes"

# Each dimension of a plane multiplies the tries for a hit by about five.
_MOST_TOGETHER, _MOST_IN_PAIRS = 5, 32
# The tolerance is widened by up to a half to hit this often, and beyond that only as the cost
# demands.
_USUAL_TRIES, _MODEST_WIDENING = 200, 1.5
_PILOT_HITS, _LEAST_TRIES, _MOST_TRIES = 20, 300, 2000
# One call of the network and of the priors takes as long as this many tries.
_ROUND_COST = 100


def is_mendable(problem: Problem) -> bool:
    if problem.model.plate is not None:
        # Shards tune their own lines, and an emulator of the units knows no constraint.
        if problem.subset is not None or problem.model.constraint is not None:
            return False
        space = PlateScores(with_units(problem, [0]))
        return max(len(space.shared_labels), len(space.unit_labels)) <= MOST_FOR_MIXTURES
    # A plane through a whole number's score would depend on where in its interval that lies.
    most = _MOST_TOGETHER if problem.graph.integers else _MOST_IN_PAIRS
    return NormalScores(problem).size <= most


def mend(
    context: WarmupContext, tuning: Tuning, emulator: Emulator, draws: Arrays, tries: float
) -> Plan:
    """`draws` are the emulator's, and a sweep may take about `tries` simulations.

    The chains start from these draws, and their first hit replaces them, so there is no burn-in.
    """
    planes = _planes(context.problem, emulator)
    most = np.clip(tries / len(planes), _LEAST_TRIES, _MOST_TRIES)
    offers = int(_PILOT_HITS * most / JOBS / len(planes))
    states = [
        take(draws, row % count_of(draws)) for row in range(max(JOBS, context.options.chains))
    ]
    parts = context.run(_pilot_distances, [(emulator, state, offers) for state in states[:JOBS]])

    radius, expected = np.empty((2, len(planes)))
    for place, (plane, *own) in enumerate(zip(planes, *parts, strict=True)):
        distances = np.sort(np.concatenate([*own, [np.finfo(float).max]]))
        usual, rare = (distances[int(len(distances) / n)] for n in (_USUAL_TRIES, most))
        standard = tolerance.UNCORRECTED * float(tolerance.ball_radius(len(plane.dual)))
        radius[place] = max(standard, min(usual, _MODEST_WIDENING * standard), rare)
        expected[place] = offers * JOBS / max((distances <= radius[place]).sum(), 1)
        expected[place] *= 1 if plane.is_whole else np.exp(HEADROOM)
    tuning = replace(tuning, mend=Mend(tuning.mends + 1, emulator, radius, expected))
    return _without_lines(tuning, states[: context.options.chains])


def mend_plate(tuning: Tuning, emulator: PlateEmulator, doubt: str, states: list[Arrays]) -> Plan:
    mend = PlateMend(tuning.mends + 1, emulator, doubt)
    return _without_lines(replace(tuning, plate_mend=mend), states)


def _without_lines(tuning: Tuning, states: list[Arrays]) -> Plan:
    return Plan(replace(tuning, blocks={}, learned=None, interweaving=None), states, frozen=True)


def mended_update(problem: Problem, mend: Mend) -> Update:
    conditionals = [
        Conditional(
            MixtureProposal(plane),
            _test(plane, mend.emulator, radius),
            Effort(np.array([expected]), int(10 * expected), _ROUND_COST),
        )
        for plane, radius, expected in zip(
            _planes(problem, mend.emulator), mend.radius, mend.expected_tries, strict=True
        )
    ]
    return IndependenceUpdate(MENDED, conditionals)


def _planes(problem: Problem, emulator: Emulator) -> list[Plane]:
    scores, posterior = NormalScores(problem), emulator.posterior()
    axes, step = posterior.axes(), scores.size if scores.size <= _MOST_TOGETHER else 2
    duals, parts = np.linalg.inv(axes), (slice(i, i + step) for i in range(0, scores.size, step))
    return [Plane(scores, axes[:, part], duals[part], posterior) for part in parts]


def _test(plane: Plane, emulator: Emulator, radius: float) -> AcceptanceTest:
    statistic = DensityRatio(emulator.density, plane, radius or np.inf)
    return AcceptanceTest(plane.scores.block, statistic, np.ones((1, 1)), np.array([radius]))


def _pilot_distances(
    problem: Problem, job: tuple[Emulator, Arrays, int], rng: np.random.Generator, meter: Meter
) -> list[NDArray]:
    """For each plane, the distances of what is left of so many proposals."""
    (emulator, state, offers), found = job, []
    for plane in _planes(problem, emulator):
        tries = MixtureProposal(plane).at(state).offer(np.zeros(offers, np.intp), rng).tries
        found.append(_test(plane, emulator, 0).at(state, rng, meter, ranks_misses=True)(tries))
    return found
