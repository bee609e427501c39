"""The PSYONIC Ability Hand, in position mode: its maker warns that velocity mode oscillates."""

import argparse
import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import HandStatus
from msafe_runtime import ports
from msafe_runtime.bridges.ability_frames import MOTORS, Replies, position_frame, read_only_frame
from msafe_runtime.bridges.ability_motion import Drive, Motion
from msafe_runtime.bridges.ability_shapes import ALIASES, SHAPES, TRAVEL, Clearance, read_shapes
from msafe_runtime.bridges.ability_state import GripFile, default_path
from msafe_runtime.bridges.following import Hand
from msafe_runtime.bridges.rules import GRIP, Order
from msafe_runtime.platforms import monotonic

_DEFAULT_MAP = f"{GRIP}=index,middle,ring,little"
# An older pose is not trusted.
_STALE_S = 0.15
# After this long without a frame the hand leaves its API mode, and may move by itself.
_TIMEOUT_S = 0.3
_COMPLAIN_S = 1.0
_log = logging.getLogger(__name__)


def _parse_map(entries: Sequence[str]) -> dict[int, Drive]:
    drives: dict[int, Drive] = {}
    for entry in entries:
        joint, _, items = entry.rpartition("=")
        for item in items.split(","):
            name, *ends = item.strip().split(":")
            name = ALIASES.get(name, name)
            if not joint or name not in MOTORS:
                raise MsafeError(
                    f"--map {entry!r} is not JOINT=MOTOR,... The motors are {', '.join(MOTORS)}"
                )
            if (motor := MOTORS.index(name)) in drives:
                raise MsafeError(f"--map gives the motor {name} twice")
            try:
                low, high = map(float, ends) if ends else (0.0, TRAVEL[motor])
            except ValueError:
                low = high = math.nan
            if low == high or not all(0 <= end / TRAVEL[motor] <= 1 for end in (low, high)):
                raise MsafeError(
                    f"--map has {item!r}. Give {name}:LOW:HIGH with two different angles from 0 to "
                    f"{TRAVEL[motor]:g}"
                )
            drives[motor] = Drive(joint, low, high)
    return drives


def _open_state(named: str | None, port: str) -> GripFile | None:
    if named is not None:
        return GripFile(Path(named))
    try:
        return GripFile(default_path(port))
    except (OSError, MsafeError) as error:
        _log.warning("warning: a grip will not survive a restart without --state: %s", error)
        return None


