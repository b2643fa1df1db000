import pytest
import xarray as xr

import abcpass

SOUND = {"stop": "converged", "warnings": []}


def result(**info):
    posterior = xr.Dataset({"a": (("chain", "draw"), [[0.0, 1.0]])})
    return abcpass.Result({"posterior": posterior}, SOUND | info)


@pytest.mark.parametrize(
    "info",
    [
        {},
        {"checks": {"approximation": True}},
        {"wrightfisher": {"checks": {"fits": True}}},
        {"warnings": ["a: pressed against a bound of the prior."]},
    ],
)
def test_a_converged_run_that_failed_no_check_is_trusted(info):
    assert result(**info).trusted is True
    assert "NOT" not in repr(result(**info))


@pytest.mark.parametrize(
    "info",
    [
        {"stop": "time", "checks": {"approximation": True}},
        {"checks": {"approximation": True, "generator": False}},
        {"wrightfisher": {"checks": {"fits": False}}},
        {"warnings": ["The model does not fit the observation: statistic 0 is 9."]},
    ],
)
def test_any_one_failure_ends_the_trust_and_is_stored(info, tmp_path):
    result(**info).save(tmp_path / "result.nc")
    stored = abcpass.load(tmp_path / "result.nc")
    assert stored.trusted is False
    assert "NOT" in repr(stored)
