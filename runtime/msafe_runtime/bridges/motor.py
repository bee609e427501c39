"""One motor of a hand that takes positions. It needs no port or clock, and angles are in degrees.

The gap between a target and its blocked motor is the grip's force. So only a command moves a
target, and never a stop or a measurement, which may be late.
"""

import math

# A motor this near its target has arrived.
ARRIVED_DEG = 1.5
# One that has not got to where its target was this long ago is blocked. Replies must come sooner.
BLOCKED_S = 0.35
_CATCH_UP_DEG_S = 250.0
# As far as the daemon lets a still joint move while its signal is in doubt.
_DOUBT_DEG = 4.0
# A request to let go that lasts this long takes the push off this many times faster.
_UNWIND_AFTER_S, _UNWIND_GAIN = 0.05, 8.0
# A back-drivable motor that is blocked for this long keeps only this much of its push.
_BACK_OFF_S, _BACK_OFF_DEG = 1.0, 2.0
# The maker gives no thermal figures. Its own examples stay within 1 A.
_HOT_A, _COOL_A, _MOST_A, _THERMAL_S = 0.6, 0.5, 5.0, 30.0


def _towards(start: float, goal: float, one_end: float, other_end: float) -> float:
    """`goal`, kept between the ends. From a start outside them, it may only come nearer."""
    return min(max(goal, min(start, one_end, other_end)), max(start, one_end, other_end))


