"""Where a joint really is, and the command that keeps it where the decoder wants it.

The decoder counts in control steps, but a bridge executes the newest command until the next one
comes or its `ttl_ms` has passed. The two agree while samples come evenly, and then every command is
the decoder's own. When gaps or bursts part them, the command steers the joint back.
"""

import math

from msafe_runtime.settings import Shaping

# How far the joint may be from its planned position, or past a stop.
SLACK = 0.02
_STEER_S = 0.05
# The default `ttl_ms`, less one control step.
_OVERRUN_S = 0.14


class Travel:
    """One joint as a conforming bridge moves it.

    position: where it was when last advanced. velocity: what it does from then on, up to `until`.
    arrives_at: when it would pass a stop, if the command runs that long.
    """

    def __init__(self, position: float) -> None:
        self.position, self.velocity = position, 0.0
        self._at = self.until = -math.inf
        self.arrives_at = math.inf

    def limit(self, shaping: Shaping) -> None:
        self._low, self._high = shaping.min_position, shaping.max_position
        self._max_speed = shaping.max_speed or math.inf
        self._max_acceleration = shaping.max_acceleration

    def at(self, now: float) -> float:
        """Where it is at this time, unless another command comes first."""
        if not self.velocity:
            return self.position
        held_s = (now if now < self.until else self.until) - self._at
        position = self.position + self.velocity * held_s if held_s > 0 else self.position
        return 0.0 if position < 0 else 1.0 if position > 1 else position

    def advance(self, now: float) -> None:
        if self.velocity:
            self.position = self.at(now)
            if now >= self.until:
                self.velocity = 0.0
        self._at = now

    def steer(self, velocity: float, planned: float, soonest_s: float, latest_s: float) -> float:
        """The velocity to send in place of the planned one.

        planned: the position to have reached when the next command comes.
        soonest_s, latest_s: when that is expected.
        """
        ahead = planned - self.position
        near, far = sorted((velocity * soonest_s, velocity * latest_s))
        if near - SLACK <= ahead <= far + SLACK:
            return velocity
        excess = ahead - far - SLACK if ahead > far else ahead - near + SLACK
        speed = abs(excess) / max(latest_s, _STEER_S)
        if self._max_acceleration:
            speed = min(speed, math.sqrt(self._max_acceleration * abs(excess)))
        return min(max(velocity + math.copysign(speed, excess), -self._max_speed), self._max_speed)

    def brake(self, velocity: float, soonest_s: float, latest_s: float) -> float:
        """Slow enough not to pass a stop before the next command.

        A daemon that is killed cannot take its last command back, so a stop of the user's is
        approached slowly enough for that too. At 0 and 1 that would not be the model's law.
        """
        if not velocity:
            return 0.0
        stop = self._high if velocity > 0 else self._low
        hold_s = latest_s + _OVERRUN_S if 0 < stop < 1 else soonest_s
        if self._low <= self.position + velocity * hold_s <= self._high:
            return velocity
        room = self._room(velocity)
        most = room / hold_s
        if 0 < stop < 1:
            # Between packets that come on time, going past it would tighten a grip.
            most = min(most, max(room - SLACK, 0.0) / latest_s)
        return velocity if abs(velocity) <= most else math.copysign(most, velocity) + 0.0

    def longest_s(self, velocity: float) -> float:
        """How long a bridge may execute this velocity without passing a stop of the user's."""
        stop = self._high if velocity > 0 else self._low
        return self._room(velocity) / abs(velocity) if velocity and 0 < stop < 1 else math.inf

    def _room(self, velocity: float) -> float:
        room = self._high - self.position if velocity > 0 else self.position - self._low
        return room + SLACK if room > -SLACK else 0.0

    def command(self, velocity: float, now: float, ttl_s: float) -> None:
        """Note what was sent. Advance to `now` first."""
        self.velocity, self.until = velocity, now + ttl_s
        self.arrives_at = now + self._room(velocity) / abs(velocity) if velocity else math.inf
