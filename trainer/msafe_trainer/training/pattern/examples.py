"""What the network learns from: amplitudes beside poses, varied as wear would vary them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.window import compress
from msafe_trainer.judging.batch_decoder import followed, step_numbers
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.kernels.features import Features

AMPLITUDE_S = (0.04, 0.12, 0.35)
FLOOR = 0.02
# Standard deviations of the logarithm of each electrode's gain, and of a gain common to all.
OWN_GAIN, COMMON_GAIN = 0.12, 0.15
# This share of the rows gets another effort, from none to _MOST_EFFORT, pose and all. A calibration
# at one effort then still teaches that half the effort is half the movement.
GRADED, _MOST_EFFORT = 0.25, 1.4
# This share becomes the first moments of a contraction that starts at once. Recorded ones build up
# slowly, and the network would learn to wait for its slowest input.
SUDDEN = 0.1
_SUDDEN_S, _POSE_S, _SPEED_RISE_S, _SPEED_FALL_S = 0.5, 0.12, 0.04, 0.25

Singles = np.typing.NDArray[np.float32]


def amplitudes_of(signals: Signals, scales: Floats) -> Floats:
    """(control steps, constants, channels) as the pattern stage follows them, less the floor."""
    scaled, steps = compress(signals.envelope, scales, 1), step_numbers(np.diff(signals.bounds))
    return followed(scaled, AMPLITUDE_S, signals.rate_hz, steps)


@dataclass(frozen=True)
class Examples:
    """amplitudes: (rows, constants, channels). quiet: (channels,) the amplitudes at rest.

    targets: (rows, 2 · joints), each pose as a distance from rest, and then each speed.
    blocks: (rows,) the block that each row lies in; a block's rows are neighbours, in time order.
    """

    amplitudes: Singles
    quiet: Singles
    targets: Singles
    blocks: Ints

    @classmethod
    def of(cls, features: Features, amplitudes: Floats, rests: Floats) -> "Examples":
        signals, (blocks, row) = features.signals, features.valid.T.nonzero()
        rows = features.rows[row, blocks]
        targets = np.hstack([signals.position[rows] - rests, signals.velocity[rows]])
        quiet = np.quantile(amplitudes[rows, -1], 0.05, axis=0)
        own = amplitudes[rows].astype(np.float32)
        return cls(own, quiet.astype(np.float32), targets.astype(np.float32), blocks)

    @cached_property
    def likeness(self) -> Floats:
        """(channels, channels) correlations of the slowest amplitudes."""
        slow = self.amplitudes[:, -1] - self.amplitudes[:, -1].mean(axis=0, dtype=float)
        slow /= np.maximum(np.linalg.norm(slow, axis=0), 1e-30)
        return np.asarray(slow.T @ slow)

    def rows_of(self, blocks: Sequence[int]) -> Ints:
        return np.flatnonzero(np.isin(self.blocks, blocks))

    def logs(self, rows: Ints, channels: Sequence[int]) -> Singles:
        return np.asarray(np.log(self.amplitudes[rows][..., channels] + np.float32(FLOOR)))

    def varied(
        self, rows: Ints, channels: Sequence[int], random: np.random.Generator, own_gain: float
    ) -> tuple[Singles, Singles]:
        """Log amplitudes and targets of those rows, with random gains, efforts and onsets."""
        quiet, count = self.quiet[list(channels)], len(rows)
        amplitudes = self.amplitudes[..., channels].take(rows, axis=0)
        targets = self.targets.take(rows, axis=0)
        some = np.flatnonzero(random.random(count) < GRADED)
        effort = _MOST_EFFORT * random.random((len(some), 1), np.float32)
        # A muscle's power adds to that of the noise.
        share = effort[..., None] ** 2
        amplitudes[some] = np.sqrt(
            np.maximum(1 - share, 0) * quiet**2 + share * amplitudes[some] ** 2
        )
        targets[some] *= effort

        some = np.flatnonzero(random.random(count) < SUDDEN)
        since_s = _SUDDEN_S * random.random((len(some), 1), np.float32) ** 2
        risen = -np.expm1(-since_s / AMPLITUDE_S)[..., None]
        amplitudes[some] = quiet + risen * (amplitudes[some, -1:] - quiet)
        poses = targets[some, : targets.shape[1] // 2]
        speed = (
            -np.expm1(-since_s / _SPEED_RISE_S) * np.exp(-since_s / _SPEED_FALL_S) / _SPEED_FALL_S
        )
        targets[some] = np.hstack([poses * -np.expm1(-since_s / _POSE_S), poses * speed])

        gains = own_gain * random.standard_normal((count, 1, len(quiet)), np.float32)
        gains += COMMON_GAIN * random.standard_normal((count, 1, 1), np.float32)
        amplitudes *= np.exp(gains, out=gains)
        amplitudes += np.float32(FLOOR)
        return np.log(amplitudes, out=amplitudes), targets
