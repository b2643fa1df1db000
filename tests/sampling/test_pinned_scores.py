"""A hierarchy with many normal children and no plate."""

import numpy as np
import pytest
from scipy import special

from abcpass import Model, Normal, Uniform
from abcpass.sampling.adaptation.emulation import Archive, Emulation
from abcpass.sampling.pinned_scores import PinnedScores
from abcpass.sampling.problem import Problem
from abcpass.statistics.density import Training
from abcpass.statistics.emulator import Simulations
from abcpass.statistics.mixture import Mixture
from abcpass.statistics.trends import is_linear_and_normal
from tests.sampling.harness import emulation_of, faults

SIZE = 40
OBSERVED = np.random.default_rng(1).normal(0, 1.3, SIZE)
PRIORS = {"sd": Uniform(0.1, 3), "x": lambda sd: Normal(0, sd, shape=SIZE)}
PROBLEM = Problem(Model(PRIORS, lambda p, rng: rng.normal(p["x"]), batched=True), OBSERVED[None])


def test_an_emulator_finds_the_spread_of_dozens_of_children():
    sds = np.linspace(0.1, 3, 500)
    weights = special.softmax(-(SIZE * np.log(1 + sds**2) + OBSERVED @ OBSERVED / (1 + sds**2)) / 2)
    exact = {"sd": (weights @ sds, np.sqrt(weights @ sds**2 - (weights @ sds) ** 2))}
    for is_pinned in (True, False):
        emulation = emulation_of(PROBLEM)
        if not is_pinned:
            # As a run that had begun in normal scores goes on.
            begun = Archive(earlier=Simulations.of(Mixture.standard(41), *np.zeros((2, 1, 41))))
            emulation = Emulation(emulation._context, begun, lambda _: None, emulation.left)
        emulation.simulate(Mixture.standard(SIZE + 1), 40_000)
        draws = emulation.draw(emulation.fit(Training(1, 0), False).posterior(), 2000)
        assert (faults({"sd": draws["sd"][None]}, exact, slack=0.15) == []) == is_pinned


def test_only_normal_children_are_pinned():
    priors = PRIORS | {"x": lambda sd: Uniform(0, sd, shape=SIZE)}
    assert not PinnedScores(Problem(Model(priors, lambda p, rng: 0), OBSERVED[None])).suits


@pytest.mark.parametrize(
    ("simulate", "is_linear"),
    [
        (lambda x, rng: rng.normal(x + x[:, :1]), True),
        (lambda x, rng: rng.normal(x + 0.04 * x**2), False),
        (lambda x, rng: rng.normal(x, np.exp(0.04 * x)), False),
        (lambda x, rng: x + rng.standard_t(12, x.shape), False),
    ],
)
def test_slight_departures_from_a_linear_normal_model_are_seen(simulate, is_linear):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((8000, 10))
    assert is_linear_and_normal(x, simulate(x, rng)) == is_linear
