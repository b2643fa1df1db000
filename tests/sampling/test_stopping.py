import numpy as np

from abcpass import Model, Normal
from abcpass.results.diagnostics import diagnose
from abcpass.sampling.problem import Problem
from abcpass.sampling.runtime.stopping import shortfall


def test_a_run_goes_on_while_its_tails_mix_badly():
    problem = Problem(Model({"a": Normal(0, 1)}, print), np.zeros((1, 1)))
    draws = np.random.default_rng(1).standard_normal((4, 1000))
    assert shortfall(problem, {"a": draws}, 500, 1)[0] <= 1
    # Each half of each chain makes all its visits to the upper tail in a row.
    for half in draws.reshape(8, -1):
        half[:] = half[np.argsort(half > np.quantile(half, 0.95), kind="stable")]
    bulk, _, tail = diagnose(draws)
    target = int((bulk + tail) / 2)
    assert tail < target < bulk and shortfall(problem, {"a": draws}, target, 1)[0] > 1.2
