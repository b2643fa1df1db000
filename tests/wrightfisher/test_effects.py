"""The prior of s in several groups."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcpass import Uniform
from abcpass.wrightfisher.model.dfe import NEUTRAL_WIDTH
from abcpass.wrightfisher.model.effects import fixed_by_group, gpd_by_group, mixture_by_group

DRAWS = 4000


@st.composite
def priors(draw):
    parents = [0, *(draw(st.integers(0, group)) for group in range(draw(st.integers(1, 3))))]

    def numbers(*ranges):
        return [draw(st.floats(*ends)) for ends in ranges]

    def vectors(*ranges):
        return [np.array(numbers(*[ends] * (len(parents) - 1))) for ends in ranges]

    share, shape, scale = (0.05, 0.95), (0.01, 1), (-2, -0.5)
    kind = draw(st.sampled_from(["fixed", "gpd", "mixture"]))
    if kind == "fixed":
        return fixed_by_group(Uniform(-0.5, 0.5), parents, *vectors(share))
    if kind == "gpd":
        return gpd_by_group(parents, *numbers(shape, scale), *vectors(share, shape, scale))
    first = numbers(share, share, scale)
    return mixture_by_group(parents, *first, *vectors(share, share, share, scale))


def sample(prior):
    shares = np.random.default_rng(1).uniform(1e-6, 1 - 1e-6, (DRAWS, *prior.shape))
    s = prior.ppf(shares)
    is_new = s != s[:, prior.parents]
    is_new[:, 0] = True
    return shares, s, is_new


@given(priors())
def test_cdf_undoes_ppf_and_the_density_is_its_slope(prior):
    shares, s, is_new = sample(prior)
    assert prior.cdf(s) == pytest.approx(np.where(is_new, shares, 1), abs=1e-6)
    for group in range(len(prior.parents)):
        step = 1e-8 * np.eye(len(prior.parents))[group]
        slope = (prior.cdf(s + step) - prior.cdf(s - step))[:, group] / 2e-8
        smooth = is_new[:, group] & (np.abs(np.abs(s[:, group]) - NEUTRAL_WIDTH) > 1e-7)
        density = np.exp(prior.logpdf(s)[:, group])
        assert np.allclose(slope[smooth], density[smooth], rtol=1e-3, atol=1e-6)


@given(priors())
def test_s_is_kept_as_often_as_its_kind_of_parent_says(prior):
    _, s, is_new = sample(prior)
    for group, (of_neutral, of_selected) in enumerate(prior.changes, 1):
        is_neutral = np.abs(s[:, prior.parents[group]]) <= NEUTRAL_WIDTH
        keeps, kept = (
            1 - np.where(is_neutral, of_neutral.chance, of_selected.chance),
            ~is_new[:, group],
        )
        assert kept.mean() == pytest.approx(keeps.mean(), abs=5 * 0.5 / np.sqrt(DRAWS))
        assert np.allclose(np.exp(prior.logpdf(s)[kept, group]), keeps[kept])
