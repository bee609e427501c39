"""Which shape the Ability Hand is in, and how it gets into another. It needs no port or clock."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from msafe_runtime.bridges.ability_shapes import FINGERS, ROTATOR, THUMB, TRAVEL, Clearance, Shape
from msafe_runtime.bridges.motor import ARRIVED_DEG, Motor

# The hand is taken to be empty when it is this open, or has opened by this much to `_REOPENED`.
_OPEN, _REOPENED = 0.1, 0.3
# The law stops choosing a little before this, and its last choice must still be taken.
_COMMITTED = 0.4
_SAME_SHAPE_DEG = 10.0


class Grasping:
    """The joint `grip` of a model with grasps. Its closure is 0 when open, and 1 when closed.

    likely: names to try first for the shape that the hand is found in.
    name: of the present shape; None if the hand was found in none, and all its digits close.
    formed: the same, once the hand has been put in that shape and not merely found in it.
    closure: as commanded during a change of shape; None when the shape's motors follow the joint.
    """

    def __init__(
        self,
        motors: Sequence[Motor],
        shapes: Mapping[str, Shape],
        clearance: Clearance,
        likely: Sequence[str],
    ) -> None:
        self._motors, self._shapes = motors, shapes
        self._thumb_clear = clearance.thumb(TRAVEL[ROTATOR]) - ARRIVED_DEG
        fitting = [name for name, shape in shapes.items() if self._could_be(shape)]
        self.name = next(
            (name for name in likely if name in fitting),
            min(fitting, key=lambda name: self._distance(shapes[name]), default=None),
        )
        turn = motors[ROTATOR].angle
        unknown = Shape((0, 0, 0, 0, 0, turn), (*TRAVEL[:ROTATOR], turn))
        self._adopt(shapes[self.name] if self.name else unknown)
        self.closure: float | None = None
        self.formed: str | None = None
        self._next: str | None = None
        self._named: str | None = likely[-1]
        self._empty, self._most_closed = False, 0.0

    def _adopt(self, shape: Shape) -> None:
        self.shape, self.closing = shape, shape.closing

    def _could_be(self, shape: Shape) -> bool:
        """A finger on an object may be anywhere on its way, but no motor is off its way."""
        return all(
            opened - _SAME_SHAPE_DEG <= motor.angle <= closed + _SAME_SHAPE_DEG
            for motor, opened, closed in zip(self._motors, *shape, strict=True)
        )

    def _distance(self, shape: Shape) -> float:
        angles = [motor.angle for motor in self._motors]
        pose = shape.at(_closure(shape, angles))
        return sum(abs(angle - wanted) for angle, wanted in zip(angles, pose, strict=True))

    def hold(self, grasp: str | None) -> None:
        """After the hold the change of shape goes on, but the hand closes no further by itself."""
        self._named = grasp
        if self.closure is not None:
            targets = [motor.target for motor in self._motors]
            self.closure = min(self.closure, _closure(self.shape, targets))

    def advance(self, grasp: str | None, speed: float, step_s: float) -> list[float] | None:
        """The next targets during a change of shape, and otherwise None."""
        motors, closure = self._motors, self.closure
        if closure is None:
            closure = _closure(self.shape, [motor.target for motor in motors])
        pressing = any(motors[k].pressing for k in self.closing)
        self._judge_emptiness(closure, pressing)
        # A name that came with a restart, or while the hand was full, waits for the next closing.
        asked, self._named = speed > 0 or grasp != self._named, grasp
        if pressing or grasp in (None, self.formed):
            self._next = None
        elif self._empty and asked:
            self._next = grasp
        if self._next is None and self.closure is None:
            return None
        self.closure = closure = min(max(closure + speed * step_s, 0.0), 1.0)
        if self._next:
            # Fingers that have only just met an object fall behind their targets.
            if any(motors[k].target - motors[k].angle > ARRIVED_DEG for k in self.closing):
                return [motor.target for motor in motors]
            self.name = self.formed = self._next
            self._adopt(self._shapes[self._next])
            self._next = None
        return self._reshape(self.shape.at(closure), step_s)

    def _judge_emptiness(self, closure: float, pressing: bool) -> None:
        if pressing or closure > _COMMITTED:
            self._empty = False
        elif closure <= max(_OPEN, min(_REOPENED, self._most_closed - _OPEN)):
            self._empty = True
        self._most_closed = 0.0 if self._empty else max(self._most_closed, closure)

    def _reshape(self, pose: list[float], step_s: float) -> list[float]:
        """The thumb gets clear, then it turns and the fingers that stay are placed, then it closes.

        A motor may open at any stage.
        """
        motors, thumb = self._motors, self._motors[THUMB]
        staying = [k for k in (*FINGERS, ROTATOR) if k not in self.closing]
        if all(motors[k].blocked or _is_at(motors[k], pose[k]) for k in staying):
            targets = [motor.aim(at, step_s) for motor, at in zip(motors, pose, strict=True)]
            if all(motor.blocked or targets[k] == pose[k] for k, motor in enumerate(motors)):
                self.closure = None
            return targets
        for k in self.closing:
            pose[k] = min(pose[k], motors[k].target)
        pose[THUMB] = min(pose[THUMB], thumb.target, self._thumb_clear)
        if thumb.angle > self._thumb_clear + ARRIVED_DEG and not thumb.blocked:
            pose[ROTATOR] = motors[ROTATOR].target
        return [motor.aim(at, step_s) for motor, at in zip(motors, pose, strict=True)]


def _is_at(motor: Motor, angle: float) -> bool:
    return motor.target == angle and motor.arrived


def _closure(shape: Shape, angles: Sequence[float]) -> float:
    shares = (
        (angles[k] - shape.open[k]) / (shape.closed[k] - shape.open[k]) for k in shape.closing
    )
    return fmean(min(max(share, 0.0), 1.0) for share in shares)
