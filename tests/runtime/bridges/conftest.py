from contextlib import ExitStack

import pytest

from support.bridge import Bridge
from support.live import rig  # noqa: F401


@pytest.fixture
def make():
    """Makes a `Bridge`. Only the newest one may be used."""
    with ExitStack() as stack:
        yield lambda *given, **named: stack.enter_context(Bridge(*given, **named))