class AbilityHand(Hand):
    """Drive a PSYONIC Ability Hand from the pose that it is in, and hold it on any fault.

    In the maker's app, first send We16, We46 and We47, for UART with byte stuffing.
    """

    measures = True

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--port", required=True, help=ports.EXAMPLES)
        add(
            "--map",
            action="append",
            metavar="JOINT=MOTORS",
            help=f"repeat for each joint. Motors: {', '.join(MOTORS)}. One written as index:10:80 "
            "goes from 10 to 80 degrees instead of all the way "
            f"(default {_DEFAULT_MAP})",
        )
        add(
            "--lead",
            type=float,
            default=10.0,
            metavar="DEGREES",
            help="how far a target may run ahead of a finger, which limits its speed and its push "
            "on an object (default %(default)g)",
        )
        add(
            "--shapes",
            type=Path,
            metavar="FILE",
            help=f"a TOML file that adds grasps, or changes {', '.join(SHAPES)}",
        )
        add(
            "--overlap",
            type=float,
            default=0.0,
            metavar="DEGREES",
            help="let thumb and fingers go this far past where they should meet (default 0)",
        )
        add(
            "--state",
            metavar="FILE",
            help="where the grip is kept for a restart (default: in the user's runtime folder)",
        )
        ports.add_baud_argument(parser, 460800)
        add("--address", default="0x50", help="the hand's (default %(default)s)")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._name, self._baud, self._lead = arguments.port, arguments.baud, arguments.lead
        if not 0 < self._lead <= 100:
            raise MsafeError(f"--lead must be above 0 and at most 100 degrees, not {self._lead:g}")
        if not -20 <= arguments.overlap <= 30:
            raise MsafeError(f"--overlap must be from -20 to 30 degrees, not {arguments.overlap:g}")
        try:
            (self._address,) = bytes([int(arguments.address, 0)])
        except ValueError:
            raise MsafeError(
                f"--address is a byte such as 0x50, not {arguments.address!r}"
            ) from None
        self._drives = _parse_map(arguments.map or [_DEFAULT_MAP])
        self.joints = list(dict.fromkeys(drive.joint for drive in self._drives.values()))

        ranges = {motor: (drive.low, drive.high) for motor, drive in self._drives.items()}
        self._clearance = Clearance(arguments.overlap)
        shapes = read_shapes(arguments.shapes, self._clearance) if arguments.shapes else SHAPES
        shapes = {name: shape.within(ranges) for name, shape in shapes.items()}
        self._shapes = {name: shape for name, shape in shapes.items() if shape.closing}
        self.takes_grasps = GRIP in self.joints
        self._state = _open_state(arguments.state, self._name)
        self._motion: Motion | None = None
        self._heard_at = self._driven_at = -math.inf

    def check_grasps(self, grasps: Sequence[str]) -> None:
        if others := [joint for joint in self.joints if joint != GRIP]:
            raise MsafeError(
                f"the model's grasps need all six motors, and --map gives some to {others[0]!r}. "
                "Leave that --map out"
            )
        if missing := [name for name in grasps if name.lower() not in self._shapes]:
            raise MsafeError(
                f"the bridge has no shape for the grasp {missing[0]!r}, only for "
                f"{', '.join(self._shapes)}. Add one with --shapes FILE"
            )

    def connect(self, stack: ExitStack) -> None:
        self._port = stack.enter_context(ports.open_port(self._name, self._baud, 0))
        self._sent_at, self._complain_at = -math.inf, monotonic() + _COMPLAIN_S

    def send(self, order: Order) -> dict[str, float] | None:
        now = monotonic()
        if now - self._sent_at > _STALE_S:
            # The port is new, or this process was held up. What is waiting is old.
            ports.read_waiting(self._port)
            self._heard_at, self._replies = -math.inf, Replies()
        heard, motion = self._listen(now), self._motion
        if motion and now - self._heard_at <= _STALE_S:
            motion.advance(order, now)
            self._driven_at = now
        elif motion and now - self._driven_at < _TIMEOUT_S:
            # The hand may still hear us, so it keeps its targets.
            motion.hold(order, now)
            self._driven_at = now
        if motion and self._driven_at == now:
            self._port.write(position_frame(self._address, motion.targets))
        else:
            self._port.write(read_only_frame(self._address))
        self._sent_at = now
        if now > self._complain_at:
            self._complain_at = math.inf
            _log.warning(
                "the hand does not answer, so it is held. Check its power, its wires and --baud, "
                "and that We16, We46 and We47 are set"
            )
        if motion and self._state:
            self._state.note(motion.motors, motion.grasp, now)
        return motion.positions() if motion and heard else None

    def goals(self) -> dict[str, float] | None:
        return self._motion.goals() if self._motion else None

    def status(self) -> HandStatus | None:
        return self._motion.status() if self._motion else None

    def _listen(self, now: float) -> bool:
        if (reply := self._replies.feed(ports.read_waiting(self._port))) is None:
            return False
        after_gap = self._motion is not None and now - self._heard_at > _STALE_S
        if self._motion is None:
            grip = self._state.load() if self._state else None
            self._motion = Motion(
                reply.angles, self._drives, self._lead, self._shapes, self._clearance, grip
            )
        self._motion.measure(reply, now, after_gap)
        if self._complain_at == math.inf:
            _log.info("the hand answers")
        self._heard_at, self._complain_at = now, now + _COMPLAIN_S
        return True
