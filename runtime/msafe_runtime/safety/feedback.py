"""What the prosthesis reports of itself, and whether that is still fresh."""

import math
from collections.abc import Mapping

from msafe_protocol.wire import HandStatus
from msafe_runtime.safety import faults
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.joints import Joints
from msafe_runtime.settings import FeedbackSettings
from msafe_runtime.text import printable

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
        self._with_goals = False
        self.trouble: str | None = None

    def configure(self, settings: FeedbackSettings) -> None:
        self.reporting = [] if settings.source == "none" else settings.joints or list(self._joints)
        self.required = self.reporting if settings.on_stale == "stop" else []
        self._fresh_s = settings.timeout_ms / 1000

    def take(
        self,
        position: Mapping[str, float],
        now: float,
        hand: HandStatus | None,
        goal: Mapping[str, float] | None,
    ) -> bool:
        """A joint with a goal is decoded from there.

        From a blocked position, the law would go on closing, and take any wavering for an opening.
        """
        known = {name: position[name] for name in self.reporting if name in position}
        if not known or not all(abs(z - 0.5) <= 0.5 + OVERSHOOT for z in known.values()):
            return False
        for name, z in known.items():
            joint, at = self._joints[name], min(max(z, 0.0), 1.0)
            planned = goal.get(name, at) if goal else at
            joint.measure(min(max(planned, 0.0), 1.0), now, self._fresh_s)
            joint.actual = at if goal and name in goal else None
        self._with_goals = self._with_goals or bool(goal)
        if hand:
            self._hand, self._hand_until = hand, now + self._fresh_s
        return True

    def actual(self, position: dict[str, float]) -> dict[str, float]:
        """The planned positions, as the hand has them."""
        if not self._with_goals:
            return position
        actual = {name: joint.actual for name, joint in self._joints.items()}
        return position | {name: z for name, z in actual.items() if z is not None}

    def hand(self, now: float) -> HandStatus | None:
        return self._hand if now < self._hand_until else None

    def warnings(self, now: float) -> list[str]:
        """The fingers of a grip are stalled, and that is no cause for one."""
        if (hand := self.hand(now)) is None:
            return []
        limited = [name for name in hand.limited if name not in (*hand.stalled, *hand.hot)]
        kinds = (
            (hand.hot, "is hot", "Put down what the hand holds, open it, and let it cool"),
            (
                limited,
                "is limited by the hand, as hot or stalled",
                "Open the hand, and let it rest",
            ),
            ([] if hand.holding else hand.stalled, "is stalled", "Free it, or move it back"),
        )
        return [
            f"the hand's motor {printable(name)} {what}. {remedy}"
            for names, what, remedy in kinds
            for name in names
        ]

    def is_fresh(self, now: float) -> bool:
        fresh = [now < self._joints[name].measured_until for name in self.reporting]
        return bool(fresh) and all(fresh)

    def fault(self, now: float) -> Condition | None:
        stale = [name for name in self.required if now >= self._joints[name].measured_until]
        return faults.stale_feedback(stale, self.trouble) if stale else None
