"""A real daemon process, a real LSL source for it, and a plain ZeroMQ subscriber."""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest
import zmq

from msafe_protocol.modelfile import save_model
from msafe_runtime import lsl
from support.models import CHANNELS, bursts, small_model

DEADLINE_S = 30
MSAFE = [sys.executable, "-m", "msafe_runtime"]
# On a busy machine a test's own source can stall for longer than the default allows.
PATIENT = ("--timeout-ms", "1000")


def until(condition, what):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"timed out waiting for {what() if callable(what) else what}")
        time.sleep(0.005)
    return value


class Device:
    """Streams simulated EMG in real time from a thread, once it has a consumer.

    `spoil` changes each chunk, `speed` scales the true rate, and `paused` holds samples back, to be
    sent in a rush afterwards. `stamp` maps a sample's number to its timestamp.
    """

    def __init__(self, name, labels=CHANNELS, rate_hz=1000.0, samples=None, **options):
        self.outlet = lsl.make_outlet(name, labels, rate_hz, **options)
        self._samples = bursts(10, rate_hz, seed=1) if samples is None else samples
        self._length = round(rate_hz / 100)
        self.spoil, self.stamp = lambda chunk: chunk, lambda number: 1 + number / rate_hz
        self.speed, self.paused, self.sent, self.pushed_at = 1.0, False, 0, None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stream)
        self._thread.start()

    def _stream(self):
        while not self.outlet.wait_for_consumers(0.02):
            if self._closing.is_set():
                return
        due = time.monotonic()
        while not self._closing.wait(0.002 if self.paused else max(due - time.monotonic(), 0)):
            if not self.paused:
                numbers = np.arange(self.sent, self.sent + self._length)
                chunk = self.spoil(self._samples.take(numbers, axis=0, mode="wrap"))
                self.outlet.push_chunk(chunk, [self.stamp(int(n)) for n in numbers])
                self.sent, self.pushed_at = self.sent + self._length, time.monotonic()
                due += 0.01 / self.speed

    def close(self):
        self._closing.set()
        self._thread.join()
        self.outlet = None


class Recorder:
    """Every message at an endpoint, as a dict with its time of arrival under "at"."""

    def __init__(self, endpoint, keys=None):
        self.commands, self.statuses = [], []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._record, args=(endpoint, keys))
        self._thread.start()

    def _record(self, endpoint, keys):
        with zmq.Context.instance().socket(zmq.SUB) as socket:
            socket.linger, socket.reconnect_ivl = 0, 10
            if keys:
                keys.apply(socket)
            socket.subscribe(b"")
            socket.connect(endpoint)
            while not self._closing.is_set():
                if socket.poll(20):
                    topic, body = socket.recv().split(b" ", 1)
                    kept = {b"vel": self.commands, b"status": self.statuses}[topic]
                    kept.append(msgpack.unpackb(body) | {"at": time.monotonic()})

    def close(self):
        self._closing.set()
        self._thread.join()


class Daemon:
    """`msafe run`, from its first command on."""

    def __init__(self, rig, options, keys=None, **popen):
        self.endpoint, self._log = rig.endpoint, rig.folder / "daemon.log"
        recorder = Recorder(self.endpoint, keys)
        rig.stack.callback(recorder.close)
        self.commands, self.statuses = recorder.commands, recorder.statuses
        words = ["run", rig.model, "--stream", rig.stream, "--publish", self.endpoint, *options]
        with self._log.open("wb") as log:
            self.process = rig.start([*MSAFE, *words], **{"stderr": log} | popen)
        until(lambda: self.commands, lambda: f"a first command: {self.log()}")

    def log(self):
        return self._log.read_text()

    def _next(self, messages, wanted, what, since):
        def found():
            return next((m for m in messages[:] if m["at"] >= since and wanted(m)), None)

        return until(found, lambda: f"{what}; the log:\n{self.log()}")

    def reaches(self, state, since=None):
        """The first command in `state` that arrived after `since`, which defaults to now."""
        since = time.monotonic() if since is None else since
        return self._next(self.commands, lambda m: m["state"] == state, state, since)

    def reports(self, wanted, since=None):
        """Likewise, the first status that passes the test `wanted`, or has it in its reason."""
        since = time.monotonic() if since is None else since
        test = wanted if callable(wanted) else lambda m: wanted in (m["reason"] or "")
        return self._next(self.statuses, test, f"status {wanted}", since)

    def take(self, count):
        """The next `count` commands."""
        first = len(self.commands)
        until(lambda: len(self.commands) >= first + count, f"{count} commands")
        return self.commands[first : first + count]

    def check_invariants(self):
        """What must hold of any run whatever."""
        commands = self.commands[:]
        for command in commands:
            velocities = list(command["velocity"].values())
            assert np.isfinite(velocities).all()
            assert command["state"] == "active" or not any(velocities)
            assert all(0 <= z <= 1 for z in command["position"].values())
        for boot in {command["boot"] for command in commands}:
            assert (np.diff([c["seq"] for c in commands if c["boot"] == boot]) == 1).all()
        assert "Traceback" not in self.log()


class Rig:
    """A model file, a unique stream name and endpoint, and whatever a test starts on them."""

    def __init__(self, folder):
        self.folder, self.stack = folder, ExitStack()
        self.stream = f"emg-{os.urandom(4).hex()}"
        # Abstract sockets: a temporary folder's path can be too long for an ipc address.
        self.endpoint, self.feedback = f"ipc://@{self.stream}", f"ipc://@{self.stream}-pos"
        self.remote = f"ipc://@{self.stream}-remote"
        self.model = folder / "model.msafe"
        save_model(small_model(), self.model)

    def start(self, command, **popen):
        process = self.stack.enter_context(subprocess.Popen(list(map(str, command)), **popen))
        self.stack.callback(process.kill)
        return process

    def daemon(self, *options, **more):
        daemon = Daemon(self, options, **more)
        self.stack.callback(daemon.check_invariants)
        return daemon

    def device(self, *arguments, name=None, **options):
        device = Device(name or self.stream, *arguments, **options)
        self.stack.callback(device.close)
        return device

    def socket(self, kind):
        socket = self.stack.enter_context(zmq.Context.instance().socket(kind))
        socket.linger = 0
        return socket

    def recording(self, samples, rate_hz=1000.0):
        path = self.folder / "recording.csv"
        table = np.column_stack([np.arange(len(samples)) / rate_hz, samples])
        np.savetxt(path, table, delimiter=",", header=",".join(["time", *CHANNELS]), comments="")
        return path


@pytest.fixture
def rig(tmp_path):
    made = Rig(tmp_path)
    with made.stack:
        yield made
