"""Delsys Trigno, through the TCP server of the Trigno Control Utility (SDK guide MAN-025)."""

import argparse
import logging
import socket
from contextlib import ExitStack, suppress

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.acquire.amplifier import WAIT_S, Amplifier, Layout, numbered, positive
from msafe_runtime.arrays import Floats
from msafe_runtime.platforms import monotonic

_CHANNELS = 16
_SAMPLE_BYTES = 4 * _CHANNELS
_LEGACY_PORT = 50041
_FRAME_S = 0.0135
_ANSWER_S = 2.0
_PLACE_QUERIES = ("STARTINDEX", "EMGCHANNELCOUNT")
# Nothing on the EMG port comes near this, and floats read at a wrong offset soon pass it.
_ABSURD = 1e6
_log = logging.getLogger(__name__)


def _port_number(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"must be from 1 to 65535, not {text!r}")
    return int(text)


class _Dialogue:
    """The command port. A command, an answer and the greeting each end with an empty line."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._pending = connection, b""
        self.greeting = self._answer()

    def ask(self, command: str) -> str:
        """The answer, in capitals; '' if none comes."""
        self._connection.sendall(f"{command}\r\n\r\n".encode())
        # The server says STOPPED unasked, after a stop trigger.
        while (answer := self._answer()) == "STOPPED":
            pass
        return answer

    def _answer(self) -> str:
        deadline = monotonic() + _ANSWER_S
        while b"\r\n\r\n" not in self._pending and monotonic() < deadline:
            with suppress(TimeoutError):
                self._pending = self._pending[-4096:] + _receive(self._connection)
        answer, _, self._pending = self._pending.partition(b"\r\n\r\n")
        return answer.decode("ascii", "replace").strip().upper()

    def stop(self) -> None:
        with suppress(OSError):
            self.ask("STOP")


def _receive(connection: socket.socket) -> bytes:
    if content := connection.recv(2**16):
        return content
    raise OSError("the Trigno Control Utility closed the connection")


def _ask_sensors(server: _Dialogue) -> tuple[str, ...]:
    """The sensor in each column of the data port; '' where that is not known, or has its number."""
    sources = [""] * _CHANNELS
    for sensor in range(1, _CHANNELS + 1):
        if (paired := server.ask(f"SENSOR {sensor} PAIRED?")) not in ("YES", "NO"):
            break
        # For a sensor that is switched off, the answers mean nothing.
        if paired == "NO" or server.ask(f"SENSOR {sensor} ACTIVE?") != "YES":
            continue
        start, count = (server.ask(f"SENSOR {sensor} {q}?") for q in _PLACE_QUERIES)
        if start.isdecimal() and count.isdecimal():
            for column in range(max(1, int(start)), min(int(start) + int(count), _CHANNELS + 1)):
                part = f" channel {column - int(start) + 1}" * (count != "1")
                sources[column - 1] = f"sensor {sensor}{part}" * (column != sensor)
    return tuple(sources)


class Trigno(Amplifier):
    """Stream the 16 EMG channels of a Delsys Trigno, in volts, from the Trigno Control Utility.

    Pair the electrodes and choose their mode in the Utility. msafe changes none of its settings.
    """

    if_off_rate = "Give the true rate with --rate"
    if_bursts = "Check the network to the Utility's computer, and that computer's load"

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("host", metavar="HOST", help="where the Utility runs, such as 127.0.0.1")
        add("--command-port", type=_port_number, default=50040, metavar="N", help="(default 50040)")
        add(
            "--data-port",
            type=_port_number,
            default=50043,
            metavar="N",
            help=f"(default 50043; {_LEGACY_PORT} for the first generation of electrodes)",
        )
        add("--rate", type=positive, metavar="HZ", help="(default: ask the Utility)")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._host, self._rate_hz = arguments.host, arguments.rate
        self._command_port, self._data_port = arguments.command_port, arguments.data_port
        self.name = f"Trigno at {self._host}:{self._data_port}"

    def connect(self, stack: ExitStack) -> None:
        server = _Dialogue(stack.enter_context(self._dial(self._command_port)))
        if not server.greeting:
            raise OSError(f"port {self._command_port} of {self._host} gave no Trigno greeting")
        self._format = ">f4" if "BIG" in server.ask("ENDIANNESS?") else "<f4"
        rate_hz = self._rate_hz or self._ask_rate(server)
        layout = Layout(numbered(_CHANNELS), "volts", rate_hz, _ask_sensors(server))
        if layout != self.layout and any(layout.sources):
            pairs = zip(layout.labels, layout.sources, strict=True)
            moved = ", ".join(f"{label} is {source}" for label, source in pairs if source)
            _log.info("not every channel has its sensor's number: %s", moved)
        self.layout = layout
        self._data, self._pending = stack.enter_context(self._dial(self._data_port)), b""
        answer = server.ask("START")
        if answer.startswith("OK"):
            stack.callback(server.stop)
            self.if_silent = "Check --data-port, and whether the Utility awaits a start trigger"
        else:
            # Only the first client may start and stop. The others get the samples all the same.
            self.if_silent = f"It answered START with {answer[:40]!r}. Close its other clients"

    def _dial(self, port: int) -> socket.socket:
        try:
            connection = socket.create_connection((self._host, port), _ANSWER_S)
        except (OSError, UnicodeError) as error:
            raise OSError(
                f"cannot reach port {port} of {self._host}: "
                f"{getattr(error, 'strerror', None) or error}. Start the Trigno Control Utility"
            ) from error
        connection.settimeout(WAIT_S)
        return connection

    def _ask_rate(self, server: _Dialogue) -> float:
        def is_on(setting: str) -> bool:
            return not {"YES", "ON"}.isdisjoint(server.ask(setting).split())

        # In this mode the ports resample to fixed rates, while MAX SAMPLES gives the native one.
        if is_on("BACKWARDS COMPATIBILITY?"):
            if is_on("UPSAMPLING?"):
                return 2000.0
            return (26 if self._data_port == _LEGACY_PORT else 15) / _FRAME_S
        answers = server.ask("MAX SAMPLES EMG?"), server.ask("FRAME INTERVAL?")
        try:
            # The Utility writes numbers as its computer's language does.
            samples, frame_s = (positive(answer.replace(",", ".")) for answer in answers)
        except argparse.ArgumentTypeError:
            raise MsafeError(
                f"the Trigno Control Utility gave no rate: it answered {answers[0][:40]!r} and "
                f"{answers[1][:40]!r}. Pair an electrode, or give --rate"
            ) from None
        return samples / frame_s

    def read(self) -> Floats | None:
        try:
            content = self._pending + _receive(self._data)
        except TimeoutError:
            return None
        count = len(content) // _SAMPLE_BYTES
        self._pending = content[count * _SAMPLE_BYTES :]
        if not count:
            return None
        values = np.frombuffer(content, self._format, count * _CHANNELS)
        if not np.abs(values).max() < _ABSURD:
            # Samples have no frame marks, so only a new connection finds their start again.
            self.lost, self.loss = self.lost + count, "bytes that were not EMG"
            raise OSError("the data port sent bytes that are not EMG")
        return values.reshape(count, _CHANNELS).astype(float)
