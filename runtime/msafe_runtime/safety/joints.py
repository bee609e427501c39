"""All of a hand's joints together: from the law's velocities to the commands that are sent."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from msafe_protocol.model import Model
from msafe_protocol.wire import JointStatus
from msafe_runtime.safety.pacing import Pacing
from msafe_runtime.safety.shaping import JointState
from msafe_runtime.settings import Settings

# Joint → velocity, and joint → position.
Pose: TypeAlias = tuple[dict[str, float], dict[str, float]]


class Course(NamedTuple):
    """A joint's last command, which a bridge executes for `ttl_s` more if the daemon dies."""

    position: float
    velocity: float
    ttl_s: float


class Joints(dict[str, JointState]):
    """By name, in the model's order.

    arrives_at: when the first of them reaches an end stop, if the last command runs that long.
    """

    arrives_at = math.inf

    def configure(self, model: Model, settings: Settings, speed: float) -> None:
        """Take the model's joints and their shaping. Those that were here stay where they are."""
        before = dict(self)
        self.clear()
        self.described = {}
        for index, joint in enumerate(model.joints):
            shaping = settings.shaping_of(joint.name)
            self[joint.name] = before.get(joint.name) or JointState(shaping, joint.rest)
            self[joint.name].reshape(shaping, joint.rest, speed)
            self.described[joint.name] = JointStatus(
                low=joint.high if shaping.invert else joint.low,
                high=joint.low if shaping.invert else joint.high,
                rest=self[joint.name].rest,
                sensors=list(model.sensors_of(index)),
                steered=model.control == "velocity" and joint.name not in model.follows_effort,
            )

    def for_law(self) -> list[float]:
        return [1 - j.position if j.inverted else j.position for j in self.values()]

    def follow(
        self, decoded: list[float], rate_hz: float, pacing: Pacing, now: float, doubted: int
    ) -> Pose:
        """One control step, steered to where a bridge that runs on the clock will be."""
        step_s, soonest_s, latest_s = 1 / rate_hz, pacing.bunched_s, pacing.usual_gap_s
        if soonest_s > latest_s:
            soonest_s, latest_s = latest_s, soonest_s
        velocity, position = {}, {}
        for index, (name, joint) in enumerate(self.items()):
            joint.step(decoded[index], rate_hz, now, doubted)
            velocity[name], position[name] = joint.follow(now, step_s, soonest_s, latest_s)
        return velocity, position

    def integrate(self, decoded: list[float], rate_hz: float, now: float, doubted: int) -> Pose:
        """One control step on a bench, where only the samples count time."""
        for joint, wanted in zip(self.values(), decoded, strict=True):
            joint.step(wanted, rate_hz, now, doubted)
            joint.place(joint.position, now)
        return {name: joint.velocity for name, joint in self.items()}, self.positions()

    def approach(self, goals: Mapping[str, tuple[float, float]], now: float) -> Pose:
        """goals: joint → its goal and its speed. The other joints keep still."""
        velocity, _ = self.halt(now)
        for name, (goal, speed) in goals.items():
            velocity[name] = self[name].approach(goal, speed, now)
        return velocity, self.positions()

    def coast(self, now: float) -> Pose:
        velocity, position = {}, {}
        for name, joint in self.items():
            velocity[name], position[name] = joint.coast(now)
        return velocity, position

    def halt(self, now: float) -> Pose:
        for joint in self.values():
            joint.halt(now)
        return dict.fromkeys(self, 0.0), self.positions()

    def command(self, velocity: dict[str, float], now: float, ttl_ms: int) -> int:
        """Note that these velocities are being sent. Gives how long a bridge may execute them."""
        for name, joint in self.items():
            if joint.bounded and (speed := velocity[name]):
                longest_ms = 1000 * joint.longest_s(speed)
                ttl_ms = round(longest_ms) if longest_ms < ttl_ms else ttl_ms
        self.arrives_at = math.inf
        for name, joint in self.items():
            speed, travel = velocity[name], joint.travel
            if speed or travel.arrives_at < math.inf:
                travel.command(speed, now, ttl_ms / 1000)
                if travel.arrives_at < self.arrives_at:
                    self.arrives_at = travel.arrives_at
        return ttl_ms

    @property
    def moving(self) -> bool:
        return any(joint.travel.velocity for joint in self.values())

    def positions(self) -> dict[str, float]:
        return {name: joint.position for name, joint in self.items()}

    def velocities(self) -> dict[str, float]:
        """The last command's, in the model's direction."""
        return {n: -j.travel.velocity if j.inverted else j.travel.velocity for n, j in self.items()}

    def courses(self, now: float) -> list[Course]:
        travels = [joint.travel for joint in self.values()]
        return [
            Course(t.at(now), t.velocity, max(t.until - now, 0.0) if t.velocity else 0.0)
            for t in travels
        ]
