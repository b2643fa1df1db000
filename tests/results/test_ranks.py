import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, binomtest

from abcpass.results.ranks import coverage_test, largest_gap, mean_and_error, uniformity_test


def ranks_in_groups(rng, groups, each, shared, shift=0.0, scale=1.0):
    """Each is uniform by default; `shared` of their variance is common to a group."""
    z = np.sqrt(shared) * rng.normal(size=(groups, 1))
    z = z + np.sqrt(1 - shared) * rng.normal(size=(groups, each))
    return ndtr(shift + scale * z).ravel(), np.repeat(np.arange(groups), each)


def p_values(ranks, groups):
    covered = (np.abs(ranks - 0.5) < 0.475).astype(float)
    return coverage_test(covered, groups)[1], uniformity_test(ranks, groups)


@pytest.mark.parametrize("each, shared", [(1, 0.0), (30, 0.0), (30, 0.3)])
def test_honest_ranks_are_seldom_rejected(each, shared):
    rng, repeats, level = np.random.default_rng(1), 300, 0.05
    p = np.array([p_values(*ranks_in_groups(rng, 100, each, shared)) for _ in range(repeats)])
    assert ((p < level).sum(axis=0) <= binom.isf(1e-4, repeats, level)).all()


def test_dependent_cases_would_be_rejected_if_taken_as_independent():
    rng = np.random.default_rng(2)
    samples = (ranks_in_groups(rng, 100, 30, 0.3)[0] for _ in range(100))
    assert np.mean([uniformity_test(ranks, np.arange(3000)) < 0.05 for ranks in samples]) > 0.25


@pytest.mark.parametrize("fault", [{"shift": 0.5}, {"scale": 1.5}, {"scale": 0.6}])
def test_shifted_narrow_and_wide_posteriors_are_rejected(fault):
    ranks, groups = ranks_in_groups(np.random.default_rng(3), 300, 1, 0.0, **fault)
    assert uniformity_test(ranks, groups) < 1e-3
    assert largest_gap(ranks) > 0.05


def test_coverage_of_independent_cases_gets_the_binomial_test():
    error, p = coverage_test(np.repeat([1.0, 0.0], [182, 18]), np.arange(200))
    assert error == pytest.approx(np.sqrt(0.95 * 0.05 / 200))
    assert p == pytest.approx(2 * binomtest(182, 200, 0.95, "less").pvalue)


def test_copies_within_a_group_add_no_precision():
    values = np.random.default_rng(4).normal(size=40)
    alone = mean_and_error(values, np.arange(40))
    assert mean_and_error(values.repeat(9), np.arange(40).repeat(9)) == pytest.approx(alone)
