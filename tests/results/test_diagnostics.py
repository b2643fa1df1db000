import numpy as np
import pytest
from scipy.signal import lfilter

from abcpass.results.diagnostics import diagnose, ess_and_rhat
from abcpass.results.summaries import describe


def chains(correlation, shape, seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("correlation", [-0.3, 0, 0.6, 0.95])
@pytest.mark.parametrize("decimals", [0, 9], ids=["ties", "continuous"])
def test_agrees_with_arviz(correlation, decimals):
    arviz = pytest.importorskip("arviz")
    draws = chains(correlation, (4, 400, 6)).round(decimals)
    draws[0, :, 0] += 2
    draws[1, :, 1] *= 3
    ess, rhat = ess_and_rhat(draws)
    each = np.moveaxis(draws, 2, 0)
    assert ess == pytest.approx([float(arviz.ess(x)) for x in each], rel=0.02)
    assert rhat == pytest.approx([float(arviz.rhat(x)) for x in each], rel=1e-6)


def test_chunks_and_threads_change_nothing_and_a_constant_has_no_figures():
    draws = chains(0.5, (2, 101, 1500)).astype(np.float32)
    draws[..., 7] = 1
    figures = np.array(ess_and_rhat(draws, threads=3))
    assert np.isnan(figures[:, 7]).all() and np.isfinite(np.delete(figures, 7, axis=1)).all()
    assert figures[:, -1] == pytest.approx(np.array(ess_and_rhat(draws[..., -1])))


def test_intervals_from_few_draws_cover_as_stated():
    count = 20_000
    figures = describe(np.random.default_rng(1).random((4, 25, count)))
    covered = figures["upper"] - figures["lower"]
    assert abs(covered.mean() - 0.95) < 4 * covered.std() / count**0.5


@pytest.mark.parametrize("memory", [0, 0.9])
def test_tail_ess_agrees_with_arviz(memory):
    arviz = pytest.importorskip("arviz")
    steps = np.random.default_rng(1).standard_t(4, (4, 501, 3))
    draws = lfilter([1], [1, -memory], steps, axis=1)
    theirs = [float(arviz.ess(draws[..., i], method="tail")) for i in range(3)]
    assert diagnose(draws)[2] == pytest.approx(theirs, rel=0.02)
