"""System tools that some tests need."""

import os
import shutil

import pytest


def require(packages, *programs, present=True):
    """Skip the test without them, or fail it when CI=true."""
    if not (present and all(map(shutil.which, programs))):
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"needs {', '.join([*programs, 'Debian packages ' + packages])}")
