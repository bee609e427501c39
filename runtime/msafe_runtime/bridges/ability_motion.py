"""Orders → the Ability Hand's six targets, and its replies → feedback. It needs no port."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msafe_protocol.wire import HandStatus
from msafe_runtime.bridges.ability_frames import MOTORS, Reply
from msafe_runtime.bridges.ability_grasps import Grasping
from msafe_runtime.bridges.ability_shapes import ROTATOR, Clearance, Shape
from msafe_runtime.bridges.ability_state import Grip
from msafe_runtime.bridges.motor import Motor
from msafe_runtime.bridges.rules import GRIP, Order

# A finger that has opened no further than this since an earlier bridge is still on its object.
_UNMOVED_DEG = 3.0


class Drive(NamedTuple):
    """low, high: the motor's degrees at the joint's positions 0 and 1."""

    joint: str
    low: float
    high: float


def _grasp_of(order: Order) -> str | None:
    return order.grasp.lower() if order.grasp and GRIP in order.velocity else None


class Motion:
    """drives: motor → its joint. With grasps, the shape takes their place.

    grip: what an earlier bridge was holding.
    """

    def __init__(
        self,
        angles: Sequence[float],
        drives: Mapping[int, Drive],
        lead: float,
        shapes: Mapping[str, Shape],
        clearance: Clearance,
        grip: Grip | None = None,
    ) -> None:
        self.motors = [Motor(angle, lead, k == ROTATOR) for k, angle in enumerate(angles)]
        self._drives, self._shapes, self._clearance = drives, shapes, clearance
        self._grasping: Grasping | None = None
        self._shape: Shape | None = None
        self._earlier_grasp = grip.grasp if grip else None
        targets = self.targets
        pressing = {MOTORS.index(name): push for name, push in grip.motors.items()} if grip else {}
        for k, push in pressing.items():
            if push.angle - _UNMOVED_DEG <= angles[k] < push.target:
                self.motors[k].resume(push.target, push.goal)
        resumed = self.targets
        clearance.restrain(targets, resumed, angles)
        self._take(resumed)

    @property
    def targets(self) -> list[float]:
        return [motor.target for motor in self.motors]

    def measure(self, reply: Reply, now: float, after_gap: bool) -> None:
        for motor, angle, current_a, limited in zip(self.motors, *reply, strict=True):
            if after_gap:
                motor.find(angle)
            motor.measure(angle, current_a, limited, now)

    def hold(self, order: Order, now: float) -> None:
        for motor in self.motors:
            motor.hold()
        if self._grasping:
            self._grasping.hold(_grasp_of(order))
        self.motors[ROTATOR].back_off(now)

    def advance(self, order: Order, now: float) -> None:
        grasp = _grasp_of(order)
        if grasp and not self._grasping:
            likely = [name for name in (self._earlier_grasp, grasp) if name]
            self._grasping = Grasping(self.motors, self._shapes, self._clearance, likely)
        targets = None
        if grasping := self._grasping:
            if not order.hold:
                targets = grasping.advance(grasp, order.velocity[GRIP], order.step_s)
            if (shape := grasping.shape) is not self._shape:
                drives = {k: Drive(GRIP, shape.open[k], shape.closed[k]) for k in shape.closing}
                self._shape, self._drives = shape, drives
        if order.hold:
            return self.hold(order, now)
        targets = targets or self._follow(order)
        self._clearance.restrain(self.targets, targets, [motor.angle for motor in self.motors])
        self._take(targets)
        return self.motors[ROTATOR].back_off(now)

    def _follow(self, order: Order) -> list[float]:
        targets, step_s = self.targets, order.step_s
        for k, (joint, low, high) in self._drives.items():
            motor = self.motors[k]
            follow = motor.follow_pose if joint in order.position_control else motor.follow_speed
            step = order.velocity[joint] * (high - low) * step_s
            targets[k] = follow(step, (low, high), step_s, order.doubt)
        if self._grasping and self._grasping.formed:
            # The rotator returns to its place in the shape once whatever pushed it has gone.
            targets[ROTATOR] = self.motors[ROTATOR].aim(self._grasping.shape.open[ROTATOR], step_s)
        return targets

    def _take(self, targets: Sequence[float]) -> None:
        for motor, target in zip(self.motors, targets, strict=True):
            motor.target = target

    def _by_joint(self, angles: Sequence[float]) -> dict[str, float]:
        """Each joint is at the mean of its motors, so one blocked finger does not stop the rest."""
        shares: dict[str, list[float]] = {}
        for k, (joint, low, high) in self._drives.items():
            share = (angles[k] - low) / (high - low)
            shares.setdefault(joint, []).append(0.0 if share < 0 else 1.0 if share > 1 else share)
        return {joint: sum(each) / len(each) for joint, each in shares.items()}

    def positions(self) -> dict[str, float]:
        positions = self._by_joint([motor.angle for motor in self.motors])
        if self._grasping and self._grasping.closure is not None:
            # Fingers on their way out of the last shape have not closed this one.
            positions[GRIP] = min(positions[GRIP], self._grasping.closure)
        return positions

    def goals(self) -> dict[str, float]:
        if self._grasping and self._grasping.closure is not None:
            return {GRIP: self._grasping.closure}
        return self._by_joint([motor.goal for motor in self.motors])

    @property
    def grasp(self) -> str | None:
        return self._grasping.name if self._grasping else self._earlier_grasp

    def status(self) -> HandStatus:
        motors = dict(zip(MOTORS, self.motors, strict=True))
        holding = (drive.joint for k, drive in self._drives.items() if self.motors[k].pressing)
        return HandStatus(
            holding=list(dict.fromkeys(holding)),
            stalled=[name for name, motor in motors.items() if motor.blocked],
            limited=[name for name, motor in motors.items() if motor.limited],
            hot=[name for name, motor in motors.items() if motor.hot],
            current_a={name: round(motor.current_a, 3) for name, motor in motors.items()},
            grasp=self.grasp,
        )
