"""What the prosthesis reports of itself, and whether that is still fresh."""

import math
from collections.abc import Mapping

from msafe_protocol.wire import HandStatus
from msafe_runtime.safety import faults
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.joints import Joints
from msafe_runtime.settings import FeedbackSettings

# A position sensor may read a little past the calibrated range. Much further, it has other units.
OVERSHOOT = 0.25


class PositionFeedback:
    """reporting: the joints that report a position. required: those that stop the hand if stale.

    trouble: why no reports come, if their source knows.
    """

    def __init__(self, joints: Joints) -> None:
        self._joints = joints
        self._hand: HandStatus | None = None
        self._hand_until = -math.inf
        self.trouble: str | None = None

    def configure(self, settings: FeedbackSettings) -> None:
        self.reporting = [] if settings.source == "none" else settings.joints or list(self._joints)
        self.required = self.reporting if settings.on_stale == "stop" else []
        self._fresh_s = settings.timeout_ms / 1000

    def take(self, position: Mapping[str, float], now: float, hand: HandStatus | None) -> bool:
        known = {name: position[name] for name in self.reporting if name in position}
        if not known or not all(abs(z - 0.5) <= 0.5 + OVERSHOOT for z in known.values()):
            return False
        for name, z in known.items():
            self._joints[name].measure(min(max(z, 0.0), 1.0), now, self._fresh_s)
        if hand:
            self._hand, self._hand_until = hand, now + self._fresh_s
        return True

    def hand(self, now: float) -> HandStatus | None:
        return self._hand if now < self._hand_until else None

    def is_fresh(self, now: float) -> bool:
        fresh = [now < self._joints[name].measured_until for name in self.reporting]
        return bool(fresh) and all(fresh)

    def fault(self, now: float) -> Condition | None:
        stale = [name for name in self.required if now >= self._joints[name].measured_until]
        return faults.stale_feedback(stale, self.trouble) if stale else None
