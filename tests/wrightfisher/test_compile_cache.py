"""A cache that cannot be written or read costs only time."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from abcpass.wrightfisher.compiled.compiling import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def cache_hits(tmp_path, monkeypatch):
    """Runs a fresh copy of a kernel, as a new process would, and says if it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run():
        double = runpy.run_path(str(tmp_path / "doubling.py"), run_name=__name__)["double"]
        assert double(4) == 8
        return sum(double.stats.cache_hits.values())

    return run


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_repaired(tmp_path, cache_hits, ending, kept):
    assert (cache_hits(), cache_hits()) == (0, 1)
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:kept])
    assert (cache_hits(), cache_hits()) == (0, 1)


def test_a_cache_that_cannot_be_written(cache_hits, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EFBIG, "File too large")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", refuse)
    assert (cache_hits(), cache_hits()) == (0, 0)
