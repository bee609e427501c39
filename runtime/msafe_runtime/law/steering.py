"""From which gesture and how hard, to each joint's velocity. In doubt, nothing moves."""

import math
from collections.abc import Mapping, Sequence

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pattern import EASE_S, RECOVER_S

# A movement's probability is smoothed over SMOOTH_S. Its gate opens between these two values.
SMOOTH_S = 0.04
DOUBTFUL, CERTAIN = 0.7, 0.95
# Its engagement rises toward the gate over RISE_S, and falls with it at once.
RISE_S = 0.15
# Ranges a second at an effort of 1, and the power of the effort.
FULL_SPEED, EXPONENT = 0.8, 1.4
# A grip that was last closed needs this much evidence to open, which fades over GUARD_FADE_S. That
# holds until it has nearly opened by RELEASED. Beyond rest, waiting counts as slow closing.
GUARD_S, GUARD_FADE_S, RELEASED, WAITING_PER_S = 0.3, 0.3, 0.05, 0.005
# A joint that follows the effort does so slowly within BAND of its pose, and quickly beyond it.
SLOW_PER_S, QUICK_PER_S, BAND = 0.6, 4.0, 0.15
# It returns to rest once its movement has been unlikely for RETURN_AFTER_S.
UNLIKELY, RETURN_AFTER_S, RETURN_PER_S = 0.3, 0.2, 4.0
# The grasp is voted on while the grip is more open than this. Votes fade over VOTE_S.
OPEN, VOTE_S = 0.28, 0.5


class _Movement:
    """sources: for each gesture that makes it, its number and that of its kernel."""

    __slots__ = (
        "direction",
        "engagement",
        "follows",
        "joint",
        "probability",
        "sources",
        "speed",
        "threshold",
        "unlikely_s",
    )

    def __init__(self, model: VelocityModel, index: int) -> None:
        own = model.taught[index]
        self.joint = [joint.name for joint in model.joints].index(own.joint)
        self.direction, self.follows = own.direction, own.joint in model.follows_effort
        kernels = [(g + 1, k) for g, each in enumerate(model.gestures) for k in each.movements]
        self.sources = [(g, kernel) for kernel, (g, k) in enumerate(kernels) if k == index]
        self.speed, self.threshold = 1.0, own.threshold
        self.reset()

    def reset(self) -> None:
        self.probability = self.engagement = self.unlikely_s = 0.0


