"""The daemon's latency, CPU, memory and start-up, beside a bare LSL → ZeroMQ relay. Linux only.

Simulated raw EMG, 16 channels at 2 kHz, is pushed in 10 ms chunks. Each control law has its default
model for two joints, and runs twice: plainly, and as at home, with the remote control, the state
file and the record of use. Latency runs from just before a push to the subscriber's receipt of the
command for that chunk, over TCP on loopback. The relay and the daemon take turns, 5 ms apart, so
that both meet the same load.

To measure LibEMG too, give it an environment of its own:

    python3 -m venv /tmp/libemg && /tmp/libemg/bin/pip install libemg==2.0.3 pylsl
    LIBEMG_PYTHON=/tmp/libemg/bin/python python benchmarks/daemon.py
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path

import msgpack
import numpy as np
import zmq

from msafe_runtime import lsl
from msafe_trainer import save_model, train
from msafe_trainer.simulation import simulate, simulate_contractions

HERE = Path(__file__).parent
RATE_HZ, CHUNK = 2000, 20
LAWS = "position", "velocity"
TARGETS = "median {:.2f} (target ≤ 1.5), p99 {:.2f} (≤ 3), CPU {:.2f} (≤ 1.9)"


@cache
def simulated(control, seed):
    if control == "position":
        return simulate(60, seed=seed, rate_hz=RATE_HZ)
    return simulate_contractions(seed=seed, rate_hz=RATE_HZ, grasps=("power", "key"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Contender:
    """A program between an outlet of its own and a subscriber of its own."""

    def __init__(self, name, command, stack, control="position"):
        worn = simulated(control, 1)
        self._signal = np.vstack([trial.emg for trial in worn.trials]).astype(np.float32, "C")
        self.name, self.latencies_ms, self._sent = name, [], 0
        stream, port = f"{name}-{os.urandom(3).hex()}", free_port()
        self.outlet = lsl.make_outlet(stream, worn.channels, RATE_HZ, channel_format="float32")
        self._subscribe(port, stack)
        self.launched_at = time.perf_counter()
        self.pid = stack.enter_context(running(command(stream, port)))

    def _subscribe(self, port, stack):
        self.socket = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self.socket.linger, self.socket.reconnect_ivl = 0, 5
        self.socket.subscribe(b"vel ")
        self.socket.connect(f"tcp://127.0.0.1:{port}")

    def _answered(self, stamp, timeout_ms):
        while self.socket.poll(timeout_ms):
            command = msgpack.unpackb(self.socket.recv()[4:])
            if abs((command["sample_time"] or 0) - stamp) < 1e-5:
                return command["state"] == "active"
        return False

    def exchange(self, samples=CHUNK, timeout_ms=15):
        """Push one chunk. The milliseconds until its active command, or None."""
        rows = range(self._sent, self._sent + samples)
        self._sent += samples
        stamp = 1 + self._sent / RATE_HZ
        chunk = self._signal.take(rows, axis=0, mode="wrap")
        start = time.perf_counter()
        self.outlet.push_chunk(chunk, stamp)
        answered = self._answered(stamp, timeout_ms)
        return 1000 * (time.perf_counter() - start) if answered else None

    def _processes(self):
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [Path("/proc", str(pid)) for pid in (self.pid, *children)]

    def cpu_s(self):
        files = [file for each in self._processes() for file in each.glob("task/*/schedstat")]
        return sum(int(file.read_text().split()[0]) for file in files) / 1e9

    def memory_mb(self):
        """Of the main process alone, since forked children share most of their pages with it."""
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


class UdpContender(Contender):
    """LibEMG's answers carry no sample time, so the first after a push counts as its own."""

    def _subscribe(self, port, stack):
        self.socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", port))

    def exchange(self):
        self.socket.setblocking(False)
        with suppress(BlockingIOError):
            while self.socket.recv(1024):
                pass
        self.socket.settimeout(0.015)
        return super().exchange()

    def _answered(self, stamp, timeout_ms):
        with suppress(TimeoutError):
            return bool(self.socket.recv(1024))
        return False


@contextmanager
def running(command):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            yield process.pid
        finally:
            os.killpg(process.pid, signal.SIGTERM)


def race(contenders, seconds):
    """Print each contender's figures, and return them: median, p99, CPU."""
    for contender in contenders:
        if not contender.outlet.wait_for_consumers(120):
            sys.exit(f"{contender.name} did not connect")
    warm_up, rounds = 200, round(100 * seconds)
    start = time.perf_counter()
    for number in range(warm_up + rounds):
        if number == warm_up:
            cpu_before, began = [each.cpu_s() for each in contenders], time.perf_counter()
        for turn, contender in enumerate(contenders):
            due = start + (number + turn / len(contenders)) / 100
            time.sleep(max(due - time.perf_counter(), 0))
            contender.latencies_ms.append(contender.exchange())
    elapsed_s, figures = time.perf_counter() - began, []
    for contender, before in zip(contenders, cpu_before, strict=True):
        # A chunk with no answer in time counts as slower than any other.
        times = [ms or np.inf for ms in contender.latencies_ms[warm_up:]]
        median, p99 = np.quantile(times, [0.5, 0.99], method="higher")
        cpu = 100 * (contender.cpu_s() - before) / elapsed_s
        print(
            f"{contender.name:7} median {median:.3f} ms, p99 {p99:.3f} ms, CPU {cpu:.1f}% of a "
            f"core, {contender.memory_mb():.0f} MB, {times.count(np.inf)} of {rounds} unanswered"
        )
        figures.append(np.array([median, p99, cpu]))
    return figures


