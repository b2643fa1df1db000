import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcpass.wrightfisher.model.dfe import NEUTRAL_WIDTH, NeutralMixture, TruncatedGPD
from abcpass.wrightfisher.results import q_values

_SHAPES = st.floats(-0.2, 1).map(lambda shape: round(shape, 6))
_GPDS = st.builds(TruncatedGPD, _SHAPES, st.floats(-2.5, -0.5))
_MIXTURES = st.builds(
    NeutralMixture, st.floats(0.001, 0.5), st.floats(0.01, 0.99), st.floats(-2, -0.5)
)


@given(_SHAPES, st.floats(-2.5, 0.5))
def test_the_gpd_is_scipys_divided_by_its_mass_below_one(shape, log10_scale):
    ours, whole = TruncatedGPD(shape, log10_scale), stats.genpareto(shape, scale=10**log10_scale)
    s = np.array([0, 1e-3, 0.01, 0.1, 0.7, 1])
    assert np.exp(ours.logpdf(s)) == pytest.approx(whole.pdf(s) / whole.cdf(1), rel=1e-6, abs=1e-12)
    assert (ours.logpdf([-0.01, 1.01]) == -np.inf).all()


@given(_GPDS | _MIXTURES, st.floats(1e-4, 1 - 1e-4))
def test_quantile_distribution_and_density_agree(dfe, u):
    s = dfe.ppf(u)
    assert dfe.cdf(s) == pytest.approx(u, abs=1e-9)
    if abs(abs(s) - NEUTRAL_WIDTH) > 1e-4:
        slope = (dfe.cdf(s + 1e-8) - dfe.cdf(s - 1e-8)) / 2e-8
        assert np.exp(dfe.logpdf(s)) == pytest.approx(slope, rel=1e-3, abs=1e-6)


def test_the_mixture_has_the_stated_shares():
    below, neutral, whole = NeutralMixture(0.2, 0.75, -1).cdf([-NEUTRAL_WIDTH, NEUTRAL_WIDTH, 1])
    assert (below, neutral, whole) == pytest.approx((0.05, 0.85, 1))


def test_q_values_are_the_mean_doubt_of_each_list():
    assert q_values(np.array([0.5, 1, 0.9, 0.9])) == pytest.approx([0.175, 0, 0.2 / 3, 0.2 / 3])
