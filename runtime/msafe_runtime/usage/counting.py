"""From the controller's snapshots, ten a second, to the tallies of one period."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from msafe_runtime.safety import faults
from msafe_runtime.safety.snapshot import Snapshot
from msafe_runtime.usage.format import Period, Tally

# A joint moves at more than this many ranges per second, and a movement counts once it has gone
# this far. A shorter pause does not end it.
_MOVING, _LEAST_TRAVEL, _PAUSE_S = 0.02, 0.05, 0.3
# The amplifier and the hand may take this long to come up before their absence is a fault.
_START_S = 30.0
# A longer gap between snapshots means that the computer was asleep.
_LONGEST_GAP_S = 2.0
_SOUND = ("ok", "unknown")

# A cause, and the electrode that it lies with or "".
Fault = tuple[str, str]


@dataclass
class _Movement:
    name: str
    moved_at: float
    travel: float = 0.0
    uncounted_s: float = 0.0


def faults_of(snapshot: Snapshot) -> set[Fault]:
    condition, health = snapshot.condition, snapshot.health
    found: set[Fault] = {(own, label) for label, own in health.items() if own not in _SOUND}
    if condition.state == "stopped":
        return set()
    if condition in (faults.BACKLOG, faults.TOO_OLD):
        found.add(("late_samples", ""))
    elif not health:
        found.add(("no_signal", ""))
    elif condition.state in ("no_signal", "no_feedback"):
        found.add((condition.state, ""))
    elif condition.state == "bad_signal" and not found:
        found.add(
            ("interference" if condition in faults.INTERFERENCE.values() else "bad_signal", "")
        )
    return found


class Counter:
    """period: the one that is being counted."""

    def __init__(self, time: datetime, now: float) -> None:
        self.period = Period(time=time)
        self._seen_at, self._faults_from = now, now + _START_S
        self._before: Snapshot | None = None
        self._faults: set[Fault] = set()
        self._movements: dict[str, _Movement] = {}

    def finish(self, time: datetime) -> Period:
        """Give the period up, and begin the next at this time."""
        period, self.period = self.period, Period(time=time)
        return period

    def observe(self, snapshot: Snapshot, velocity: Mapping[str, float], now: float) -> bool:
        """velocity: joint → the last command, in the model's direction.

        Gives whether a fault has just begun.
        """
        elapsed_s, self._seen_at = min(now - self._seen_at, _LONGEST_GAP_S), now
        if self._before:
            self._add_time(self._before, elapsed_s)
        condition, self._before = self._before and self._before.condition, snapshot
        if snapshot.condition is faults.ACTIVE:
            self._faults_from = now
            for joint, speed in velocity.items():
                if abs(speed) > _MOVING:
                    self._add_movement(joint, speed, snapshot.grasp, elapsed_s, now)
        before, self._faults = self._faults, faults_of(snapshot)
        if before and self._faults == {("bad_signal", "")} and snapshot.condition == condition:
            # The state outlasts an electrode's fault by a step.
            self._faults = before
        if now < self._faults_from:
            self._faults = {fault for fault in self._faults if fault[1]}
        if self._faults == before:
            return False
        for tally in self._tallies(self._faults - before, {cause for cause, _ in before}):
            tally.count += 1
        return bool(self._faults - before)

    def _add_time(self, snapshot: Snapshot, seconds: float) -> None:
        period, active = self.period, snapshot.condition.state == "active"
        period.on_s += seconds
        for tally in self._tallies(self._faults, set()):
            tally.seconds += seconds
        if not any(own in _SOUND for own in snapshot.health.values()):
            return
        period.worn_s += seconds
        if snapshot.locked:
            period.locked_s += seconds
        elif not active:
            period.stopped_s += seconds
        if snapshot.hand and snapshot.hand.holding:
            period.holding_s += seconds
        if snapshot.condition is faults.ACTIVE and snapshot.unfamiliar is not None:
            period.judged_s += seconds
            period.unfamiliar_s += seconds * snapshot.unfamiliar

    def _tallies(self, found: set[Fault], without: set[str]) -> list[Tally]:
        """Each electrode's, and each cause's once, however many electrodes share it."""
        period, causes = self.period, sorted({cause for cause, _ in found} - without)
        return [period.faults.setdefault(cause, Tally()) for cause in causes] + [
            period.electrodes.setdefault(label, {}).setdefault(cause, Tally())
            for cause, label in sorted(found)
            if label
        ]

    def _add_movement(
        self, joint: str, speed: float, grasp: str | None, seconds: float, now: float
    ) -> None:
        name, movement = joint + ("+" if speed > 0 else "-"), self._movements.get(joint)
        if not movement or movement.name != name or now - movement.moved_at > _PAUSE_S + seconds:
            movement = self._movements[joint] = _Movement(name, now)
        is_new = movement.travel < _LEAST_TRAVEL
        movement.moved_at = now
        movement.travel += abs(speed) * seconds
        movement.uncounted_s += seconds
        if movement.travel < _LEAST_TRAVEL:
            return
        tallies = [self.period.movements.setdefault(name, Tally())]
        if grasp and name == "grip+":
            tallies.append(self.period.grasps.setdefault(grasp, Tally()))
        for tally in tallies:
            tally.count += is_new
            tally.seconds += movement.uncounted_s
        movement.uncounted_s = 0.0
