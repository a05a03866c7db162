import os
from pathlib import Path

import pytest
from hypothesis import settings

# The matrices are small, and test workers would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile("quick", max_examples=50, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference scenarios and public data, which is not part of the project."""
    if not (folder := os.environ.get("ASYNCFDGM_SHARED")):
        pytest.skip("ASYNCFDGM_SHARED is not set")
    return Path(folder).resolve()
