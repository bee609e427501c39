"""Velocity control on whole recordings at once. A test holds it to the daemon's own law."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.law.conditioning import column_sensors
from msafe_runtime.law.pattern import JUDGE_EVERY, centre_distance, unpacked
from msafe_runtime.law.steering import Steering
from msafe_runtime.law.velocity import column_scales, kernel_taps
from msafe_runtime.law.window import CEILING
from msafe_trainer.judging.batch_decoder import followed, step_numbers
from msafe_trainer.signals.envelope import Signals


def scaled_columns(signals: Signals, scales: Floats, rows: Ints | slice = slice(None)) -> Floats:
    """(rows, the conditioner's columns), as the law scales them."""
    detail = signals.detail is not None
    columns = np.hstack(
        [own[rows] for own in (signals.envelope, signals.detail) if own is not None]
    )
    columns /= column_scales(scales, detail)
    first, second = column_sensors(len(scales), detail)
    return np.asarray(columns.clip(np.where(first == second, 0, -CEILING), CEILING))


def follow_columns(signals: Signals, scales: Floats, amplitude_s: Sequence[float]) -> Floats:
    """(rows, time constants, columns), as the law follows them, less the floor."""
    steps = step_numbers(np.diff(signals.bounds))
    return followed(scaled_columns(signals, scales), amplitude_s, signals.rate_hz, steps)


def network_inputs(
    amplitudes: np.typing.NDArray[Any], floor: float, sensors: int
) -> np.typing.NDArray[Any]:
    """(rows, time constants, columns) → (rows, the log amplitudes and then the correlations)."""
    first, second = column_sensors(sensors, amplitudes.shape[2] > sensors)
    count = np.count_nonzero(first == second)
    own = amplitudes[..., :count] + floor
    sizes = np.sqrt(own[:, -1, first[count:]] * own[:, -1, second[count:]])
    return np.hstack([np.log(own).reshape(len(own), -1), amplitudes[:, -1, count:] / sizes])


@dataclass(frozen=True)
class Recognition:
    """What `Steering` is given. logits: (rows, 1 + gestures). efforts: (rows, kernels)."""

    model: VelocityModel
    rate_hz: float
    logits: Floats
    efforts: Floats
    unfamiliar: Bools

    @property
    def probabilities(self) -> Floats:
        odds = np.exp(self.logits - self.logits.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def velocities(self, rows: slice) -> Floats:
        """(rows, joints) for a hand that is kept at rest, with its grip not closed on anything."""
        steering, rest = Steering(self.model, self.rate_hz), [j.rest for j in self.model.joints]
        given = (
            self.logits[rows].tolist(),
            self.efforts[rows].tolist(),
            self.unfamiliar[rows].tolist(),
        )
        steps = [steering.step(*each, rest) for each in zip(*given, strict=True)]
        return np.reshape(steps, (-1, len(rest)))


def recognise(
    model: VelocityModel, signals: Signals, rows: Ints, lost: int | None = None
) -> Recognition:
    """Decode those rows as one stream, in that order. signals: of the model's sensors."""
    count, rate_hz = len(model.sensors), signals.rate_hz
    scaled = scaled_columns(signals, np.array([sensor.scale for sensor in model.sensors]), rows)
    kept, seen = 1.0 * (np.arange(count) != lost), scaled[:, :count].copy()
    if lost is not None:
        seen[:, lost] = seen @ unpacked(model.imputation)[lost]
    steps = np.arange(1, len(rows) + 1)
    amplitudes = followed(scaled, model.amplitude_s, rate_hz, steps)
    columns = column_sensors(count, model.detail)
    present, pairs = kept[columns].min(axis=0), columns[0] != columns[1]
    values = network_inputs(amplitudes, model.floor, count)
    values *= np.append(np.tile(present[~pairs], len(model.amplitude_s)), present[pairs])
    first, *others = map(unpacked, model.layers)
    values = values @ first[: -1 - count] + np.append(1 - kept, 1) @ first[-1 - count :]
    for layer in others:
        values = np.maximum(values, 0) @ layer[:-1] + layer[-1]
    taps, constants = kernel_taps(model, rate_hz)
    padded = np.pad(seen, ((taps.shape[1] - 1, 0), (0, 0)))
    efforts = constants + sum(
        padded[lag:][: len(rows)] @ taps[:, lag].T for lag in range(taps.shape[1])
    )
    logs = np.log(amplitudes[JUDGE_EVERY - 1 :: JUDGE_EVERY, -1, :count] + model.floor)
    far = centre_distance(logs, unpacked(model.familiar), kept) > model.radius**2
    return Recognition(model, rate_hz, values, efforts, np.append(False, far)[steps // JUDGE_EVERY])
