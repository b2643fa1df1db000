"""Tests of coverage and of uniform ranks, for cases that come in dependent groups.

The cases of one data set share its global parameters, so they count for fewer than they are.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

COVERAGE = 0.95

# Legendre polynomials of the ranks, which see a shift, a wrong width, skew and wrong tails.
_DEGREES = 4


def mean_and_error(values: NDArray, groups: NDArray) -> tuple[float, float]:
    """The standard error allows for any dependence within a group, and never gains from it."""
    count = len(np.unique(groups))
    if count < 2:
        return float(np.mean(values)), np.nan
    deviations = values - np.mean(values)
    squares = max(np.sum(np.bincount(groups, deviations) ** 2), np.sum(deviations**2))
    return float(np.mean(values)), float(np.sqrt(squares * count / (count - 1)) / len(values))


def effective_count(values: NDArray, groups: NDArray) -> float:
    """How many independent values would give a mean as precise."""
    error = mean_and_error(values, groups)[1]
    return float(np.var(values, ddof=1) / error**2) if error > 0 else len(values)


def coverage_test(covered: NDArray, groups: NDArray) -> tuple[float, float]:
    """The Monte Carlo error of honest intervals' coverage, and a two-sided binomial p-value."""
    from scipy.special import betainc

    count = effective_count(covered, groups)
    hits = count * np.mean(covered)
    misses = max(count - hits, 0)
    at_least = betainc(hits, misses + 1, COVERAGE) if hits else 1
    at_most = betainc(misses, hits + 1, 1 - COVERAGE) if misses else 1
    error = np.sqrt(COVERAGE * (1 - COVERAGE) / count)
    return float(error), float(min(2 * min(at_least, at_most), 1))


def uniformity_test(ranks: NDArray, groups: NDArray) -> float:
    """The p-value of Neyman's smooth test, by its largest component."""
    from scipy.special import eval_legendre, stdtr

    largest = 0.0
    for degree in range(1, _DEGREES + 1):
        terms = np.sqrt(2 * degree + 1) * eval_legendre(degree, 2 * ranks - 1)
        largest = max(largest, abs(np.mean(terms)) * np.sqrt(effective_count(terms, groups)))
    freedom = max(len(np.unique(groups)) - 1, 1)
    return float(min(2 * _DEGREES * stdtr(freedom, -largest), 1))


def largest_gap(ranks: NDArray) -> float:
    """Between the ranks' distribution function and the uniform one."""
    return float(np.max(np.abs(np.sort(ranks) - (np.arange(len(ranks)) + 0.5) / len(ranks))))
