"""Small tables of reads from curves that are written down."""

import numpy as np
from scipy.special import softmax

from validation.harness import experiment

TIMES = np.arange(0, 481, 40)


def race(*lineages, times=TIMES):
    """Each lineage's share of the cells, from its parent (0 is the ancestor), s and half time."""
    logs = [0.0 * times]
    for parent, s, half in lineages:
        logs.append(logs[parent] + s * (times - half))
    shares = softmax(logs, axis=0)
    for child in range(len(lineages), 0, -1):
        shares[lineages[child - 1][0]] += shares[child]
    return np.minimum(shares[1:], 1)


def reads(shares, members=2, depth=300, seed=0):
    counts = np.random.default_rng(seed).binomial(depth, np.repeat(shares, members, axis=0))
    return experiment(counts, TIMES, depth, counts.shape[1] // len(TIMES))


#: Two rivals, and a mutant of the weaker one that rescues it.
RESCUE = race((0, 0.06, 170), (0, 0.07, 175), (1, 0.06, 330))