class Steering:
    """grasp: the present one, or None if the model has none."""

    def __init__(self, model: VelocityModel, step_rate_hz: float) -> None:
        self._model, self._step_s = model, 1 / step_rate_hz
        self._movements = [_Movement(model, index) for index in range(len(model.taught))]
        self._joints = [(joint.rest, joint.max_speed) for joint in model.joints]
        self._share = -math.expm1(-self._step_s / SMOOTH_S)
        named = dict(zip(model.movements, self._movements, strict=True))
        self._opening = named[f"{model.grip}-"] if model.grip else None
        self._grasps = [(g + 1, each.grasp) for g, each in enumerate(model.gestures) if each.grasp]
        self.grasp = next(iter(model.grasps), None)
        # How far the grip must still open to count as released; None until its position is known.
        self._held: float | None = None
        self.reset()

    def reset(self) -> None:
        for movement in self._movements:
            movement.reset()
        self._trust, self._opening_s = 1.0, 0.0
        self._votes = dict.fromkeys(self._model.grasps, 0.0)

    def set_grasp(self, name: str | None) -> None:
        if name not in (self._model.grasps or (None,)):
            raise ValueError(f"the model has no grasp {name!r}")
        self.grasp = name

    def tune(self, tunings: Mapping[str, Tuning]) -> None:
        if unknown := tunings.keys() - self._model.movements:
            raise ValueError(f"the model has no movement {min(unknown)!r}")
        for taught, movement in zip(self._model.taught, self._movements, strict=True):
            speed, threshold, enabled = tunings.get(taught.name, Tuning())
            movement.speed = speed * enabled
            movement.threshold = taught.threshold if threshold is None else threshold

    def step(
        self,
        logits: list[float],
        efforts: list[float],
        unfamiliar: bool,
        position: Sequence[float] | Floats,
    ) -> list[float]:
        """logits: of rest and each gesture. efforts: from each gesture's kernels in turn."""
        step_s, largest = self._step_s, max(logits)
        odds = [math.exp(logit - largest) for logit in logits]
        total = sum(odds)
        trust = self._trust + (-step_s / EASE_S if unfamiliar else step_s / RECOVER_S)
        self._trust = trust = 0.0 if trust < 0 else 1.0 if trust > 1 else trust
        velocity = [0.0] * len(self._joints)
        for movement in self._movements:
            own = effort = 0.0
            for gesture, kernel in movement.sources:
                own += odds[gesture]
                effort += odds[gesture] * efforts[kernel]
            movement.probability += self._share * (own / total - movement.probability)
            if movement.probability <= DOUBTFUL:
                movement.engagement = 0.0
                if movement.follows:
                    velocity[movement.joint] = self._relax(movement, position[movement.joint])
                continue
            gate = min((movement.probability - DOUBTFUL) / (CERTAIN - DOUBTFUL), 1.0) * trust
            movement.engagement = min(movement.engagement + gate * step_s / RISE_S, gate)
            effort = effort / own if own else 0.0
            if movement.follows:
                velocity[movement.joint] = self._follow(movement, effort, position[movement.joint])
            elif effort > movement.threshold:
                speed = FULL_SPEED * (effort - movement.threshold) ** EXPONENT
                velocity[movement.joint] += (
                    movement.direction * movement.engagement * speed * movement.speed
                )
        if self._opening:
            joint = self._opening.joint
            if self._grasps:
                self._choose(odds, total, velocity[joint], position[joint])
            velocity[joint] = self._guard(self._opening, velocity[joint], position[joint])
        for joint, wanted in enumerate(velocity):
            if wanted:
                z, most = min(max(float(position[joint]), 0.0), 1.0), self._joints[joint][1]
                velocity[joint] = min(max(wanted, -most, -z / step_s), most, (1 - z) / step_s) + 0.0
        return velocity

    def _follow(self, movement: _Movement, effort: float, z: float) -> float:
        rest, movement.unlikely_s = self._joints[movement.joint][0], 0.0
        pull = min(effort, 1.1) if effort > movement.threshold and movement.speed else 0.0
        distance = rest + pull * (max(movement.direction, 0) - rest) - float(z)
        beyond = distance - min(max(distance, -BAND), BAND)
        speed = movement.speed or 1.0
        return speed * movement.engagement * (SLOW_PER_S * distance + QUICK_PER_S * beyond)

    def _relax(self, movement: _Movement, z: float) -> float:
        if movement.probability >= UNLIKELY:
            movement.unlikely_s = 0.0
            return 0.0
        movement.unlikely_s += self._step_s
        distance = self._joints[movement.joint][0] - float(z)
        if movement.unlikely_s < RETURN_AFTER_S or abs(distance) < 0.002:
            return 0.0
        return RETURN_PER_S * distance * self._trust

    def _guard(self, opening: _Movement, velocity: float, z: float) -> float:
        """Keep a closed grip from opening on a passing likeness."""
        step_s, beyond = self._step_s, z - self._joints[opening.joint][0]
        if self._held is None:
            self._held = RELEASED if abs(beyond) > 0.01 else 0.0
        if velocity >= 0:
            self._opening_s *= 1 - min(step_s / GUARD_FADE_S, 1.0)
            closing = velocity + WAITING_PER_S if beyond > 0.01 else velocity
            self._held = min(self._held + closing * step_s, RELEASED)
            return velocity
        self._opening_s += opening.engagement * step_s
        if self._held > RELEASED / 5 and self._opening_s < GUARD_S:
            return 0.0
        self._held = max(self._held + velocity * step_s, 0.0)
        return velocity

    def _choose(self, odds: list[float], total: float, velocity: float, z: float) -> None:
        votes, keep = self._votes, 1 - min(self._step_s / VOTE_S, 1.0)
        for name in votes:
            votes[name] *= keep
        if z >= OPEN or velocity <= 0:
            return
        for gesture, name in self._grasps:
            votes[name] += velocity * odds[gesture] / total
        self.grasp = max(votes, key=votes.__getitem__)
