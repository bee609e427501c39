import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are not part of the project."""
    folder = os.environ.get("MSAFE_DATA")
    if not folder:
        pytest.skip("needs real recordings: set MSAFE_DATA to their folder")
    return Path(folder)
