"""What a decoder must offer to be scored, and a model as such a decoder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.position import PositionLaw
from msafe_runtime.law.window import RAMP_S
from msafe_trainer.signals.envelope import Signals, smoothed


class Run(NamedTuple):
    """An unsmoothed envelope of all the signals' channels, and hands as `follow` takes them."""

    envelope: Floats
    starts: Sequence[Floats]
    given: Sequence[Floats]


class OfflineDecoder:
    @property
    def warm_up_s(self) -> float:
        raise NotImplementedError

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The response and the position, each (hands, rows, joints)."""
        raise NotImplementedError

    def run_all(self, runs: Sequence[Run]) -> list[tuple[Floats, Floats]]:
        """Runs with equally many hands."""
        return [self.run(*run) for run in runs]


@dataclass(frozen=True)
class ModelDecoder(OfflineDecoder):
    """A model, run by the daemon's own decoder. lost: a sensor to do without."""

    model: PositionModel
    signals: Signals
    lost: int | None = None

    @property
    def warm_up_s(self) -> float:
        return self.model.window_s + RAMP_S

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        model, rate_hz = self.model, self.signals.rate_hz
        own = envelope[:, [self.signals.channels.index(label) for label in model.labels]]
        own = smoothed(own, model.conditioning.smooth_hz, rate_hz)
        response, _, position = follow(model, rate_hz, own, starts, given, self.lost)
        return response, position


def follow(
    model: PositionModel,
    step_rate_hz: float,
    envelope: Floats,
    starts: Sequence[Floats],
    given: Sequence[Floats],
    lost: int | None = None,
) -> Floats:
    """Run position control over one trial's envelope, for several hands at once.

    Each hand starts at its `starts` (joints,), and takes its position from its `given` (rows,
    joints) where that is not NaN. Returns the response, the velocity and the position after each
    step, in ranges: (3, hands, rows, joints).
    """
    decoder, joints = PositionLaw(model, step_rate_hz), len(model.joints)
    decoder.lose(lost)
    second_order = model.response == "acceleration"
    positions = np.ravel(starts).clip(0, 1).tolist()
    velocities = [0.0] * len(positions)
    output = np.empty((len(envelope), len(positions), 3))
    for row, known in enumerate(np.hstack(given).tolist()):
        decoder.push(envelope[row])
        results = []
        for index, measured in enumerate(known):
            free = measured != measured
            z = positions[index] if free else measured
            if second_order:
                response = decoder.response(index % joints, z) if decoder.ready else 0.0
                velocity = velocities[index] + response / step_rate_hz
                velocity = min(
                    max(velocity, -max(z, 0) * step_rate_hz), max(1 - z, 0) * step_rate_hz
                )
            else:
                response = velocity = decoder.velocity(index % joints, z)
            if free:
                z = min(max(z + velocity / step_rate_hz, 0.0), 1.0)
            positions[index], velocities[index] = z, velocity
            results.append((response, velocity, z))
        output[row] = results
    return output.reshape(len(envelope), len(starts), joints, 3).transpose(3, 1, 0, 2)
