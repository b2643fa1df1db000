import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from abcpass.statistics.boosting import boost
from abcpass.statistics.boxcox import BoxCox
from abcpass.statistics.features import Features
from abcpass.statistics.local import LocalModel
from abcpass.statistics.scales import quantile, robust_size
from abcpass.statistics.second_order import SecondOrder

POINTS = 4000


def fit(simulate, parameters=2, units=1, points=POINTS):
    """`simulate(theta, noise)` works on (point, unit, ...), and `noise()` is (point, unit)."""
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((points, 1, parameters)).repeat(units, 1)
    draws = [
        simulate(np.moveaxis(theta, 2, 0), lambda: rng.standard_normal((points, units)))
        for _ in range(2)
    ]
    return LocalModel.fit(np.moveaxis(np.array(draws), 1, -1), theta)


def test_combinations_undo_correlated_noise():
    def simulate(theta, noise):
        shared = 3 * noise()
        return [theta[0] + shared + noise(), shared + noise()]

    expected = np.linalg.solve([[10, 9], [9, 10]], [1, 0])
    assert fit(simulate, 1).combinations()[0, :, 0] == pytest.approx(expected, abs=0.06)


def test_constant_collinear_and_missing_statistics_change_nothing():
    def simulate(theta, noise):
        x = np.where(noise() > 1.5, np.nan, 2 * theta[0] + noise())
        return [x, -3 * x, 0 * x + 7]

    local = fit(simulate, 1)
    assert np.isfinite(local.combinations()).all()
    assert local.slopes[0, :, 0] @ local.combinations()[0, :, 0] == pytest.approx(4, rel=0.1)


def test_noise_is_told_from_lack_of_fit():
    local = fit(lambda theta, noise: [3 * theta[0] ** 2 + noise()], 1)
    assert local.noise_covariance.item() == pytest.approx(1, rel=0.1)
    assert local.residual_covariance.item() == pytest.approx(19, rel=0.25)


def test_pooling_removes_chance_differences_between_units_and_keeps_real_ones():
    for slopes in (np.full(100, 0.1), np.linspace(-2, 2, 100)):
        local = fit(lambda theta, noise, slopes=slopes: [slopes * theta[0] + noise()], 1, 100, 100)
        own, pooled = (
            np.std(m.slopes.ravel() - slopes) for m in (local, local.pooled(np.arange(1)))
        )
        assert pooled < (0.6 if np.ptp(slopes) == 0 else 1.1) * own


@pytest.mark.parametrize(
    ("second", "information"),
    [
        (lambda theta, noise: theta[1] + noise(), 0),
        (lambda theta, noise: 0.5 * theta[0] * theta[1] + noise(), 0.25),
        (lambda theta, noise: np.exp(0.25 * theta[0]) * noise(), 0.125),
    ],
    ids=["linear", "slope changes", "noise changes"],
)
def test_what_a_combination_misses_is_found(second, information):
    local = fit(lambda theta, noise: [theta[0] + noise(), noise(), second(theta, noise)])
    missed = SecondOrder(local).along(np.array([1.0, 0]), np.random.default_rng(1))
    assert missed.caught[0] == pytest.approx(1, abs=0.15)
    assert missed.total[0] == pytest.approx(information, abs=0.01 + 0.5 * information)
    if information:
        extra = missed.extras[0, :, 0]
        assert abs(extra[2]) > 0.95 * np.linalg.norm(extra)


def test_boxcox_straightens_a_power():
    rng = np.random.default_rng(0)
    theta = rng.uniform(1, 2, (1000, 1))
    curved = 1 / (3 - theta + 0.01 * rng.standard_normal(theta.shape))
    straight = BoxCox.fit(curved, theta)(curved)
    assert np.corrcoef(straight.T, theta.T)[0, 1] > 0.999 > np.corrcoef(curved.T, theta.T)[0, 1]


def test_boosting_adds_squares_and_products():
    assert boost(np.array([[2, 3]])).tolist() == [[2, 3, 4, 6, 9]]


@pytest.mark.parametrize(
    "options", [{}, {"boosted": True}, {"boxcox_on": np.arange(500.0).reshape(-1, 1, 1)}]
)
def test_features_are_zero_at_the_observation(options):
    rng, observed = np.random.default_rng(0), np.array([[1.0, 2.0, 5.0]])
    summaries = np.c_[rng.normal(size=500), rng.standard_cauchy(500), np.full(500, 5)][:, None]
    features = Features.fit(summaries, observed, **options)
    assert features.heavy.tolist() == [1]
    assert not features(observed).any()
    assert features.is_plausible(summaries).mean() > 0.99
    assert not features.is_plausible(observed + np.array([100, 0, 0])).any()


@given(arrays(float, (9, 2), elements=st.integers(-5, 5)), st.floats(0.1, 10))
def test_scales_ignore_missing_values_and_vanish_only_for_zeros(values, factor):
    gappy = np.vstack([values, np.full((3, 2), np.nan)])
    assert np.array_equal(quantile(gappy, 0.5), np.median(values, axis=0))
    assert robust_size(factor * gappy) == pytest.approx(factor * robust_size(values))
    assert np.array_equal(robust_size(values) > 0, values.any(axis=0))


def test_a_count_s_weight_stays_as_it_is_when_its_slope_and_its_variance_grow_together():
    """Poisson counts with the log mean a + x: the sum is sufficient for a, whatever x is."""
    rng = np.random.default_rng(1)
    a, x = rng.normal(0, 0.2, (2, 20_000, 1, 1))
    pairs = rng.poisson(30 * np.exp(a + x), (2, *a.shape)).astype(float)
    local = LocalModel.fit(pairs, np.concatenate([a, x, a * x], axis=2))
    weights = local.combinations()
    by_slope = weights[0, 0, 2] / weights[0, 0, 0]
    by_noise = local.noise_trends(weights[..., :1], slice(1, 2)).item() / weights[0, 0, 0]
    # The lack of fit, a twentieth of the residual variance, does not grow with x.
    assert by_slope == pytest.approx(1, abs=0.15) and by_noise == pytest.approx(-0.95, abs=0.2)
