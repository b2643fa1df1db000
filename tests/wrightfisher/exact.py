"""The Wright-Fisher model solved over every allele count, sharing no code with the package."""

import numpy as np
from scipy import stats


def selected(p, s, h=None):
    """Haploid where `h` is None."""
    if h is None:
        return p * (1 + s) / (1 + p * s)
    het, q = 1 + h * s, 1 - p
    return (p * p * (1 + s) + p * q * het) / (p * p * (1 + s) + 2 * p * q * het + q * q)


def step(frequencies, copies, s, h=None):
    """From each frequency to each count of the next generation."""
    p = np.clip(selected(frequencies, s, h), 0, 1)
    return stats.binom.pmf(np.arange(copies + 1), copies, p[:, None])


def after_start(k, n, copies, s, h=None):
    """The distribution of counts one generation after k of n were seen."""
    quantiles = stats.beta.ppf((np.arange(200) + 0.5) / 200, k + 1, n - k + 1)
    return step(quantiles, copies, s, h).mean(axis=0)


def log_likelihoods(counts, depth, gap, copies, s, h=None):
    """One for each row of counts. All rows have the same first count."""
    frequencies = np.arange(copies + 1) / copies
    one = step(frequencies, copies, s, h)
    rest = np.linalg.matrix_power(one, gap - 1)
    reads = stats.binom.pmf(np.arange(depth + 1)[:, None], depth, frequencies)
    belief, total = after_start(counts[0, 0], depth, copies, s, h)[None], 0
    for column in counts.T[1:]:
        belief = belief @ rest * reads[column]
        mass = belief.sum(axis=1, keepdims=True) + 1e-300
        belief, total = belief / mass @ one, total + np.log(mass[:, 0])
    return total


def simulate(s, k, depth, gap, samples, copies, rng, h=None):
    """A row of counts for each s, starting from k."""
    p = rng.beta(k + 1, depth - k + 1, len(s))
    counts = [np.full(len(s), k)]
    for _ in range(samples - 1):
        for _ in range(gap):
            p = rng.binomial(copies, np.clip(selected(p, s, h), 0, 1)) / copies
        counts.append(rng.binomial(depth, p))
    return np.column_stack(counts)
