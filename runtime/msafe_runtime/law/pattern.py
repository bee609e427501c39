"""The pattern stage: all sensors' amplitudes → each joint's pose and speed.

Neighbouring movements share muscles. What tells them apart is the pattern across electrodes, which
no sum of per-sensor kernels can express.
"""

from collections.abc import Sequence

import numpy as np

from msafe_protocol.pattern import Matrix, Pattern
from msafe_runtime.arrays import Floats

# Familiarity is judged on every n-th step. Trust runs out over EASE_S, and returns over RECOVER_S.
JUDGE_EVERY = 4
EASE_S = 0.5
RECOVER_S = 0.25
# Recalibration is advised when more than this share of the steps is unfamiliar.
ADVISE_SHARE = 0.15
# A change common to all sensors is mostly a change of effort, so this share of it is forgiven.
FORGIVEN = 0.9


def unpacked(matrix: Matrix) -> Floats:
    return np.frombuffer(matrix.values, "<f4").reshape(matrix.rows, -1).astype(np.float64)


def pole_shares(time_constants_s: Sequence[float], step_rate_hz: float) -> Floats:
    """How far each one-pole filter moves toward its input in one step."""
    return np.asarray(-np.expm1(-1 / (np.array(time_constants_s) * step_rate_hz)))


def centre_distance(logs: Floats, centres: Floats, kept: Floats) -> Floats:
    """The mean square distance to the nearest centre: (..., sensors) → (...).

    kept: (sensors,), 1 for a sensor that counts and 0 for one that is lost.
    """
    shares = kept / max(kept.sum(), 1.0)
    offsets = logs[..., None, :] - centres
    return np.asarray(((offsets**2) @ shares - FORGIVEN * (offsets @ shares) ** 2).min(axis=-1))


class Poles:
    """One-pole filters of one input. Each starts as the running mean, to settle at once."""

    def __init__(self, time_constants_s: Sequence[float], step_rate_hz: float, width: int) -> None:
        shares = pole_shares(time_constants_s, step_rate_hz)
        self._shares, self._settled = np.repeat(shares[:, None], width, axis=1), 1 / shares.min()
        self.state = np.zeros_like(self._shares)

    def follow(self, value: Floats, steps: int) -> Floats:
        change = value - self.state
        change *= self._shares if steps > self._settled else np.maximum(self._shares, 1 / steps)
        self.state += change
        return self.state


class Network:
    """ReLU layers as a model holds them. Fill `inputs`, all but its last 1, and call `outputs`."""

    def __init__(self, layers: Sequence[Matrix]) -> None:
        # Each hidden layer passes on a constant 1, which carries the next layer's bias.
        *hidden, self._last = (unpacked(layer).T.copy() for layer in layers)
        self._hidden = [np.vstack([layer, np.eye(layer.shape[1])[-1]]) for layer in hidden]
        self.inputs = np.ones(layers[0].rows)

    def outputs(self) -> Floats:
        values = self.inputs
        for layer in self._hidden:
            values = np.maximum(layer.dot(values), 0.0)
        return np.asarray(self._last.dot(values))


class PatternStage:
    """unfamiliar: whether the EMG is unlike the calibration. trust: 1, easing to 0 while it is."""

    def __init__(self, pattern: Pattern, step_rate_hz: float) -> None:
        sensors, outputs = len(pattern.spare), pattern.layers[-1].columns
        self._pattern, self._centres = pattern, unpacked(pattern.familiar)
        self._amplitudes = Poles(pattern.amplitude_s, step_rate_hz, sensors)
        self._smoothed = Poles(pattern.smooth_s, step_rate_hz, outputs)
        self._changes = 1 / (RECOVER_S * step_rate_hz), -1 / (EASE_S * step_rate_hz)
        self._network = Network(pattern.layers)
        self._logs = self._network.inputs[: -1 - sensors].reshape(-1, sensors)
        self._missing = self._network.inputs[-1 - sensors : -1]
        self._upper = np.repeat([pattern.dead_zone, 0.0], outputs // 2)
        self._lower = -self._upper
        self.keep(np.ones(sensors))
        self.reset()

    def reset(self) -> None:
        self._steps, self.unfamiliar, self.trust = 0, False, 1.0

    def keep(self, kept: Floats) -> None:
        """kept: (sensors,), from 1 for a sensor that works to 0 for one that is lost."""
        self._kept, self._whole = kept, bool(kept.min() == 1)
        self._missing[:] = 1 - kept

    def step(self, scaled: Floats) -> Floats:
        """(sensors,) in their scales → (len(smooth_s), the poses and then the speeds)."""
        self._steps += 1
        np.log(self._amplitudes.follow(scaled + self._pattern.floor, self._steps), out=self._logs)
        if self._steps % JUDGE_EVERY == 0:
            distance = centre_distance(self._logs[-1], self._centres, self._kept)
            self.unfamiliar = bool(distance > self._pattern.radius**2)
        self.trust = min(max(self.trust + self._changes[self.unfamiliar], 0.0), 1.0)
        if not self._whole:
            self._logs *= self._kept
        values = self._network.outputs()
        values -= np.minimum(np.maximum(values, self._lower), self._upper)
        return self._smoothed.follow(values, self._steps)
