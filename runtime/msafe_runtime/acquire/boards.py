"""Any EMG board of BrainFlow, through its own library."""

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import resources
from typing import Any

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.acquire.amplifier import WAIT_S, Amplifier, Layout, numbered, positive
from msafe_runtime.arrays import Floats
from msafe_runtime.platforms import monotonic

# BrainFlow has no call that waits for samples.
_POLL_S = 0.0005
_BUFFER_S = 10
# BrainFlow passes on what these makers' libraries give. Every other board is in microvolts.
_UNITS = {"gforce": "counts", "ant_neuro": "volts"}
_PARAMETERS = {
    "serial_port": (str, "PORT", "of the board or its dongle"),
    "mac_address": (str, "ADDRESS", "of a Bluetooth board"),
    "serial_number": (str, "TEXT", "to choose among several boards"),
    "ip_address": (str, "ADDRESS", "of a board on the network"),
    "ip_port": (int, "N", "likewise"),
    "other_info": (str, "TEXT", "as BrainFlow's page on the board says"),
    "file": (str, "FILE", "for the board playback_file"),
}


def _library() -> Any:
    try:
        from brainflow import board_shim

        # BrainFlow asks for a module's files, which Python 3.11 gives only for a package. It then
        # falls back on pkg_resources, which setuptools no longer has.
        board_shim.files = lambda _: resources.files("brainflow")
        board_shim.BoardShim.disable_board_logger()
    except ImportError as error:
        raise MsafeError(
            f"BrainFlow cannot be imported ({error}). In msafe's folder: pip install '.[brainflow]'"
        ) from error
    except OSError as error:
        raise MsafeError(
            f"BrainFlow's library does not load ({error}). On Linux its wheel is for x86-64 only: "
            "elsewhere, build BrainFlow from source"
        ) from error
    return board_shim


class BrainFlowBoard(Amplifier):
    """Stream the EMG channels of a BrainFlow board. Needs the extra `brainflow`.

    `--board synthetic` needs no hardware. An unknown name lists the boards.
    """

    if_silent = "Check that the board is on and in range"
    if_off_rate = "Give the true rate with --rate, or bring the board nearer to its receiver"

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--board", required=True, metavar="NAME", help="such as cyton, ganglion or synthetic")
        for name, (kind, metavar, text) in _PARAMETERS.items():
            add(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
        add("--master-board", metavar="NAME", help="whose data playback_file or streaming carries")
        add(
            "--configure",
            action="append",
            default=[],
            metavar="TEXT",
            help="a command for the board at each start, such as a gain; repeat for more",
        )
        add("--rate", type=positive, metavar="HZ", help="if --configure changes the board's own")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._library = library = _library()
        self._board, self._commands = self._find(arguments.board), arguments.configure
        self._parameters = library.BrainFlowInputParams()
        given = {name: value for name in _PARAMETERS if (value := getattr(arguments, name))}
        vars(self._parameters).update(given)
        self.name = " ".join([_short(self._board), *map(str, given.values())])
        source = self._board
        if _short(source) in ("playback_file", "streaming"):
            if not arguments.master_board:
                raise MsafeError(f"--board {_short(source)} needs --master-board")
            source = self._find(arguments.master_board)
            self._parameters.master_board = source.value
        about = self._describe(source)
        if not about.get("emg_channels"):
            raise MsafeError(f"the board {_short(source)} has no EMG. These do: {self._choices()}")
        self._rows, self._counter_row = about["emg_channels"], about["package_num_channel"]
        rate_hz = arguments.rate or float(about["sampling_rate"])
        self._kind = kind = _short(source)
        unit = next((unit for maker, unit in _UNITS.items() if maker in kind), "microvolts")
        self.layout = Layout(numbered(len(self._rows)), unit, rate_hz)
        self._buffer, self._step = math.ceil(min(_BUFFER_S * rate_hz, 1e6)), math.inf

    def _find(self, name: str) -> Any:
        wanted = name.lower().replace("-", "_").removesuffix("_board")
        for board in self._library.BoardIds:
            if wanted == _short(board) or name == str(board.value):
                return board
        raise MsafeError(f"BrainFlow has no board {name!r}. Those with EMG: {self._choices()}")

    def _describe(self, board: Any) -> dict[str, Any]:
        with suppress(self._library.BrainFlowError):
            return dict(self._library.BoardShim.get_board_descr(board.value))
        return {}

    def _choices(self) -> str:
        boards = self._library.BoardIds
        return ", ".join(sorted(_short(b) for b in boards if self._describe(b).get("emg_channels")))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except self._library.BrainFlowError as error:
            if error.exit_code == self._library.BrainFlowExitCodes.UNSUPPORTED_BOARD_ERROR:
                raise MsafeError(
                    f"BrainFlow has no driver for {_short(self._board)} on this operating system. "
                    "Run this command on one that its page on the board names, with --lsl-network"
                ) from error
            raise OSError(
                f"BrainFlow cannot use {self.name} ({error}). Check that it is on, and the options "
                "that it needs, such as --serial-port"
            ) from error

    def connect(self, stack: ExitStack) -> None:
        with self._explaining():
            self._session = session = self._library.BoardShim(self._board.value, self._parameters)
            session.prepare_session()
            stack.enter_context(self._explaining())
            stack.callback(session.release_session)
            for command in self._commands:
                session.config_board(command)
            session.start_stream(self._buffer)
        self._counter = math.nan

    def read(self) -> Floats | None:
        deadline = monotonic() + WAIT_S
        with self._explaining():
            while not self._session.get_board_data_count():
                if monotonic() > deadline:
                    return None
                time.sleep(_POLL_S)
            table: Floats = self._session.get_board_data()
        self._count_losses(table[self._counter_row].tolist())
        return np.transpose(table[self._rows])

    def _count_losses(self, counters: list[float]) -> None:
        """Boards count packets in steps and to limits of their own, so this is a lower bound."""
        # A gForce's samples are numbered by BrainFlow as they arrive, which shows no loss.
        for counter in [] if "gforce" in self._kind else counters:
            # After packet 0, a Ganglion with firmware 2 and no accelerometer goes on from 101.
            if "ganglion" in self._kind and self._counter == 0 and counter > 100:
                self._counter = 100
            step, self._counter = counter - self._counter, counter
            if step > self._step:
                self.lost += round(step / self._step) - 1
                self.loss = "a gap in the board's packet numbers"
            elif step > 0:
                self._step = step


def _short(board: Any) -> str:
    return str(board.name).lower().removesuffix("_board")
