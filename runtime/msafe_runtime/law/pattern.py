"""The pattern stage: all sensors' amplitudes → each joint's pose and speed.

Neighbouring movements share muscles. What tells them apart is the pattern across electrodes, which
no sum of per-sensor kernels can express.
"""

import math
from collections.abc import Sequence
from operator import mul, sub

import numpy as np

from msafe_protocol.pattern import Matrix, Pattern
from msafe_runtime.arrays import Floats, filler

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


class Familiar:
    """The calibration's centres. `centre_distance` is seldom needed: the nearest seldom changes."""

    def __init__(self, centres: Matrix, radius: float) -> None:
        self._centres, self._limit = unpacked(centres), radius**2
        self._nearest: list[float] = self._centres[0].tolist()

    def excludes(self, logs: list[float], kept: Floats | None) -> bool:
        """kept: as for `centre_distance`, or None if every sensor counts."""
        if kept is not None:
            return bool(centre_distance(np.array(logs), self._centres, kept) > self._limit)
        offsets, count = list(map(sub, logs, self._nearest)), len(logs)
        squares, total = sum(map(mul, offsets, offsets)), sum(offsets)
        if squares - FORGIVEN * total * total / count <= self._limit * count:
            return False
        apart = self._centres - logs
        distances = (apart * apart).sum(1) - FORGIVEN / count * apart.sum(1) ** 2
        self._nearest = self._centres[nearest := distances.argmin()].tolist()
        return bool(distances[nearest] > self._limit * count)


class Poles:
    """One-pole filters of one input. Each starts as the running mean, to settle at once."""

    def __init__(self, time_constants_s: Sequence[float], step_rate_hz: float, width: int) -> None:
        self._shares: list[float] = pole_shares(time_constants_s, step_rate_hz).tolist()
        self._state = [0.0] * (len(self._shares) * width)

    def follow(self, values: list[float], steps: int) -> list[float]:
        """The filters' outputs, one pole after the other. The next step changes that list."""
        state, least, at = self._state, 1 / steps, 0
        for share in self._shares:
            if share < least:
                share = least
            for value in values:
                state[at] += (value - state[at]) * share
                at += 1
        return state


class Network:
    """ReLU layers as a model holds them."""

    def __init__(self, layers: Sequence[Matrix]) -> None:
        # Each hidden layer passes on a constant 1, which carries the next layer's bias.
        *hidden, self._last = (unpacked(layer).T.copy() for layer in layers)
        matrices = [np.vstack([layer, np.eye(layer.shape[1])[-1]]) for layer in hidden]
        self._hidden = [(layer, *np.zeros((2, len(layer)))) for layer in matrices]
        self._inputs = np.ones(layers[0].rows)
        self._fill = filler(self._inputs[:-1])

    def outputs(self, inputs: list[float]) -> list[float]:
        self._fill(*inputs)
        values = self._inputs
        for layer, units, zeros in self._hidden:
            values = np.maximum(layer.dot(values, units), zeros, out=units)
        outputs: list[float] = self._last.dot(values).tolist()
        return outputs


class PatternStage:
    """unfamiliar: whether the EMG is unlike the calibration. trust: 1, easing to 0 while it is."""

    def __init__(self, pattern: Pattern, step_rate_hz: float) -> None:
        sensors, outputs = len(pattern.spare), pattern.layers[-1].columns
        self._floor, self._dead_zone = pattern.floor, pattern.dead_zone
        self._familiar = Familiar(pattern.familiar, pattern.radius)
        self._amplitudes = Poles(pattern.amplitude_s, step_rate_hz, sensors)
        self._smoothed = Poles(pattern.smooth_s, step_rate_hz, outputs)
        self._changes = 1 / (RECOVER_S * step_rate_hz), -1 / (EASE_S * step_rate_hz)
        self._network, self._none_missing = Network(pattern.layers), [0.0] * sensors
        self.reset()

    def reset(self) -> None:
        self._steps, self.unfamiliar, self.trust = 0, False, 1.0

    def step(self, scaled: list[float], kept: Floats | None) -> list[float]:
        """The sensors in their scales → for each of `smooth_s`, the poses and then the speeds.

        kept: (sensors,), from 1 for a sensor that works to 0 for a lost one. None if all work.
        """
        self._steps = steps = self._steps + 1
        floor, zone = self._floor, self._dead_zone
        logs = list(map(math.log, self._amplitudes.follow([x + floor for x in scaled], steps)))
        if steps % JUDGE_EVERY == 0:
            self.unfamiliar = self._familiar.excludes(logs[-len(scaled) :], kept)
        if self.unfamiliar or self.trust < 1:
            self.trust = min(max(self.trust + self._changes[self.unfamiliar], 0.0), 1.0)
        if kept is None:
            logs += self._none_missing
        else:
            logs = [*(np.reshape(logs, (-1, len(kept))) * kept).flat, *(1 - kept)]
        values = self._network.outputs(logs)
        for k in range(len(values) // 2):
            pose = values[k]
            values[k] = pose - zone if pose > zone else pose + zone if pose < -zone else 0.0
        return self._smoothed.follow(values, steps)