class Motor:
    """lead: how far the target may run ahead of the angle.

    back_drivable: whether it goes on drawing current when blocked, and so must back off.
    angle: as last measured. target: what the hand is told.
    goal: where the commands would have put the target, had nothing been in the way.
    limited: whether the hand says that it is limiting this motor.
    """

    def __init__(self, angle: float, lead: float, back_drivable: bool = False) -> None:
        self.angle = self.target = self.goal = self._mark = angle
        self._lead, self._back_drivable = lead, back_drivable
        self.blocked = self.limited = self._overheated = False
        self.current_a = self._mean_square_a = self._way = self._unwinding_s = self._ignored = 0.0
        self._marked_at = self._measured_at = self._unlimited_at = math.inf
        self._backed_off_at: float | None = None

    @property
    def arrived(self) -> bool:
        return abs(self.target - self.angle) <= ARRIVED_DEG

    @property
    def pressing(self) -> bool:
        """Whether it is blocked on its way to a greater angle, which closes a finger."""
        return self.blocked and self._way > 0

    @property
    def hot(self) -> bool:
        """A finger is also limited when it meets an object. A back-drivable motor is not."""
        return self._overheated or (self.limited and self._back_drivable)

    def find(self, angle: float) -> None:
        """Take an angle after a time without any. If the hand moved by itself, stay there."""
        low, high = sorted((self.angle, self.target))
        # A soft object pushes the finger back while the hand gets no targets. A finger that
        # is behind its target may have met one, and not yet count as blocked.
        margin = ARRIVED_DEG + self._lead * (self.blocked or not self.arrived)
        if not low - margin <= angle <= high + margin:
            self.target = self.goal = angle

    def resume(self, target: float, goal: float) -> None:
        """Press again as an earlier bridge did."""
        self.target = self._mark = _towards(self.angle, target, *self._reach(self._lead))
        self.goal, self._ignored = goal, min(max(goal - target, -_DOUBT_DEG), 0.0)
        self.blocked, self._way = True, math.copysign(1, target - self.angle)

    def measure(self, angle: float, current_a: float, limited: bool, now: float) -> None:
        self.angle, self.current_a = angle, current_a
        self._judge_progress(now)
        # The hand limits a finger as soon as it meets an object, which alone is no cause for alarm.
        if self.blocked or not limited or now < self._unlimited_at:
            self._unlimited_at = now
        lasting = now - self._unlimited_at > 2 * BLOCKED_S
        self.limited = limited and (self.blocked or self._back_drivable or lasting)
        share = min(max(now - self._measured_at, 0.0) / _THERMAL_S, 1.0)
        self._mean_square_a += share * (min(abs(current_a), _MOST_A) ** 2 - self._mean_square_a)
        self._overheated = self._mean_square_a > (_COOL_A if self._overheated else _HOT_A) ** 2
        self._measured_at = now

    def _judge_progress(self, now: float) -> None:
        """`_mark` is where the target was at `_marked_at`, and `_way` is the direction to it."""
        angle, gap, way = self.angle, self.target - self.angle, self._way
        if self._backed_off_at is not None:
            freed = gap * way <= 0 or (angle - self._backed_off_at) * way > ARRIVED_DEG
        elif self.blocked:
            freed = gap * way <= ARRIVED_DEG
        else:
            freed = gap * way <= ARRIVED_DEG or (self._mark - angle) * way <= ARRIVED_DEG
        if freed:
            self._mark, self._marked_at, self._way = self.target, now, math.copysign(1, gap)
            self.blocked, self._backed_off_at = False, None
        elif now - self._marked_at > BLOCKED_S:
            self.blocked = True

    def back_off(self, now: float) -> None:
        """Call this at every order, in a hold and without replies too."""
        if not self._back_drivable or self.arrived:
            return
        overdue = now - self._marked_at > _BACK_OFF_S or (self.blocked and self.hot)
        if overdue or self._backed_off_at is not None:
            low, high = self._reach(_BACK_OFF_DEG)
            self.target, self.blocked = min(max(self.target, low), high), True
            if self._backed_off_at is None or (self.angle - self._backed_off_at) * self._way < 0:
                self._backed_off_at = self.angle

    def hold(self) -> None:
        """Leave the target as it is. A free motor forgets the travel that it was still owed."""
        if self.arrived:
            self.goal = self.target
        self._unwinding_s = 0.0

    def aim(self, goal: float, step_s: float) -> float:
        """The next target on the way to this goal."""
        self.goal = goal
        return self._pursue(goal, _CATCH_UP_DEG_S * step_s)

    def follow_pose(
        self, step: float, ends: tuple[float, float], step_s: float, doubt: bool
    ) -> float:
        """The next target under position control: a grip lasts until the goal leaves the object."""
        before, self.goal = self.goal, _towards(self.goal, self.goal + step, *ends)
        # The daemon counts what it sent in doubt, and will send it back. A grip ignores both.
        ignored = self._ignored + self.goal - before if self.blocked else 0.0
        if doubt and self.blocked:
            self._ignored = min(max(ignored, -_DOUBT_DEG), _DOUBT_DEG)
            return self.target
        self._ignored = sorted((0.0, ignored, self._ignored))[1]
        return self._pursue(self.goal - self._ignored, abs(step) + _CATCH_UP_DEG_S * step_s)

    def follow_speed(
        self, step: float, ends: tuple[float, float], step_s: float, doubt: bool
    ) -> float:
        """The next target under velocity control, where any request to let go is meant."""
        gap = self.target - self.angle
        if doubt and self.blocked:
            step = 0.0
        self._unwinding_s = self._unwinding_s + step_s if step * gap < 0 else 0.0
        if self._unwinding_s > _UNWIND_AFTER_S:
            step = math.copysign(max(min(_UNWIND_GAIN * abs(step), abs(gap)), abs(step)), step)
        self.goal = self._pursue(_towards(self.target, self.target + step, *ends), math.inf)
        return self.goal

    def _reach(self, lead: float) -> tuple[float, float]:
        return self.angle - lead, self.angle + lead

    def _pursue(self, goal: float, most: float) -> float:
        target = self.target
        lead = self._lead if self._backed_off_at is None else min(self._lead, _BACK_OFF_DEG)
        wanted = min(max(goal, target - most), target + most)
        return _towards(target, wanted, *self._reach(lead))
