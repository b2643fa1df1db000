import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcpass.wrightfisher.compiled.binomial import binomial, new_scratch
from abcpass.wrightfisher.compiled.compiling import LANES
from abcpass.wrightfisher.model.design import _LARGEST_IN_FLOAT32


@numba.njit(error_model="numpy")
def _draw_all(bits, trials, focal, other):
    scratch = new_scratch(focal.dtype.type)
    for block in range(len(bits)):
        binomial(bits[block], trials[block], focal[block], other[block], scratch)


def draw(bits, n, p, q, real=None):
    """Both alleles' counts for these random bits."""
    real = real or (np.float32 if np.max(n) <= _LARGEST_IN_FLOAT32 else np.float64)
    shape = (-(-len(bits) // LANES), LANES)
    n, p, q = (np.resize(x, shape).astype(real) for x in (n, p, q))
    _draw_all(np.resize(bits, shape).astype(np.uint32), n, p, q)
    return p.ravel()[: len(bits)], q.ravel()[: len(bits)]


def total_variation(n, mean, rare_is_focal=True, real=None):
    """Exactly: bisection finds the share of all 2³² inputs that gives each count."""
    p, reach = mean / n, 6 * np.sqrt(mean) + 8
    counts = np.arange(max(0, int(mean - reach)), min(n, int(mean + reach)) + 1)
    weights = (p, 1 - p) if rare_is_focal else (1 - p, p)
    below = np.zeros(len(counts), np.int64)
    for bit in reversed(range(32)):
        drawn = draw(below + (1 << bit), n, *weights, real)[not rare_is_focal]
        below += (drawn <= counts) * (1 << bit)
    gaps = np.diff(below / 2**32 - stats.binom.cdf(counts, n, p), prepend=0, append=0)
    return np.abs(gaps).sum() / 2


@pytest.mark.parametrize("n", [10, 33, 40, 100, 1000, 60_000, 2**20, 2**24 + 1, 10**9])
def test_within_a_thousandth_of_the_exact_binomial(n):
    # Just past a variance of 8, the expansion is at its worst.
    means = [0.001, 0.3, 1, 3, 7.99, 8.01, 8.1, 8.8, 11.1, 13.7, 30, 300, n / 50, 0.499 * n]
    for index, mean in enumerate(mean for mean in means if mean < n / 2):
        assert total_variation(n, mean, rare_is_focal=index % 2 == 0) < 1e-3, mean


def test_the_measure_fails_float32_where_it_cannot_count():
    assert total_variation(10**8, 4e7, real=np.float32) > 0.1


@given(st.integers(10, 10**6), st.floats(1e-6, 0.499))
def test_within_a_thousandth_anywhere(n, p):
    assert total_variation(n, n * p) < 1e-3


_LANE = st.tuples(st.integers(0, 2**32 - 1), st.integers(0, 2**20), st.floats(0, 1, width=32))


@given(st.lists(_LANE, min_size=1, max_size=300))
def test_counts_are_whole_add_up_and_ignore_other_lanes(lanes):
    bits, n, p = map(np.array, zip(*lanes, strict=True))
    focal, other = draw(bits, n, p, 1 - p)
    assert (focal + other == n).all() and (focal % 1 == 0).all()
    assert min(focal.min(), other.min()) >= 0
    assert not focal[p == 0].any() and not other[p == 1].any()
    assert draw(bits[-1:], n[-1], p[-1], 1 - p[-1])[0] == focal[-1]
