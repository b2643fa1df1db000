import h5py
import numpy as np
import pytest

import abcpass
from abcpass.errors import StorageError
from abcpass.wrightfisher import from_arrays, infer
from abcpass.wrightfisher.results import assumptions_of, experiment_of

pytestmark = pytest.mark.filterwarnings("ignore::abcpass.AbcpassWarning")

NAMES = ["NA", "007", "ü\t=1"]
COUNTS = np.array([[10, 30, 45], [0, 0, 0], [20, 10, 14]])


@pytest.fixture(scope="module", params=[None, 100], ids=["ne estimated", "ne fixed"])
def result(request):
    data = from_arrays(COUNTS, np.full((3, 3), 50), generations=[0, 4, 9], loci=NAMES)
    return infer(data, ploidy=2, ne=request.param, sizes={0: 1, 5: 3}, seed=2**70, max_sweeps=8)


def test_a_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "posterior.nc")
    loaded = abcpass.load(tmp_path)
    assert loaded.info == result.info and loaded.info["seed"] == 2**70
    assert loaded.groups.keys() == result.groups.keys()
    for name, group in result.groups.items():
        assert loaded.groups[name].equals(group), name
    assert loaded.summary().to_csv() == result.summary().to_csv()
    assert list(loaded.units.index) == list(experiment_of(loaded).loci) == NAMES
    assert np.array_equal(experiment_of(loaded).counts, COUNTS)
    assert assumptions_of(loaded).population.sizes == {0: 1, 5: 3}


def test_other_files_are_refused_by_name(result, tmp_path):
    path = tmp_path / "posterior.nc"
    with pytest.raises(StorageError, match="no such file"):
        abcpass.load(path)
    result.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(StorageError, match="version 99 needs a newer abcpass"):
        abcpass.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(StorageError, match=r"posterior\.nc.*damaged"):
        abcpass.load(path)
