"""Opening the grip on request, by the clock alone."""

import math
from collections.abc import Sequence

from msafe_runtime.safety.joints import Joints
from msafe_runtime.safety.shaping import ARRIVED

# A real hand lags, and its sensor may never read fully open.
_GRACE_S = 1.5
# Time to take the hand off the object, before the EMG may close it again.
_STAY_S = 1.0


class Release:
    def __init__(self, joints: Joints, names: Sequence[str], speed: float, now: float) -> None:
        self._joints = joints
        self._goals = {name: (joints[name].reachable(0.0), speed) for name in names}
        longest_s = 0.0
        for name, (goal, _) in self._goals.items():
            shaping = joints[name].shaping
            fastest = min(speed, shaping.max_speed or math.inf)
            speeding_s = 2 * fastest / (shaping.max_acceleration or math.inf)
            longest_s = max(longest_s, abs(goal - joints[name].position) / fastest + speeding_s)
        self._until = now + longest_s + _GRACE_S + _STAY_S

    def goals(self, now: float) -> dict[str, tuple[float, float]] | None:
        """Joint → its goal and its speed, for those that are not yet open. None at the end."""
        goals = {}
        for name, (goal, speed) in self._goals.items():
            joint = self._joints[name]
            # Feedback can put a joint beyond its end stop, and a release never closes it.
            if joint.mirrored(joint.position) - joint.mirrored(goal) >= ARRIVED:
                goals[name] = goal, speed
        if not goals:
            self._until = min(self._until, now + _STAY_S)
        return goals if now < self._until else None
