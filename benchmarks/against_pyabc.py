"""Overhead and accuracy beside pyABC, on the paper's linear model with a plain Python simulator.

Install pyABC in an environment of its own and give that one's interpreter. Each program runs on
one core. pyABC goes first, to the end of the generation in which it passes the budget, and abcpass
then gets as many simulations as pyABC took. Overhead is processor time outside the simulator.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

BUDGETS = {8: 70_000, 32: 90_000}
# Beyond this, nearly all of pyABC's proposals leave a bounded prior, and it stalls.
MOST_BOUNDED = 8
LEAST_RATIO = 20
ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Simulator:
    """One scalar parameter for each column, since pyABC has no vectors."""

    def __init__(self, matrix):
        self.matrix, self.calls = np.array(matrix), 0
        self.names = [f"theta{i}" for i in range(len(matrix))]

    def __call__(self, params, rng):
        self.calls += 1
        theta = np.array([params[name] for name in self.names])
        return self.matrix @ theta + rng.standard_normal(len(theta))

    def overhead(self, seconds):
        """For each simulation so far, from the time of the whole run."""
        calls, params, rng = self.calls, dict.fromkeys(self.names, 1.0), np.random.default_rng(0)
        began = time.process_time()
        for _ in range(20_000):
            self(params, rng)
        return {
            "calls": calls,
            "overhead": seconds / calls - (time.process_time() - began) / 20_000,
        }


def run_pyabc(matrix, observed, budget, seed):
    """ABC-SMC at its defaults, with 1000 particles and the Euclidean distance.

    For many parameters it gets the same prior without bounds, as normal scores.
    """
    import pyabc
    from scipy.special import ndtr

    simulator, rng = Simulator(matrix), np.random.default_rng(seed)
    np.random.seed(seed)  # noqa: NPY002
    is_bounded, names = len(matrix) <= MOST_BOUNDED, simulator.names
    each = pyabc.RV("uniform", -100, 200) if is_bounded else pyabc.RV("norm", 0, 1)
    prior = pyabc.Distribution(**dict.fromkeys(names, each))

    def values(drawn):
        return drawn if is_bounded else 200 * ndtr(drawn) - 100

    def simulate(params):
        own = dict(zip(params, values(list(params.values())), strict=True))
        return {"s": simulator(own, rng)}

    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        smc = pyabc.ABCSMC(
            simulate,
            prior,
            pyabc.PNormDistance(p=2),
            population_size=1000,
            sampler=pyabc.sampler.SingleCoreSampler(),
        )
        smc.new(f"sqlite:///{folder}/run.db", {"s": np.array(observed)})
        remark = ""
        try:
            smc.run(max_total_nr_simulations=budget)
        except AssertionError as error:
            remark = f"broke down after {smc.history.n_populations} generations: {error}"
        figures = simulator.overhead(time.process_time() - began) | {"remark": remark}
        table, weights = smc.history.get_distribution()
    draws = values(table[names].to_numpy())[rng.choice(len(table), 20_000, p=weights)]
    return figures | {"draws": draws.tolist(), "version": pyabc.__version__}


def run_abcpass(matrix, observed, budget, seed):
    import xarray

    import abcpass

    # As for pyABC, imports are left out, and xarray makes some when it is first used.
    xarray.Dataset({"value": ("row", np.zeros(1))}, {"row": [0]})
    warnings.simplefilter("ignore", abcpass.AbcpassWarning)
    simulator, sample = Simulator(matrix), abcpass.sample
    model = abcpass.Model(dict.fromkeys(simulator.names, abcpass.Uniform(-100, 100)), simulator)
    began = time.process_time()
    # The default tolerance, given by hand, keeps an emulator from standing in for the chains.
    options = {"ess": 100_000, "max_simulations": budget, "tolerance": 0.4}
    result = sample(model, observed, seed=seed, threads=1, **options)
    figures = simulator.overhead(time.process_time() - began)
    figures["remark"] = "" if result.info["warmup_finished"] else "was still in warm-up"
    draws = np.stack([result.posterior[name].values for name in simulator.names], axis=-1)
    return figures | {"draws": draws.tolist(), "version": result.info["versions"]["abcpass"]}


def in_child(python, program, *arguments, minutes=None):
    """None if it takes longer than `minutes`."""
    words = [python, __file__, "--child", json.dumps([program, *arguments])]
    try:
        limit, env = minutes and 60 * minutes, os.environ | ONE_CORE
        done = subprocess.run(words, capture_output=True, text=True, env=env, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        sys.exit(f"{program} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout)


def main():
    from validation import toys

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that can import pyabc")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sizes", type=int, nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--minutes", type=float, default=15, help="the most that pyABC may take")
    arguments, verdict = parser.parse_args(), True
    for size in arguments.sizes:
        observed, *exact = toys.glm_data(size, arguments.seed)
        problem = toys.glm_matrix(size).tolist(), observed.tolist()
        budget, minutes = BUDGETS[size], arguments.minutes
        peer = in_child(
            arguments.python, "pyabc", *problem, budget, arguments.seed, minutes=minutes
        )
        # The whole budget too, if pyABC ended before it.
        budgets = sorted({peer["calls"], max(peer["calls"], budget)}) if peer else [budget]
        own = [in_child(sys.executable, "abcpass", *problem, n, arguments.seed) for n in budgets]
        for name, run in ([("pyABC", peer)] if peer else []) + [("abcpass", run) for run in own]:
            error, least, most, gap = toys.glm_errors(np.array(run["draws"]), *exact)
            print(
                f"{size} parameters, {name} {run['version']}: {run['calls']:,} simulations, "
                f"{1e6 * run['overhead']:.0f} µs of overhead each; means within {error:.2f} sd, "
                f"sds {least:.2f} to {most:.2f} of the truth, correlations within {gap:.2f}"
                + (f". It {run['remark']}" if run["remark"] else "")
            )
        if peer is None:
            print(f"{size} parameters: no comparison, as pyABC took over {minutes:g} minutes")
            verdict = False
            continue
        ratio = peer["overhead"] / own[0]["overhead"]
        print(f"{size} parameters: {ratio:.0f} times less overhead", flush=True)
        verdict &= ratio >= LEAST_RATIO
    print("Verdict:", "PASS" if verdict else "FAIL")
    return not verdict


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        program, *rest = json.loads(sys.argv[2])
        print(json.dumps({"pyabc": run_pyabc, "abcpass": run_abcpass}[program](*rest)))
    else:
        sys.exit(main())
