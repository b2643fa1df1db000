import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the public data sets and the exact posteriors."""
    if "ABCPASS_SHARED" not in os.environ:
        pytest.skip("ABCPASS_SHARED is unset, so the public data sets cannot be found")
    return Path(os.environ["ABCPASS_SHARED"])
