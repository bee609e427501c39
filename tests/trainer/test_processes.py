import subprocess
import sys
import time

import pytest

from msafe_protocol import Subscriber
from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import save_model
from msafe_trainer.processes import running_daemon
from support.models import small_model

PARENT = """
import sys
from msafe_trainer.processes import running_daemon
with running_daemon(sys.argv[1], "orphan") as daemon:
    print(daemon.endpoint, flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def model(tmp_path):
    save_model(small_model(), tmp_path / "arm.msafe")
    return tmp_path / "arm.msafe"


def test_an_interrupt_stops_the_daemon_cleanly(model):
    with pytest.raises(KeyboardInterrupt), running_daemon(model, "absent") as daemon:
        raise KeyboardInterrupt
    assert daemon.process.returncode == 0


def test_a_daemon_that_cannot_start_gives_its_reason(tmp_path):
    with (
        pytest.raises(MsafeError, match=r"status 2.*missing\.msafe"),
        running_daemon(tmp_path / "missing.msafe", "absent"),
    ):
        pass


def test_the_daemon_stops_when_its_parent_is_killed(model):
    with (
        subprocess.Popen(
            [sys.executable, "-c", PARENT, model],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as parent,
        Subscriber(parent.stdout.readline().strip()) as subscriber,
    ):
        assert subscriber.command(30).state == "no_signal"
        parent.kill()
        deadline = time.monotonic() + 30
        while subscriber.command(10).state != "stopped":
            assert time.monotonic() < deadline
