"""Print the commands that a daemon publishes, until it is interrupted."""

import argparse
import json
import logging
import math
import time
from contextlib import closing

from msafe_protocol.client import Line
from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import Command, Status
from msafe_runtime.commands.client_options import add_key_arguments, keys_from
from msafe_runtime.settings import DEFAULT_ENDPOINT
from msafe_runtime.text import printable

_LINE_S = 0.1
_QUIET_S = 2.0
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("endpoint", nargs="?", default=DEFAULT_ENDPOINT, help="(default %(default)s)")
    add("--json", action="store_true", help="print every command, each as a line of JSON")
    add("--status", action="store_true", help="print status messages, as JSON, and no commands")
    add("--count", type=int, default=math.inf, metavar="N", help="stop after N lines")
    add("--seconds", type=float, default=math.inf, metavar="S", help="stop after S seconds")
    add_key_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if not (arguments.count > 0 and arguments.seconds > 0):
        raise MsafeError("--count and --seconds must be above zero")
    printer = _Printer(arguments.json, arguments.status)
    heard_at = time.monotonic()
    end_at = heard_at + arguments.seconds
    # A log of every message, unlike a bridge, must not skip to the newest.
    with closing(Line(arguments.endpoint, keys_from(arguments), b"", newest_only=False)) as line:
        while printer.lines < arguments.count and (now := time.monotonic()) < end_at:
            if frame := line.receive(0.05):
                printer.show(frame, now)
                heard_at = now
            elif now - heard_at > _QUIET_S:
                heard_at = math.inf
                _log.warning(
                    "nothing from %s: is `msafe run` publishing there, and does it need keys?",
                    printable(arguments.endpoint),
                )
    return 0 if printer.lines else 1


class _Printer:
    def __init__(self, as_json: bool, statuses: bool) -> None:
        self._as_json, self._statuses = as_json, statuses
        self._state: str | None = None
        self._reason: str | None = None
        self._next_at = -math.inf
        self.lines = 0

    def show(self, frame: bytes, now: float) -> None:
        if frame.startswith(Status.topic + b" "):
            self._show_status(Status.from_frame(frame))
        elif frame.startswith(Command.topic + b" ") and not self._statuses:
            self._show_command(Command.from_frame(frame), now)

    def _show_status(self, status: Status) -> None:
        if self._statuses:
            self._print(json.dumps(status.model_dump(mode="json")))
        elif status.reason not in (None, self._reason):
            _log.info("%s", printable(f"{status.state}: {status.reason}. {status.remedy or ''}"))
        self._reason = status.reason

    def _show_command(self, command: Command, now: float) -> None:
        if self._as_json:
            self._print(json.dumps(command.model_dump(mode="json")))
        elif command.state != self._state or (command.state == "active" and now >= self._next_at):
            self._state, self._next_at = command.state, now + _LINE_S
            joints = [
                f"{name} {velocity:+6.2f}/s at {command.position.get(name, math.nan):4.2f}"
                for name, velocity in command.velocity.items()
            ]
            more = filter(None, [command.grasp, "locked" * command.locked])
            self._print(printable("   ".join([f"{command.state:<11}", *joints, *more])))

    def _print(self, line: str) -> None:
        print(line, flush=True)
        self.lines += 1
