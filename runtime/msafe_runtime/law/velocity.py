"""Velocity control: the pattern says which movement, and that movement's kernels say how fast."""

from collections.abc import Mapping, Sequence

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.conditioning import column_sensors
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pattern import JUDGE_EVERY, Network, Poles, centre_distance, unpacked
from msafe_runtime.law.steering import Steering
from msafe_runtime.law.window import CEILING, Fade, Window


def column_scales(scales: Floats, detail: bool) -> Floats:
    """(sensors,) → the scale of each of the conditioner's columns."""
    return np.asarray(np.sqrt(scales[column_sensors(len(scales), detail)].prod(axis=0)))


def kernel_taps(model: VelocityModel, step_rate_hz: float) -> tuple[Floats, Floats]:
    """Every gesture's kernels in turn: taps (kernels, window, sensors), oldest first; constants."""
    rows = np.vstack([unpacked(gesture.kernels) for gesture in model.gestures])
    taps = build_basis(model.time_basis).taps(model.window_s, step_rate_hz)[::-1]
    return taps @ rows[:, :-1].reshape(len(rows), len(model.sensors), -1).mT, rows[:, -1]


class VelocityLaw:
    """A `Law`. It turns envelopes into logits and efforts, which `Steering` takes further."""

    def __init__(self, model: VelocityModel, step_rate_hz: float) -> None:
        self._count = count = len(model.sensors)
        self._columns = column_sensors(count, model.detail)
        self._scales = column_scales(np.array([s.scale for s in model.sensors]), model.detail)
        self._amplitudes = amplitudes = count * (1 + model.detail)
        is_amplitude = np.arange(len(self._scales)) < amplitudes
        self._least, self._floor = np.where(is_amplitude, 0.0, -CEILING), model.floor * is_amplitude
        self._scaled = np.zeros(len(self._scales))
        self._poles = Poles(model.amplitude_s, step_rate_hz, len(self._scales))
        self._network = Network(model.layers)
        inputs, logs = self._network.inputs, len(model.amplitude_s) * amplitudes
        self._logs, self._pairs = inputs[:logs].reshape(-1, amplitudes), inputs[logs : -1 - count]
        self._missing = inputs[-1 - count : -1]
        self._missing[:] = 0
        self._first, self._second = self._columns[:, amplitudes:]
        self._centres, self._radius = unpacked(model.familiar), model.radius
        self._imputation = unpacked(model.imputation)
        taps, self._constants = kernel_taps(model, step_rate_hz)
        self._taps = taps.reshape(len(taps), -1)
        self._window = Window(model.window_s, step_rate_hz, count)
        self._fade = Fade(count, step_rate_hz, model.detail)
        self._steering = Steering(model, step_rate_hz)
        self.unfamiliar = False

    @property
    def ready(self) -> bool:
        return self._window.ramp > 0

    @property
    def grasp(self) -> str | None:
        return self._steering.grasp

    @grasp.setter
    def grasp(self, name: str | None) -> None:
        self._steering.set_grasp(name)

    def reset(self) -> None:
        self.unfamiliar = False
        self._window.reset()
        self._steering.reset()

    def lose(self, sensor: int | None) -> None:
        self._fade.lose(sensor)

    def tune(self, tunings: Mapping[str, Tuning]) -> None:
        self._steering.tune(tunings)

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        window, fade, count = self._window, self._fade, self._count
        scaled = np.minimum(np.maximum(envelope / self._scales, self._least), CEILING)
        seen = scaled[:count]
        if fading := fade.needed:
            fade.hold(scaled, self._scaled, at_once=not window.steps)
            self._missing[:] = missing = 1 - fade.kept
            seen = fade.kept * seen + missing * self._imputation.dot(seen)
        self._scaled = scaled
        recent = window.push(seen)
        followed = self._poles.follow(scaled + self._floor, window.steps)
        if not window.ramp:
            return [0.0] * len(position)

        np.log(followed[:, : self._amplitudes], out=self._logs)
        if len(self._pairs):
            slow = followed[-1]
            sizes = np.sqrt(slow.take(self._first) * slow.take(self._second))
            np.divide(slow[self._amplitudes :], sizes, out=self._pairs)
        if window.steps % JUDGE_EVERY == 0:
            distance = centre_distance(self._logs[-1, :count], self._centres, fade.kept)
            self.unfamiliar = bool(distance > self._radius**2)
        if fading:
            kept = fade.kept[self._columns].min(axis=0)
            self._logs *= kept[: self._amplitudes]
            self._pairs *= kept[self._amplitudes :]
        efforts = self._taps.dot(recent.ravel())
        efforts += self._constants
        logits = self._network.outputs().tolist()
        return self._steering.step(logits, efforts.tolist(), self.unfamiliar, position)


LAW = VelocityLaw
