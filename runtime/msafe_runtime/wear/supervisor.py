"""Keep each part of a worn hand running, in a process of its own.

It imports neither NumPy nor ZeroMQ, so that it stays small and has little to go wrong.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from msafe_runtime import platforms
from msafe_runtime.lsl_config import PRIVATE_VARIABLE

_ROUND_S = 0.25
# The pause before each restart in a row. A part that has lasted starts again from the first.
_PAUSES_S, _LASTED_S = (0.0, 0.0, 0.0, 0.5, 1.0, 2.0, 5.0), 10.0
_LONGEST_START_S, _LONGEST_STOP_S = 120.0, 4.0
_log = logging.getLogger(__name__)


class Part(NamedTuple):
    """module, words: a subcommand's module, as `cli` takes it, and its arguments.

    watchdog_s: it is killed after this long without a sign of life; never if 0.
    standby: whether a second process waits, with its imports done, to take over at once.
    reloads: whether SIGHUP is passed on to it.
    """

    name: str
    module: str
    words: Sequence[str]
    watchdog_s: float = 0.0
    standby: bool = False
    reloads: bool = False


class Plan(NamedTuple):
    """parts: in the order in which they stop. notes: for the user, at the start.

    folder: that the parts run in. run_folder: for sockets.
    """

    parts: list[Part]
    notes: list[str]
    folder: str
    run_folder: str


class _Keeper:
    """One part. A thread passes its log on, and starts it again as soon as it ends."""

    def __init__(self, part: Part, plan: Plan, stack: ExitStack) -> None:
        self.part, self._folder = part, plan.folder
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("NOTIFY_", "WATCHDOG_"))
        }
        self._environment = inherited | {"PYTHONIOENCODING": "utf-8", PRIVATE_VARIABLE: "1"}
        self._signs = self._listen(Path(plan.run_folder), stack) if part.watchdog_s else None
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._standby: subprocess.Popen[bytes] | None = None
        self._patience_s = _LONGEST_START_S
        self._thread = threading.Thread(target=self._keep, name=part.name, daemon=True)
        self._thread.start()
        stack.callback(self._stop)

    def _listen(self, folder: Path, stack: ExitStack) -> socket.socket | None:
        """The parts feed a watchdog by systemd's protocol, where there are sockets for it."""
        if not platforms.has_unix_sockets():
            return None
        path = folder / f"{self.part.name}.notify"
        signs = stack.enter_context(platforms.unix_socket(socket.SOCK_DGRAM))
        try:
            path.unlink(missing_ok=True)
            signs.bind(str(path))
        except OSError as error:
            _log.warning("warning: a hang of the %s would go unnoticed: %s", self.part.name, error)
            return None
        signs.setblocking(False)
        microseconds = str(round(1e6 * self.part.watchdog_s))
        self._environment |= {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": microseconds}
        return signs

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # In a group of its own, so that Ctrl-C reaches only us, and the parts stop in order.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "msafe_runtime.part", self.part.module, *self.part.words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self._folder,
            env=self._environment,
            process_group=0,
        )

    def _keep(self) -> None:
        failures = 0
        while not self._stopping.is_set():
            started_at = platforms.monotonic()
            try:
                ending = self._run_once()
            except OSError as error:
                ending = f"could not be started ({error.strerror})"
            failures = 0 if platforms.monotonic() - started_at > _LASTED_S else failures + 1
            if not self._stopping.is_set():
                _log.warning(
                    "warning: the %s's process %s. Starting it again", self.part.name, ending
                )
                self._stopping.wait(_PAUSES_S[min(failures, len(_PAUSES_S) - 1)])

    def _run_once(self) -> str:
        with self._lock:
            if self._stopping.is_set():
                return ""
            # The last process's signs must not cut the next one's start short.
            self._was_fed()
            process, self._standby = self._standby or self._spawn(), None
            self._process, self._patience_s = process, _LONGEST_START_S
        with process:
            assert process.stdin
            assert process.stdout
            # ValueError: it has been told to stop meanwhile.
            with suppress(OSError, ValueError):
                os.write(process.stdin.fileno(), b"\n")
            for line in process.stdout:
                _log.info("%s: %s", self.part.name, line.decode(errors="replace").rstrip())
            code = process.wait()
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    def look(self) -> None:
        """Called each round. Rounds are counted, so a pause of the whole machine kills nothing."""
        with self._lock:
            if (process := self._process) is None:
                return
            if self._standby and self._standby.poll() is not None:
                self._standby.communicate()
                self._standby = None
            if self.part.standby and not self._standby:
                with suppress(OSError):
                    self._standby = self._spawn()
            fed = self._was_fed()
            self._patience_s = self.part.watchdog_s if fed else self._patience_s - _ROUND_S
            if self._signs and self._patience_s < 0 and process.poll() is None:
                _log.warning("warning: the %s's process hangs", self.part.name)
                process.kill()

    def _was_fed(self) -> bool:
        fed = False
        with suppress(BlockingIOError):
            while self._signs:
                fed |= self._signs.recv(4096) == b"WATCHDOG=1"
        return fed

    def reload(self) -> bool:
        """False until it has given a sign of life, since the signal would end it."""
        ready = not self._signs or self._patience_s <= self.part.watchdog_s
        if self._process and ready and (hangup := getattr(signal, "SIGHUP", None)):
            self._process.send_signal(hangup)
        return ready

    def _stop(self) -> None:
        """A part stops when its standard input closes, as it does if this process is killed."""
        with self._lock:
            self._stopping.set()
        if self._standby:
            self._standby.kill()
            self._standby.communicate()
        if (process := self._process) and process.stdin:
            process.stdin.close()
            self._thread.join(_LONGEST_STOP_S)
            process.kill()
        self._thread.join(_LONGEST_STOP_S)


def supervise(plan: Plan, running: Callable[[], bool]) -> None:
    """Run the parts while `running()`."""
    reloads: list[bool] = []
    platforms.on_reload(lambda: reloads.append(True))
    with ExitStack() as stack:
        keepers = [_Keeper(part, plan, stack) for part in reversed(plan.parts)]
        while running():
            time.sleep(_ROUND_S)
            for keeper in keepers:
                keeper.look()
                if reloads and keeper.part.reloads and keeper.reload():
                    reloads.pop()
