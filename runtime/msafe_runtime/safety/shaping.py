"""From the decoder's velocity to one joint's command, and where that leaves the joint.

In order: dead band, gain, inversion, speed limit, acceleration limit, end stops. With the default
settings the velocity passes unchanged.
"""

import math
from collections import deque
from itertools import islice

from msafe_runtime.safety.travel import SLACK, Travel
from msafe_runtime.settings import Shaping

# While an electrode is in doubt, a joint may carry on as it was for this long, and this far more.
CARRY_ON_S = 0.1
DOUBT_MARGIN = 0.025
# From rest, all doubts share that margin, until the joint has moved freely for FREE_STEPS. A doubt
# of over twice as many steps gets none of it.
# One that was faster than AT_REST is free at first, since a brisk start looks like a leap.
AT_REST, FREE_STEPS = 0.05, 5
HISTORY_STEPS = 64
# One that was at rest goes no further than this, even if no other command follows.
_OVERRUN = 0.04
_LEAST_IN_DOUBT_S, _LEAST_AT_STOP_S = 0.02, 0.15
# A joint that the daemon moves slows down over this time, and stops this near to its goal.
_APPROACH_S, ARRIVED = 0.05, 0.002


class JointState:
    """One joint, as the bridge sees it.

    Inversion mirrors the joint, position included. The kernels depend on position, so flipping only
    the velocity would turn their pull towards rest into a push away from it.

    position, velocity: as planned, one control step at a time. `travel` follows what is executed.
    measured_until: up to this time `position` is the prosthesis's own, and is not integrated.
    _drift: how far it has gone from rest while in doubt, since it last moved freely.
    bounded: whether `longest_s` can be finite.
    actual: where the prosthesis is, if it also reports a goal. `position` is then that goal, and
        is integrated between reports, or a burst of steps would all correct the same error.
    """

    def __init__(self, shaping: Shaping, rest: float) -> None:
        self.travel = Travel(0.0)
        self.reshape(shaping, rest)
        self.position = self.travel.position = self.rest
        self.velocity = 0.0
        self.actual: float | None = None
        self.measured_until = self._approached_at = -math.inf
        self._recent = deque([0.0] * HISTORY_STEPS, HISTORY_STEPS)
        self._restrained = self._measured = self._forgoes = False
        self._spare, self._drift, self._free_steps = math.inf, 0.0, 0

    def reshape(self, shaping: Shaping, rest: float, speed: float = 1.0) -> None:
        """speed: the wearer's factor on the gain."""
        self.shaping, self.inverted = shaping, shaping.invert
        self.travel.limit(shaping)
        # Plain attributes, because they are read at every step.
        self._shaped = shaping != Shaping() or speed != 1
        self.bounded = self._shaped
        self._dead_band = shaping.dead_band
        self._gain = speed * (-shaping.gain if shaping.invert else shaping.gain)
        self._max_speed = shaping.max_speed or math.inf
        self._max_acceleration = shaping.max_acceleration
        self._stops = shaping.min_position, shaping.max_position
        self.rest = self.reachable(rest)

    def mirrored(self, position: float) -> float:
        """The bridge's position as the model's, or the model's as the bridge's."""
        return 1 - position if self.inverted else position

    def reachable(self, position: float) -> float:
        """The bridge's position, within the end stops, that is nearest to one of the model's."""
        return min(max(self.mirrored(position), self._stops[0]), self._stops[1])

    def place(self, position: float, now: float) -> None:
        """Take it as known that the joint is here."""
        self.travel.advance(now)
        self.position = self.travel.position = position

    def measure(self, position: float, now: float, fresh_s: float) -> None:
        self.place(position, now)
        self.measured_until, self._measured = now + fresh_s, True

    def step(self, decoded: float, rate_hz: float, now: float, doubted: int = 0) -> None:
        """Plan one control step at the decoder's finite velocity.

        doubted: for how many steps, this one included, the signal has been in doubt.
        """
        velocity = decoded
        if self._shaped and (decoded or self.velocity):
            velocity = self._shape(decoded, rate_hz)
        self._spare, self.bounded = math.inf, self._shaped or doubted > 0
        allowed = self._restrain(velocity, rate_hz, doubted) if doubted else velocity
        if self._drift:
            self._free_steps = 0 if doubted or abs(velocity) < AT_REST else self._free_steps + 1
            self._drift *= self._free_steps < FREE_STEPS
        # Adding zero turns -0.0 into 0.0.
        self.velocity, self._restrained = allowed + 0.0, allowed != velocity
        self._recent.appendleft(allowed)
        if now >= self.measured_until:
            self._measured, self.actual = False, None
        elif self.actual is None:
            return
        if allowed:
            low, high = self._stops
            moved = self.position + allowed / rate_hz
            self.position = moved if low <= moved <= high else self._within_stops(moved)

    def _shape(self, decoded: float, rate_hz: float) -> float:
        speed = max(abs(decoded) - self._dead_band, 0.0)
        velocity = self._gain * math.copysign(speed, decoded)
        velocity = min(max(velocity, -self._max_speed), self._max_speed)
        low, high = self._stops
        room_down, room_up = max(self.position - low, 0.0), max(high - self.position, 0.0)
        if self._max_acceleration is None:
            down, up = room_down * rate_hz, room_up * rate_hz
        else:
            change = self._max_acceleration / rate_hz
            velocity = min(max(velocity, self.velocity - change), self.velocity + change)
            down = _braking_speed(room_down, change, rate_hz)
            up = _braking_speed(room_up, change, rate_hz)
        return min(max(velocity, -down), up)

    def _restrain(self, velocity: float, rate_hz: float, doubted: int) -> float:
        """Most doubts pass in a few steps, and within the margin they change nothing."""
        if doubted >= HISTORY_STEPS:
            return 0.0
        *since, before = islice(self._recent, doubted)
        if self._drift:
            before = 0.0
        usual, gone = before * min(doubted / rate_hz, CARRY_ON_S), sum(since) / rate_hz
        if at_rest := abs(before) < AT_REST:
            gone, self._forgoes = self._drift, doubted > 2 * FREE_STEPS
            if self._forgoes:
                self._spare = _OVERRUN - abs(gone)
                return 0.0
        elif doubted <= FREE_STEPS:
            return velocity
        up = max(max(usual, 0.0) + DOUBT_MARGIN - gone, 0.0) * rate_hz
        down = max(gone + DOUBT_MARGIN - min(usual, 0.0), 0.0) * rate_hz
        allowed = min(max(velocity, -down), up)
        if at_rest:
            self._drift += allowed / rate_hz
            self._spare = _OVERRUN - abs(self._drift)
        return allowed

    def _within_stops(self, position: float) -> float:
        """Only feedback or a reload can put the planned position outside."""
        low, high = self._stops
        if low <= position <= high:
            return position
        return min(max(position, min(low, self.position)), max(high, self.position))

    def follow(
        self, now: float, step_s: float, soonest_s: float, latest_s: float
    ) -> tuple[float, float]:
        """The velocity and position to publish for the step just planned.

        soonest_s, latest_s: when the next samples are expected.
        """
        travel = self.travel
        travel.advance(now)
        velocity = self.velocity
        if self._forgoes:
            # What was planned in so long a doubt is not made up for afterwards.
            self._forgoes = False
            if not self._measured:
                self.position = self._within_stops(travel.position)
        if self._shaped and not velocity and not self._restrained:
            velocity = self._left_to_stop() / (latest_s + _LEAST_AT_STOP_S)
        if not (velocity or travel.velocity) and -SLACK < self.position - travel.position < SLACK:
            return 0.0, self.position
        planned = self.position if now >= self.measured_until or self.actual is not None else None
        if (
            planned is not None
            and not -SLACK < planned - travel.position - velocity * soonest_s < SLACK
        ):
            velocity = travel.steer(velocity, planned, soonest_s, latest_s)
        if self._max_acceleration and not self._restrained:
            change = self._max_acceleration * step_s
            velocity = min(max(velocity, travel.velocity - change), travel.velocity + change)
        velocity = travel.brake(velocity, soonest_s, latest_s)
        off = self.position - travel.position - velocity * step_s
        if planned is None or -SLACK <= off <= SLACK:
            return velocity, self.position
        return velocity, self._within_stops(self.position - off + math.copysign(SLACK, off))

    def _left_to_stop(self) -> float:
        """How far the joint is from a stop of the user's that the plan has reached.

        Otherwise it would go that far only after the next fault, and tighten a grip.
        """
        (low, high), at = self._stops, self.travel.position
        if high - self.position < ARRIVED < high - at <= SLACK + ARRIVED and high < 1:
            return high - at
        if self.position - low < ARRIVED < at - low <= SLACK + ARRIVED and low > 0:
            return low - at
        return 0.0

    def longest_s(self, velocity: float) -> float:
        """How long a bridge may execute this command, should no other come."""
        ahead = max((self.travel.position - self.position) * math.copysign(1, velocity), 0.0)
        in_doubt_s = max((self._spare - ahead) / abs(velocity), _LEAST_IN_DOUBT_S)
        return min(max(self.travel.longest_s(velocity), _LEAST_AT_STOP_S), in_doubt_s)

    def coast(self, now: float) -> tuple[float, float]:
        """The velocity and position to publish between steps: as before, unless it is at a stop."""
        travel = self.travel
        travel.advance(now)
        arrived = now >= travel.arrives_at
        return 0.0 if arrived else travel.velocity, self._within_stops(travel.position)

    def approach(self, goal: float, speed: float, now: float) -> float:
        """The velocity to publish when the daemon itself moves the joint, whatever the gain."""
        travel, elapsed_s = self.travel, min(now - self._approached_at, _APPROACH_S)
        self.halt(now)
        self._approached_at, self._spare, ahead = now, math.inf, goal - self.position
        speed = min(speed, self._max_speed, abs(ahead) / _APPROACH_S)
        if self._max_acceleration:
            fastest = abs(travel.velocity) + self._max_acceleration * elapsed_s
            speed = min(speed, fastest, math.sqrt(self._max_acceleration * abs(ahead)))
        if abs(ahead) < ARRIVED:
            return 0.0
        return travel.brake(math.copysign(speed, ahead), _APPROACH_S, _APPROACH_S) + 0.0

    def halt(self, now: float) -> None:
        """Stop, and plan on from wherever the joint has got to."""
        self.travel.advance(now)
        if any(self._recent):
            self._recent.extend([0.0] * HISTORY_STEPS)
        self.velocity = 0.0
        if self._measured:
            self.travel.position = self.position
        else:
            self.position = self._within_stops(self.travel.position)


def _braking_speed(room: float, change: float, rate_hz: float) -> float:
    """The greatest speed from which, slowing by `change` each step, a joint stops within `room`.

    From a speed v with n whole changes in it, the joint travels ((n + 1) v − change n (n + 1) / 2)
    / rate.
    """
    n = math.floor((math.sqrt(1 + 8 * room * rate_hz / change) - 1) / 2)
    return room * rate_hz / (n + 1) + n * change / 2