def stop_ms(contender):
    """From the last chunk before a silence to the first command that is not active."""
    start = time.perf_counter()
    for number in range(150):
        time.sleep(max(start + number / 100 - time.perf_counter(), 0))
        pushed_at = time.perf_counter()
        was_active = contender.exchange()
    while was_active and contender.socket.poll(1000):
        if msgpack.unpackb(contender.socket.recv()[4:])["state"] != "active":
            return 1000 * (time.perf_counter() - pushed_at)
    return np.nan


def start_up_s(daemon, control):
    with ExitStack() as stack:
        contender = Contender("msafe", daemon(), stack, control)
        if not contender.socket.poll(30_000):
            sys.exit("the daemon published nothing")
        return time.perf_counter() - contender.launched_at


def soak(daemon, control, minutes):
    """Memory after the first minute of signal and after the last, pushed as fast as it goes."""
    with ExitStack() as stack:
        options = "--rate-tolerance", "1e6", "--timeout-ms", "5000"
        contender = Contender("msafe", daemon(*options), stack, control)
        contender.outlet.wait_for_consumers(30)
        sizes, active = [], 0
        for _ in range(minutes):
            active += sum(bool(contender.exchange(RATE_HZ // 2, 1000)) for _ in range(120))
            sizes.append(contender.memory_mb())
    print(
        f"memory over {minutes} minutes of signal ({active / (1.2 * minutes):.1f}% active): "
        f"{sizes[0]:.1f} MB, then {sizes[-1]:.1f} MB (target: flat, under 80)"
    )


def daemon_command(model, *options):
    return lambda stream, port: [
        *(sys.executable, "-m", "msafe_runtime", "run", model, "--stream", stream),
        *("--publish", f"tcp://127.0.0.1:{port}", *options),
    ]


def relay(stream, port):
    return [sys.executable, HERE / "peers/relay.py", stream, f"tcp://127.0.0.1:{port}"]


def compare(control, folder, seconds):
    """Race that law's daemon, plain and as at home. Returns its model's file."""
    model, trained = (
        folder / f"{control}.msafe",
        train(simulated(control, 0), control=control).model,
    )
    save_model(trained, model)
    home = (
        *("--remote", f"ipc://{folder}/remote", "--usage", folder / f"{control}-usage"),
        *("--state", folder / f"{control}.json", "--data-dir", folder / f"{control}-data"),
    )
    for setup, options in {"plain": (), "at home": home}.items():
        print(f"\n{control} control, {len(trained.sensors)} sensors, {setup}")
        with ExitStack() as stack:
            commands = {"relay": relay, "msafe": daemon_command(model, *options)}
            pair = [Contender(*named, stack, control) for named in commands.items()]
            bare, ours = race(pair, seconds)
            stops = [stop_ms(pair[1]) for _ in range(2)]
        print("msafe / relay:", TARGETS.format(*ours / bare))
        print(f"zero after a silence: at worst {np.max(stops):.0f} ms (target ≤ 150)")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="of each latency race")
    parser.add_argument("--minutes", type=int, default=60, help="of signal for the memory test")
    parser.add_argument("--control", choices=LAWS, help="only this law")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "lsl.cfg")
        profile.write_text(lsl.loopback_profile(f"benchmark-{os.getpid()}"))
        os.environ.pop(lsl.SESSION_VARIABLE, None)
        os.environ |= {"LSLAPICFG": str(profile), "OPENBLAS_NUM_THREADS": "1"}
        for control in [arguments.control] if arguments.control else LAWS:
            daemon = partial(daemon_command, compare(control, Path(folder), arguments.seconds))

        print(f"\nwith {control} control")
        starts = [start_up_s(daemon, control) for _ in range(5)]
        print(f"first message after {np.median(starts):.2f} s, at worst {max(starts):.2f} (≤ 1)")
        if arguments.minutes:
            soak(daemon, control, arguments.minutes)

        if not (python := os.environ.get("LIBEMG_PYTHON")):
            print("LibEMG was not measured: set LIBEMG_PYTHON (see this script's docstring)")
            return

        def libemg(stream, port):
            return [python, HERE / "peers/libemg_regressor.py", stream, str(port)]

        # In a race of its own, because its loop keeps a whole core busy.
        with ExitStack() as stack:
            pair = Contender("relay", relay, stack), UdpContender("LibEMG", libemg, stack)
            bare, theirs = race(pair, arguments.seconds)
        print("LibEMG / relay: median {:.2f}, p99 {:.2f}, CPU {:.2f}".format(*theirs / bare))


if __name__ == "__main__":
    main()
