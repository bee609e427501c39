"""When a hand may move. Every bridge goes through this, and it needs no socket or clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import Command, Status

GRIP = "grip"
# After a longer wait, a hand does not make up for the time that it missed.
_LONGEST_STEP_S = 0.05
# A daemon lists its grasps once a second.
_STATUS_WAIT_S = 1.5


@dataclass(frozen=True)
class Order:
    """What a hand should do now.

    hold: why it must keep still, or None if it may move.
    velocity: joint → ranges per second, for each of the hand's joints. All 0 in a hold.
    position: joint → 0…1, by the daemon. It stays in a hold, and is empty before any command.
    step_s: the time that this order stands for, if the hand integrates.
    grasp, position_control, doubt: as in the last command. grasps: all that the daemon has listed.
    """

    hold: str | None
    velocity: dict[str, float]
    position: dict[str, float]
    step_s: float
    grasp: str | None = None
    grasps: Sequence[str] = ()
    position_control: Sequence[str] = ()
    doubt: bool = False


class Rules:
    """joints: those that the hand needs; none for all that the daemon has at first.

    check_grasps: raises if the hand cannot make one of these; None if it has only one way to close.
    """

    def __init__(
        self,
        joints: Sequence[str],
        now: float,
        check_grasps: Callable[[Sequence[str]], None] | None = None,
    ) -> None:
        self._joints, self._check_grasps = list(joints), check_grasps
        self._command: Command | None = None
        self._grasps: Sequence[str] | None = None
        self._grasps_due_at = math.inf
        self._velocity = dict.fromkeys(joints, 0.0)
        self._position: dict[str, float] = {}
        self._hold: str | None = "no command yet. Is `msafe run` publishing, and does it need keys?"
        self._ordered_at = self.expires_at = now

    def hear_status(self, status: Status) -> None:
        self._grasps = status.grasps

    def hear(self, command: Command, now: float) -> None:
        """Raises if a joint or a grasp is lacking from the start: the options are wrong."""
        self._joints = self._joints or list(command.velocity)
        offered = [name for name in command.velocity if name in command.position]
        if missing := [name for name in self._joints if name not in offered]:
            self._hold = f"the daemon has no joint {missing[0]!r}, only {', '.join(offered)}"
            if not self._position:
                raise MsafeError(self._hold)
            return
        if why := self._refuse_grasps(command, now):
            self._hold = why
            return
        self._command = command
        self._velocity = {name: command.velocity[name] for name in self._joints}
        self._hold = None if command.state == "active" else f"the daemon says {command.state}"
        if command.locked and not self._hold:
            self._hold = "the wearer has locked the hand"
        if not (self._hold and self._position):
            self._position = {name: command.position[name] for name in self._joints}
        self.expires_at = now + command.ttl_ms / 1000

    def _refuse_grasps(self, command: Command, now: float) -> str | None:
        if not (self._check_grasps and command.grasp):
            return None
        try:
            self._check_grasps([command.grasp, *(self._grasps or ())])
        except MsafeError as error:
            if self._command:
                return str(error)
            raise
        self._grasps_due_at = min(self._grasps_due_at, now + _STATUS_WAIT_S)
        waiting = self._grasps is None and now < self._grasps_due_at
        return "waiting for the daemon to list its grasps" if waiting else None

    def stop(self, why: str) -> None:
        """Hold until the next good command."""
        self._hold = why

    def order(self, now: float) -> Order:
        if self._hold is None and now >= self.expires_at:
            self._hold = "the daemon is silent"
        step_s, self._ordered_at = min(now - self._ordered_at, _LONGEST_STEP_S), now
        velocity = dict.fromkeys(self._velocity, 0.0) if self._hold else self._velocity
        if (command := self._command) is None:
            return Order(self._hold, velocity, self._position, step_s)
        details = command.grasp, self._grasps or (), command.position_control, command.doubt
        return Order(self._hold, velocity, self._position, step_s, *details)
