"""The paper's Figures 1 and 2: ABC-PaSS against ABC-MCMC on its two toy models.

As in the paper, both are random walks with tolerances and widths set by hand, and they start at
the truth. The grids are coarser and the chains shorter. The distance is the total variation
between one chain's histogram and the exact marginal posterior. Pictures go to validation/output.

Each of the paper's claims gets a verdict. The exit status says whether ABC-PaSS beats ABC-MCMC
from 8 parameters on, and whether the default sampler is unaffected by the dimension.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import abcpass
from abcpass.sampling.updates.random_walk import ITERATIONS
from validation import toys

OUTPUT = Path(__file__).parent / "output"
LABELS = {"mcmc": "ABC-MCMC", "pass": "ABC-PaSS", "default": "ABC-PaSS, default settings"}
COLOURS = {"mcmc": "#2a6fb0", "pass": "#c8372d", "default": "#3a8f4a"}

NORMAL_OBSERVED, NORMAL_CHAINS = [0.0, 5.0], 6
NORMAL_TOLERANCES = [0.1, 0.3, 0.5, 0.9, 1.5, 2.5]
SIZES = [2, 4, 8, 16, 32]
# A smaller difference between two distances may be chance.
LEAST_LEAD = 0.02
# The bins are 0.4 exact sds wide, out to 4 sds.
EDGES = np.concatenate([[-np.inf], np.linspace(-4, 4, 21), [np.inf]])


def walk(model, observed, iterations, **options):
    """Draws from chains of so many iterations for each parameter."""
    sweeps = iterations // ITERATIONS
    return abcpass.sample(
        model, observed, ess=100 * sweeps, max_sweeps=sweeps, threads=1, **options
    ).posterior


def total_variation(draws, edges, exact):
    return np.abs(np.histogram(draws, edges)[0] / len(draws) - exact).sum() / 2


def normal_model(iterations, seed):
    """By method and parameter: distances (tolerance, chain), and the draws at each tolerance."""
    statistics = {"mu": [0], "var": [0, 1]}
    model = abcpass.Model(
        toys.NORMAL_PRIORS, toys.simulate_normal, batched=True, statistics=statistics
    )
    exact, bins = toys.normal_posterior(NORMAL_OBSERVED, 2000), {}
    for name, (grid, probabilities) in exact.items():
        mean, sd = toys.moments(grid, probabilities)
        edges = mean + sd * EDGES
        bins[name] = edges, np.histogram(grid, edges, weights=probabilities)[0]
    widths = {name: 1.5 * toys.moments(*own)[1] for name, own in exact.items()}
    options = {"width": widths, "start": {"mu": 0, "var": 5}, "chains": NORMAL_CHAINS, "seed": seed}
    found = {}
    for method in ("mcmc", "pass"):
        runs = [
            walk(model, NORMAL_OBSERVED, iterations, method=method, tolerance=tolerance, **options)
            for tolerance in NORMAL_TOLERANCES
        ]
        for name in exact:
            draws = np.array([run[name].values for run in runs])
            distances = np.apply_along_axis(total_variation, 2, draws, *bins[name])
            found[method, name] = distances, draws
    priors = {name: total_variation(grid, *bins[name]) for name, (grid, _) in exact.items()}
    return found, exact, priors


def glm_distance(draws, mean, covariance):
    """The mean over chains and parameters."""
    standard = (draws - mean) / np.sqrt(np.diag(covariance))
    exact = np.diff(stats.norm.cdf(EDGES))
    return np.apply_along_axis(total_variation, 1, standard, EDGES, exact).mean()


def linear_model(size, iterations, seed):
    """By method, the least distance over the widths at each tolerance."""
    model, chains, is_small = toys.glm(size), max(1, 8 // size), size <= 4
    observed, *exact = toys.glm_data(size, seed, reach=0)
    start = {"theta": np.random.default_rng(seed).normal(0, 0.1, size)}
    conditional_sd = 1 / np.linalg.norm(toys.glm_matrix(size)[:, 0])
    # For ABC-PaSS in sds of the noise. A ball must grow with the dimension to be hit at all.
    tolerances = np.array([0.1, 0.3, 0.6, 0.9, 1.5, 2.5] if is_small else [0.5, 0.9])
    radii = tolerances if is_small else np.array([0.5, 0.65, 0.8, 1.0, 1.3]) * size**0.5
    grids = {
        "pass": (tolerances, [1, 2.5] if is_small else [2.5]),
        "mcmc": (radii, [0.5, 1.5]),
    }
    found = {}
    for method, (own, widths) in grids.items():
        found[method] = {}
        for tolerance in own:
            options = {"method": method, "tolerance": tolerance, "start": start, "seed": seed}
            runs = (
                walk(
                    model, observed, iterations, chains=chains, width=w * conditional_sd, **options
                )
                for w in widths
            )
            found[method][tolerance] = min(glm_distance(r["theta"].values, *exact) for r in runs)
    # As many simulations as a walk has iterations, warm-up included. The default tolerance, given
    # by hand, keeps an emulator from standing in for the chains.
    budget = {"max_simulations": chains * size * iterations, "ess": 10 * iterations}
    budget["tolerance"] = 0.4
    default = abcpass.sample(model, observed, chains=chains, seed=seed, threads=1, **budget)
    found["default"] = {None: glm_distance(default.posterior["theta"].values, *exact)}
    return found


def draw_normal(found, exact, priors):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for (top, bottom), name in zip(figure.subplots(2, 2).T, exact, strict=True):
        grid, probabilities = exact[name]
        bottom.plot(grid, probabilities / (grid[1] - grid[0]), color="black", label="exact")
        span = (-4, 4) if name == "mu" else (0, 15)
        for method in ("mcmc", "pass"):
            distances, draws = found[method, name]
            style = {"color": COLOURS[method], "label": LABELS[method]}
            top.plot(NORMAL_TOLERANCES, distances.mean(axis=1), marker="o", **style)
            best = draws[distances.mean(axis=1).argmin()].ravel()
            bottom.hist(best, 30, range=span, density=True, histtype="step", **style)
        top.axhline(priors[name], color="grey", linestyle="--", label="prior")
        top.set(title=name, xlabel="tolerance", ylabel="total variation", ylim=(0, 0.9))
        bottom.set(xlabel=name, ylabel="density at the best tolerance", xlim=span)
    top.legend()
    bottom.legend()
    figure.savefig(OUTPUT / "figure_1.png", dpi=110)


def draw_linear(found, best):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for method, label in LABELS.items():
        right.plot(SIZES, best[method], marker="o", color=COLOURS[method], label=label)
        for size, line in ((2, "-"), (4, "--")) if method != "default" else ():
            own, style = found[size][method], {"color": COLOURS[method], "linestyle": line}
            left.plot(list(own), list(own.values()), label=f"{label}, {size} parameters", **style)
    left.set(xlabel="tolerance", ylabel="total variation", ylim=(0, 1))
    right.set(xlabel="parameters", xscale="log", title="at the best tolerance")
    right.set_xticks(SIZES, SIZES)
    right.minorticks_off()
    left.legend()
    right.legend()
    figure.savefig(OUTPUT / "figure_2.png", dpi=110)


def claim(text, holds):
    print(f"{'holds' if holds else 'DOES NOT HOLD':>13}: {text}")
    return bool(holds)


def judge_normal(found):
    advantage = {}
    for name in ("mu", "var"):
        best = {}
        for method in ("mcmc", "pass"):
            distances = found[method, name][0]
            best[method] = distances[distances.mean(axis=1).argmin()]
            print(f"{name}, {LABELS[method]}:", *(f"{d:.3f}" for d in distances.mean(axis=1)))
        error = np.hypot(*(stats.sem(own) for own in best.values()))
        advantage[name] = (best["mcmc"].mean() - best["pass"].mean()) / error
        print(f"{name}: ABC-PaSS is better by {advantage[name]:.1f} standard errors")
    claim("ABC-PaSS estimates mu better", advantage["mu"] > 2)
    claim("the two do about as well on the variance", abs(advantage["var"]) < 2)


def judge_linear(found, best):
    chosen = {m: [min(found[n][m], key=found[n][m].get) for n in SIZES] for m in ("mcmc", "pass")}
    for method, label in LABELS.items():
        print(f"{label}:", *(f"{distance:.3f}" for distance in best[method]))
    for method, tolerances in chosen.items():
        print(f"best tolerance of {LABELS[method]}:", *(f"{t:.2g}" for t in tolerances))
    lead = best["mcmc"] - best["pass"]
    # Only with 2 and 4 parameters do both methods have the same tolerances to choose from.
    claim("the best tolerance of ABC-MCMC grows", chosen["mcmc"][1] > chosen["mcmc"][0])
    claim("that of ABC-PaSS does not", chosen["pass"][1] <= chosen["pass"][0])
    claim("ABC-MCMC worsens with the dimension", best["mcmc"][-1] > 2 * best["mcmc"][0])
    claim("at 32 parameters ABC-MCMC is near the prior's distance", best["mcmc"][-1] > 0.8)
    for size, own in zip(SIZES[:2], lead, strict=False):
        claim(f"ABC-PaSS is better even with {size} parameters", own > LEAST_LEAD)
    claim("ABC-PaSS is unaffected by the dimension", best["pass"][-1] < 1.5 * best["pass"][0])
    return [
        claim("ABC-PaSS is better from 8 parameters on", (lead[2:] > LEAST_LEAD).all()),
        claim("the default is unaffected by it", best["default"][-1] < 1.5 * best["default"][0]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--iterations", type=int, default=10_000, help="for each parameter; the paper has 100000"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", abcpass.AbcpassWarning)
    OUTPUT.mkdir(exist_ok=True)

    print("Figure 1: distances at the tolerances", *NORMAL_TOLERANCES, flush=True)
    found, exact, priors = normal_model(arguments.iterations, arguments.seed)
    draw_normal(found, exact, priors)
    judge_normal(found)

    print("\nFigure 2: least distances with these numbers of parameters:", *SIZES, flush=True)
    found = {size: linear_model(size, arguments.iterations, arguments.seed) for size in SIZES}
    best = {m: np.array([min(found[size][m].values()) for size in SIZES]) for m in LABELS}
    draw_linear(found, best)
    verdict = all(judge_linear(found, best))
    print("\nVerdict:", "PASS" if verdict else "FAIL")
    return not verdict


if __name__ == "__main__":
    sys.exit(main())
