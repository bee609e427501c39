"""Make one request of a daemon that runs with --remote. A refusal exits 2, with the reason."""

import argparse
import json
import logging
import math
import time

from msafe_protocol.errors import MsafeError
from msafe_protocol.remote import Remote
from msafe_protocol.wire import Reply, Status
from msafe_runtime.commands.client_options import add_key_arguments, keys_from
from msafe_runtime.text import printable

_REQUESTS = """\
requests:
  status                    say how the hand is and how it is set
  lock, unlock              a locked hand stays as it is, and keeps its grip
  release                   open the grip slowly, also while the signal is bad
  speed X                   multiply the speed of the whole hand by X
  speed MOVEMENT X          the same for one movement, such as grip+
  threshold MOVEMENT X      the effort, 0 to 1, at which that movement starts
  switch MOVEMENT on|off    allow that movement or not
  reset [MOVEMENT]          go back to the prosthetist's settings
  calibrate                 the hand makes each movement, and the wearer follows it
  undo                      go back to the model before the last recalibration
"""
_SWITCH = {"on": True, "off": False}
_POLL_S = 0.1
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _REQUESTS, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("endpoint", metavar="ENDPOINT", help="as given to `msafe run --remote`")
    add("request", nargs="+", metavar="REQUEST", help="one of those below")
    add("--json", action="store_true", help="print the reply as JSON")
    add("--wait", action="store_true", help="follow a recalibration to its end, and show its cues")
    add("--timeout-s", type=float, default=3.0, metavar="S", help="for the reply (default 3)")
    add_key_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.timeout_s > 0:
        raise MsafeError("--timeout-s must be above zero")
    name, value, movement = _parse(arguments.request)
    remote = Remote(arguments.endpoint, keys_from(arguments), arguments.timeout_s)
    reply = remote.request(name, value, movement)
    if reply.ok and name == "calibrate" and arguments.wait:
        reply = _follow(remote, reply)
    if arguments.json:
        print(json.dumps(reply.model_dump(mode="json")))
    elif reply.ok:
        lines = _describe(reply.status) if name == "status" and reply.status else []
        print("\n".join(map(printable, [reply.message, *lines])))
    if not reply.ok:
        raise MsafeError(printable(reply.message))
    return 0


def _parse(words: list[str]) -> tuple[str, float | bool | None, str | None]:
    """The request's name, its value and its movement. The daemon checks that they go together."""
    name, *rest = words[0].split(" ") if len(words) == 1 else words
    value: float | bool | None = None
    if name == "switch" and rest and rest[-1] in _SWITCH:
        value = _SWITCH[rest.pop()]
    elif name in ("speed", "threshold") and rest:
        try:
            value = float(rest[-1])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise MsafeError(f"{name} ends with a number, such as 0.5, not {rest[-1]!r}")
        rest.pop()
    if len(rest) > 1:
        raise MsafeError(f"cannot read {' '.join(words)!r}. `msafe remote --help` lists requests")
    return name, value, rest[0] if rest else None


def _follow(remote: Remote, reply: Reply) -> Reply:
    shown = ""
    while reply.status and (calibration := reply.status.calibration).phase in (
        "moving",
        "training",
    ):
        if calibration.message != shown:
            _log.info("%s", printable(shown := calibration.message))
        time.sleep(_POLL_S)
        reply = remote.request("status")
    ok = calibration.phase in ("updated", "kept")
    message = calibration.message or "The daemon has restarted. Recalibrate again."
    return Reply(ok=ok, message=message, status=reply.status)


def _describe(status: Status) -> list[str]:
    controls = status.controls
    lines = [f"speed {controls.speed:g}" + (f", grasp {status.grasp}" if status.grasp else "")]
    for name, movement in controls.movements.items():
        threshold = "the model's" if movement.threshold is None else f"{movement.threshold:g}"
        switch = "on" if movement.enabled else "off"
        lines.append(f"{name}: {switch}, speed {movement.speed:g}, threshold {threshold}")
    if status.calibration.message:
        lines.append(f"recalibration: {status.calibration.message}")
    return [*lines, f"model: {status.model.path}", *status.warnings]
