from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.wrightfisher import exact
from tests.wrightfisher.sources import batch_of, source_for


@pytest.mark.parametrize(
    ("h", "s", "k", "depth"),
    [(None, 0.0, 100, 200), (None, 0.15, 20, 200), (0.5, -0.03, 5, 50), (0.1, 0.2, 15, 50)],
)
def test_scores_follow_those_of_the_exact_likelihood(h, s, k, depth):
    ploidy, copies, gap, size = (1 if h is None else 2), 150, 8, 1500
    counts = exact.simulate(np.full(size, s), k, depth, gap, 6, copies, np.random.default_rng(1), h)

    def likelihood(copies, s):
        return exact.log_likelihoods(counts, depth, gap, copies, s, h)

    by_s = (likelihood(copies, s + 1e-4) - likelihood(copies, s - 1e-4)) / 2e-4
    by_drift = likelihood(copies - 10, s) - likelihood(copies + 10, s)
    source = source_for(counts[0], depth, np.arange(6) * gap, ploidy=ploidy)
    score, information, drift = source.scores(
        counts, batch_of(size, s=s, h=0.5 if h is None else h, ne=copies / ploidy)
    )
    assert np.corrcoef(score, by_s)[0, 1] > 0.97
    assert np.corrcoef(drift, by_drift)[0, 1] > 0.93
    assert information.mean() == pytest.approx(by_s.var(), rel=0.3)


_SAMPLE = st.integers(0, 300).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


@given(st.lists(_SAMPLE, min_size=1, max_size=7), st.integers(1, 20))
def test_fs_is_the_papers_formula(later, gap):
    counts, depths = np.array([(10, 50), *later]).T
    times = gap * np.arange(len(counts))
    depths[-1] = max(depths[-1], 1)
    samples = [(k / n, n, t) for k, n, t in zip(counts, depths, times, strict=True) if n > 1]
    sums = {True: 0.0, False: 0.0}
    for (x, n_x, t_x), (y, n_y, t_y) in pairwise(samples):
        if x != y:
            z, n = (x + y) / 2, 2 / (1 / n_x + 1 / n_y)
            fs = (x - y) ** 2 / (z * (1 - z))
            sums[y > x] += (
                (fs * (1 - 1 / (2 * n)) - 2 / n) / ((1 + fs / 4) * (1 - 1 / n_y)) / (t_y - t_x)
            )
    found = source_for(counts, depths, times).fs(counts[None], np.zeros(1, int))
    assert found[0] == pytest.approx([sums[True], sums[False]], abs=1e-9)


@given(st.lists(st.integers(0, 80), min_size=2, max_size=6), st.floats(-0.3, 0.3))
def test_counting_the_other_allele_mirrors_the_scores(counts, s):
    counts, times = np.array([[17, *counts]]), 6 * np.arange(len(counts) + 1)
    score, _, drift = source_for(counts, 80, times).scores(counts, batch_of(1, s=s))[:, 0]
    mirrored = source_for(80 - counts, 80, times).scores(
        80 - counts, batch_of(1, s=1 / (1 + s) - 1)
    )
    assert -mirrored[0, 0] / (1 + s) ** 2 == pytest.approx(score, rel=0.02, abs=0.5)
    assert mirrored[2, 0] == pytest.approx(drift, rel=0.02, abs=0.05)
