"""Population sizes in three epochs, from a site frequency spectrum simulated with msprime.

A simulation takes milliseconds, so the chains would need half an hour. With a budget of a few
thousand simulations, `sample` fits an emulator to them instead, and says so. The data are
simulated.
"""

import msprime
import numpy as np

import abcpass

#: The generation, counted into the past, at which each epoch begins.
EPOCHS = [0, 1_000, 10_000]
TRUTH = [20_000, 3_000, 12_000]
INDIVIDUALS, LOCI, LENGTH, MUTATION_RATE = 10, 50, 20_000, 1.25e-8
#: The least count of the derived allele in each class of the spectrum. Common ones are pooled.
CLASSES = np.array([1, 2, 3, 4, 6, 9, 13, 17])


def simulate(params, rng):
    """The logarithm of the number of sites in each class, over unlinked loci."""
    demography = msprime.Demography.isolated_model([params["size"][0]])
    for start, size in zip(EPOCHS[1:], params["size"][1:], strict=True):
        demography.add_population_parameters_change(start, initial_size=size)
    trees = msprime.sim_ancestry(
        INDIVIDUALS,
        demography=demography,
        num_replicates=LOCI,
        random_seed=rng.integers(1, 2**32),
    )
    branches = sum(
        tree.allele_frequency_spectrum(mode="branch", polarised=True)[:-1] for tree in trees
    )
    # Mutations fall on the branches as a Poisson process.
    sites = rng.poisson(MUTATION_RATE * LENGTH * np.add.reduceat(branches, CLASSES))
    return np.log1p(sites)


model = abcpass.Model({"size": abcpass.LogUniform(500, 100_000, shape=len(EPOCHS))}, simulate)
observed = simulate({"size": TRUTH}, np.random.default_rng(1))


def main(simulations=4000):
    result = abcpass.sample(model, observed, seed=1, max_simulations=simulations, progress=True)
    print(result.summary()[["median", "lower", "upper"]].assign(truth=TRUTH).round().to_string())
    return result


if __name__ == "__main__":
    main()
