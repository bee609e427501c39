"""The one way from samples to motion, which the daemon, `predict` and `Decoder` all take."""

from typing import NamedTuple

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.interface import build_law


class Motion(NamedTuple):
    """One entry per control step. velocity, position: (steps, joints), in ranges."""

    velocity: Floats
    position: Floats
    grasp: list[str | None]


class Pipeline:
    """A model's conditioner and law at one sample rate, and a hand that does as it is told.

    The daemon checks each step between the two, and moves the real hand itself.

    position: each joint's, in 0…1.
    """

    def __init__(self, model: Model, rate_hz: float) -> None:
        self.conditioner = Conditioner(
            model.conditioning, rate_hz, len(model.sensors), model.detail
        )
        self.law = build_law(model, self.conditioner.step_rate_hz)
        self.position = [joint.rest for joint in model.joints]

    def reset(self) -> None:
        """Forget all samples. The hand stays where it is."""
        self.conditioner.reset()
        self.law.reset()

    def run(self, samples: Floats) -> Motion:
        """(samples, sensors) → the motion in the control steps that these complete."""
        return self.move(self.conditioner.process(samples))

    def move(self, envelopes: Floats, measured: Floats | None = None) -> Motion:
        """Step the law and integrate its velocity.

        measured: (steps, joints), positions that stand in place of the integral; NaN for none.
        """
        law, rate_hz, position = self.law, self.conditioner.step_rate_hz, self.position
        shape = len(envelopes), len(position)
        velocities, positions, grasps = np.empty(shape), np.empty(shape), []
        known = np.full(shape, np.nan) if measured is None else measured
        for step, (envelope, given) in enumerate(zip(envelopes, known.tolist(), strict=True)):
            position = [z if z == z else own for z, own in zip(given, position, strict=True)]
            velocities[step] = velocity = law.step(envelope, position)
            positions[step] = position = [
                z if z == z else min(max(own + v / rate_hz, 0.0), 1.0)
                for z, own, v in zip(given, position, velocity, strict=True)
            ]
            grasps.append(law.grasp)
        self.position = position
        return Motion(velocities, positions, grasps)
