"""A joint pulled by a flexor and an extensor, in a reduced Hill model.

Position runs from 0 (extended) to 1 (flexed). Force is in units of the passive stiffness, so a
force of 0.1 holds the joint about a tenth of its range from rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats

ACTIVATION_S = 0.015
DEACTIVATION_S = 0.05
TWITCH_S = 0.03
STRENGTH = 2.0
STIFFENING = 1.0
FORCE_LENGTH = 0.4
FORCE_VELOCITY_S = 0.15
CO_CONTRACTION = 0.08
# The part of the limb's range that a wearer takes a drawn joint's range to mean.
_COMFORTABLE = (0.06, 0.94)


@dataclass(frozen=True)
class Joint:
    name: str
    low_deg: float
    high_deg: float
    rest: float
    damping_s: float
    inertia_s2: float

    def degrees(self, position: Floats) -> Floats:
        return self.low_deg + position * (self.high_deg - self.low_deg)


JOINTS = (
    Joint("finger", 0.0, 90.0, rest=0.4, damping_s=0.30, inertia_s2=0.003),
    Joint("wrist", -60.0, 60.0, rest=0.5, damping_s=0.35, inertia_s2=0.008),
)
# A wearer who is cued with more joints than those two has these as well.
ALL_JOINTS = JOINTS + tuple(
    Joint(f"spare {number}", 0.0, 90.0, rest=0.5, damping_s=0.30, inertia_s2=0.003)
    for number in range(1, 5)
)


def limb_joints(names: Sequence[str]) -> list[int]:
    """Which of the simulated arm's joints plays each named joint."""
    own = [joint.name for joint in ALL_JOINTS]
    if len(names) > len(own):
        raise MsafeError(
            f"the simulated wearer has {len(own)} joints, not {len(names)}. "
            "Use fewer joints, or a real wearer"
        )
    free = (k for k, name in enumerate(own) if name not in names)
    return [own.index(name) if name in own else next(free) for name in names]


def effort_for(position: ArrayLike, velocity: ArrayLike = 0.0) -> Floats:
    """The signed effort, -1…1, with which a practised wearer makes a movement.

    position: (..., joints), 0…1. velocity: the same shape, in ranges per second.
    It leaves out inertia and muscle dynamics, so the joint follows about 0.1 s behind.
    """
    joints = ALL_JOINTS[: np.shape(position)[-1]]
    stretch = np.asarray(position, dtype=float) - [joint.rest for joint in joints]
    damping_s = np.array([joint.damping_s for joint in joints])
    force = stretch + STIFFENING * stretch**3 + damping_s * np.asarray(velocity, dtype=float)
    shortening = FORCE_LENGTH * stretch * np.sign(force)
    available = STRENGTH * (1 - shortening - CO_CONTRACTION * (1 + shortening))
    return np.asarray(np.clip(force / available, -1.0, 1.0))


def effort_to_copy(stretch: Floats, speed: Floats, drawn_rests: Floats) -> Floats:
    """The effort for drawn joints that are stretched so far from their rests, at that speed.

    stretch, speed: (..., all joints), in drawn ranges. drawn_rests: (all joints,).
    """
    rests, upward = np.array([joint.rest for joint in ALL_JOINTS]), stretch > 0
    room = np.abs(np.where(upward, _COMFORTABLE[1], _COMFORTABLE[0]) - rests)
    scale = room / np.maximum(np.abs(upward - drawn_rests), 0.2)
    return effort_for(rests + scale * stretch, scale * speed)


class Mechanics:
    """One joint's state, advanced in ticks of a few milliseconds."""

    def __init__(self, joint: Joint, tick_s: float) -> None:
        self._joint = joint
        self._tick_s = tick_s
        self._state = (joint.rest, 0.0, 0.0, 0.0, 0.0, 0.0)

    def advance(self, excitation: Floats) -> Floats:
        """(ticks, 2) flexor and extensor excitation → (ticks,) position at each tick's end."""
        joint, tick_s = self._joint, self._tick_s
        rise, fall, twitch = (
            -np.expm1(-tick_s / np.array([ACTIVATION_S, DEACTIVATION_S, TWITCH_S]))
        ).tolist()
        mass = joint.inertia_s2 / tick_s
        position, velocity, flexor, extensor, flexing, extending = self._state
        positions = []
        for to_flexor, to_extensor in excitation.tolist():
            flexor += (to_flexor - flexor) * (rise if to_flexor > flexor else fall)
            extensor += (to_extensor - extensor) * (rise if to_extensor > extensor else fall)
            flexing += (flexor - flexing) * twitch
            extending += (extensor - extending) * twitch

            stretch = position - joint.rest
            pull = flexing - extending - FORCE_LENGTH * stretch * (flexing + extending)
            force = STRENGTH * pull - stretch - STIFFENING * stretch**3
            # Implicit in the damping, which is too stiff for an explicit step.
            damping_s = joint.damping_s + FORCE_VELOCITY_S * (flexing + extending)
            velocity = (mass * velocity + force) / (mass + damping_s)
            position += velocity * tick_s
            if not 0.0 <= position <= 1.0:
                position, velocity = min(max(position, 0.0), 1.0), 0.0
            positions.append(position)
        self._state = (position, velocity, flexor, extensor, flexing, extending)
        return np.array(positions)
