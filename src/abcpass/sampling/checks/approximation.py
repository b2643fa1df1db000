"""The check of a run's approximation, against a second estimate of the posterior.

That estimate is an emulator's, from fresh simulations and all the summary statistics, so it does
not share the chains' statistics or tolerances. A first look is brief and near the draws. It can
only pass a run, and only one whose model is nearly linear. A longer look decides about the others.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.results.diagnostics import ess_and_rhat
from abcpass.sampling.adaptation.emulation import TOP_UP, Describe, Emulation, flat
from abcpass.sampling.adaptation.kernel import make_tests
from abcpass.sampling.adaptation.stages import JOBS
from abcpass.sampling.adaptation.tuning import Tuning
from abcpass.sampling.batches import Arrays, count_of, pooled
from abcpass.sampling.block import SHARED, shared_block
from abcpass.sampling.checks.verdict import STRICT, WARY
from abcpass.sampling.normal_scores import LARGEST_SCORE
from abcpass.sampling.problem import Problem
from abcpass.statistics.comparison import Aspect, Difference, largest_difference
from abcpass.statistics.density import Training
from abcpass.statistics.emulator import Emulator, Simulations, design_about
from abcpass.statistics.mixture import Mixture
from abcpass.statistics.scales import robust_size

#: With more parameters, no draw from the prior comes near the posterior.
MOST_FROM_THE_PRIOR = 32
#: A network whose last training gained more has yet to find what could move a mean by 0.25 sd.
MOST_GAIN = 0.03
BRIEF = Training(0.02, 700)

# A brief network's error grows with what it adds to the regression, and with its inputs. It is
# precise enough up to this product of the two.
_NEARLY_LINEAR = 0.8
# With a difference of so many times its limit, the draws are a poor place to look. To look from
# the prior takes at least so many simulations.
_GROSS, _LEAST_GLOBAL = 4, 10_000
_DRAWS, _MOST_ERROR = 4000, 0.15
# A plate with more statistics in all is described by its means over the units.
_MOST_UNPOOLED = 200
# Simulations count as near the observation if they are among this share of the design's.
_NEAR = 0.25
# A mode is suspected if this many near ones lie far from the draws, with this share of the mass.
_LEAST_STRAYS, _LEAST_STRAY_MASS = 3, 0.05


def describer(problem: Problem, tuning: Tuning, state: Arrays, is_default: bool) -> Describe:
    """The second estimate's features.

    A network would be slow to find what the user has built into a statistic, or a sum over many
    units. It gets these as well, so that it is never the less informed of the two.
    """
    if is_default or SHARED not in tuning.blocks:
        return flat
    tests = make_tests(shared_block(problem), tuning)[:MOST_FROM_THE_PRIOR]
    statistics = [test.statistic.at(state).gaps for test in tests]

    def describe(summaries: NDArray) -> NDArray:
        items = np.zeros(len(summaries), np.intp)
        columns = [gaps(summaries, items) for gaps in statistics]
        if problem.units == 1 or problem.observed.size <= _MOST_UNPOOLED:
            return np.hstack([flat(summaries), *columns])
        centre = np.median(problem.observed, axis=0)
        scales = robust_size(problem.observed - centre)
        own = np.arcsinh((summaries - centre) / np.where(scales > 0, scales, 1))
        return np.hstack([own.mean(axis=1), (own**2).mean(axis=1), *columns])

    return describe


def design_around(scores: NDArray) -> Mixture:
    covariance = np.atleast_2d(np.cov(scores.T))
    # With few draws for each parameter, some directions look narrow by chance.
    shrinkage = max(scores.shape[1] / len(scores) - 0.25, 0)
    return design_about(scores.mean(axis=0), covariance + shrinkage * np.diag(np.diag(covariance)))


def least_ess(scores: NDArray, chains: int) -> float:
    """Of rows of draws, chain after chain. The median stands for many, whose least is chance."""
    ess = ess_and_rhat(scores.reshape(chains, -1, scores.shape[1]))[0]
    return float(min(np.quantile(np.nan_to_num(ess, nan=1), 0.2), len(scores)))


class SecondOpinion:
    """On these draws (chain, draw, ...), with the simulations of the series that is under way."""

    def __init__(self, emulation: Emulation, draws: Arrays, describe: Describe):
        self._emulation, self._describe = emulation, describe
        self.scores = emulation.scores.of(pooled(draws), np.random.default_rng(0))
        self._ess = least_ess(self.scores, count_of(draws))
        self.is_beyond_the_prior = (np.abs(self.scores) == LARGEST_SCORE).mean(axis=0).max() > 0.01

    def look(self, count: int) -> bool:
        """Whether a first look with so many simulations passes. If not, make the longer look's."""
        emulation, size = self._emulation, self._emulation.scores.size
        is_global = emulation.archive.round != TOP_UP
        if emulation.archive.round < 0:
            from_prior = count // 5 if size <= MOST_FROM_THE_PRIOR else 0
            if not emulation.drawn and from_prior >= JOBS:
                emulation.simulate(Mixture.standard(size), from_prior)
            if emulation.drawn <= from_prior:
                emulation.simulate(design_around(self.scores), count - from_prior)
            emulator, is_global = emulation.fit(BRIEF, False, self._describe), False
            if emulator is not None:
                density = emulator.density
                excess = self.compare(emulator, WARY if density.gain else STRICT, False).excess
                suspects = from_prior > 0 and self._suspects_a_mode(emulator)
                is_precise = density.gain * len(density.observed) <= _NEARLY_LINEAR
                if excess <= 1 and is_precise and density.last_gain <= MOST_GAIN and not suspects:
                    return True
                is_lost = suspects or excess > _GROSS or density.last_gain > 3 * MOST_GAIN
                is_global = is_lost and from_prior > 0 and emulation.archive.size >= _LEAST_GLOBAL
        if is_global:
            emulation.run_rounds(True, False, self._describe)
        else:
            emulation.top_up()
        return False

    def compare(
        self, emulator: Emulator, allowed: dict[Aspect, float], allows_noise: bool
    ) -> Difference:
        """With `allows_noise`, the limits allow for the chance error of the emulator too."""
        emulation, posterior = self._emulation, emulator.posterior()
        others, problem = posterior.draw(_DRAWS, emulation.context(2).rng), emulation.problem
        if problem.graph.integers or problem.model.constraint is not None:
            batch = emulation.scores.batch(others)
            if count_of(possible := emulation.within_constraint(batch)) >= _DRAWS // 20:
                batch = possible
            # Going through the values gives whole numbers the same spread in both samples.
            others = emulation.scores.of(batch, np.random.default_rng(1))
        variance = 1 / self._ess + 1 / len(others)
        variance += self._variance(emulator) if allows_noise else 0
        return largest_difference(self.scores, others, 1 / variance, allowed)

    def is_precise(self, emulator: Emulator) -> bool:
        """If not, agreement with it would mean little."""
        return self._variance(emulator) <= _MOST_ERROR**2

    def _variance(self, emulator: Emulator) -> float:
        """Of a mean, in sds. Each statistic beyond one a parameter adds its regression error."""
        spare = max(len(emulator.density.observed) - self._emulation.scores.size, 0)
        return (10 + spare) / self._emulation.drawn

    def _suspects_a_mode(self, emulator: Emulator) -> bool:
        """Whether values far from the draws also give simulations like the observation."""
        stored, shape = self._emulation.archive.current, self._emulation.problem.observed.shape
        assert isinstance(stored, Simulations)
        size, weights = stored.points.shape[1], stored.weights()
        remoteness = emulator.density.remoteness(
            self._describe(stored.summaries.reshape(-1, *shape))
        )
        near = remoteness <= np.nanquantile(remoteness[weights > 0.5], _NEAR)
        points, design = stored.points[near], stored.design
        logs = Mixture.standard(size).logpdf(points) - stored.designs.logpdf(points)
        masses = np.exp(logs - logs.max())
        squares = (((points - design.means[0]) @ design.roots[0].T) ** 2).sum(axis=1)
        far = squares > size + 3 * (2 * size) ** 0.5 + 3
        return far.sum() >= _LEAST_STRAYS and masses[far].sum() > _LEAST_STRAY_MASS * masses.sum()
