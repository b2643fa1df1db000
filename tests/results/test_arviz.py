"""`posterior.nc` in whichever ArviZ is installed: 0.23 on Python 3.11, and 1.x on later ones."""

import pytest

from tests.report import samples

arviz = pytest.importorskip("arviz", reason="ArviZ is not installed")


@pytest.mark.parametrize(
    "kind", ["genome", "converged", "mixture", "sharded", "vector", "plated", "rejection"]
)
def test_arviz_opens_the_file_and_finds_the_same_figures(kind, tmp_path):
    result = samples.KINDS[kind]()
    result.save(tmp_path / "posterior.nc")
    data = arviz.from_netcdf(tmp_path / "posterior.nc")
    for name, group in result.groups.items():
        assert all(variable in data[name].data_vars for variable in group.data_vars)

    theirs, ours = arviz.summary(data, round_to="none"), result.summary()
    assert sorted(theirs.index) == sorted(ours.index)
    # A sharded run's own figures come from more draws than it stores.
    if kind != "sharded":
        theirs = theirs.loc[ours.index].astype(float)
        for figure in ("mean", "sd"):
            assert theirs[figure].to_numpy() == pytest.approx(ours[figure].to_numpy(), abs=1e-5)
