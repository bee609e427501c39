"""`msafe wear` as a process, and a client of its page."""

import http.client
import json
import os
import random
import socket
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from msafe_protocol import MsafeError, Remote
from support.live import DEADLINE_S, MSAFE, until

# On a busy machine, a test's own devices can stall for longer than the defaults allow.
PATIENT = """
[stream]
timeout_ms = 2000
max_burst_s = 10.0
rate_tolerance = 0.9

[feedback]
timeout_ms = 2000
"""
# Each look is a request, and the mock devices share this process.
_POLL_S = 0.05


def free_port():
    """Below the ports that the kernel hands out, so that no mock device takes it meanwhile."""
    for port in random.SystemRandom().sample(range(20_000, 32_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


class Phone:
    """Asks as the page's script does. Each answer has its HTTP status under "status"."""

    def __init__(self, port, host="127.0.0.1"):
        self.address, self.token = (host, port), None

    def call(self, path, body=None, **headers):
        own = {"Content-Type": "application/json"}
        own |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        own |= {name.replace("_", "-"): value for name, value in headers.items()}
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        with closing(http.client.HTTPConnection(*self.address, timeout=DEADLINE_S)) as connection:
            connection.request("GET" if body is None else "POST", f"/api/{path}", content, own)
            response = connection.getresponse()
            is_json = "json" in response.headers["Content-Type"]
            return (json.load(response) if is_json else {}) | {"status": response.status}

    def state(self):
        try:
            return self.call("state")
        except ConnectionError:
            return {}

    def sees(self, words):
        def found():
            time.sleep(_POLL_S)
            return words in str(state := self.state()) and state

        return until(found, lambda: f"{words!r} in {self.state()}")

    def tap(self, request, value=None):
        """The refusal, or ""."""
        body = {"request": request, "value": value, "seen": self.state()["clock"]}
        return self.call("request", body)["refusal"]

    def pair(self, code):
        self.token = self.call("pair", {"code": code}).get("token")
        return self.token


class Wear:
    """It stops as a service manager would stop it, when the rig closes."""

    def __init__(self, rig, *words, prefix=()):
        self._log = rig.folder / "wear.log"
        # A test's own folder can be too long a path for a socket.
        self.run_folder = Path(rig.stack.enter_context(tempfile.TemporaryDirectory()))
        self.remote = Remote(f"ipc://{self.run_folder}/remote", timeout_s=DEADLINE_S)
        environment = os.environ | {"RUNTIME_DIRECTORY": str(self.run_folder)}
        with self._log.open("wb") as log:
            command = [*prefix, *MSAFE, "wear", *words]
            self.process = rig.start(command, stdout=log, stderr=log, env=environment)
        rig.stack.callback(self.stop)

    def log(self):
        return self._log.read_text()

    def says(self, text, times=1):
        until(lambda: self.log().count(text) >= times, lambda: f"{text!r} in:\n{self.log()}")

    def status(self, wanted=lambda status: status.state == "active"):
        def found():
            time.sleep(_POLL_S)
            with suppress(MsafeError):
                return wanted(status := self.remote.request("status").status) and status

        return until(found, lambda: f"a status; the log:\n{self.log()}")

    def pids(self, module=""):
        """Of the parts whose module's name ends so, the oldest first."""
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError, IndexError):
                fields = stat.read_text().rpartition(")")[2].split()
                own = stat.with_name("cmdline").read_text().split("\0")[4]
                if int(fields[1]) == self.process.pid and own.endswith(module):
                    found.append((int(fields[19]), int(stat.parent.name)))
        return [pid for _, pid in sorted(found)]

    def stop(self):
        self.process.terminate()
        self.process.wait(DEADLINE_S)
        assert "Traceback" not in self.log()


def state_of(pid):
    """R while it runs, S while it waits, and Z once it has ended."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "Z"


def is_running(pid):
    return state_of(pid) != "Z"
