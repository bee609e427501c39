"""Velocity control: the pattern says which movement, and that movement's kernels say how fast."""

import math
from collections.abc import Mapping, Sequence
from operator import add, mul

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.conditioning import column_sensors
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pattern import JUDGE_EVERY, Familiar, Network, Poles, unpacked
from msafe_runtime.law.steering import Steering
from msafe_runtime.law.window import CEILING, Fade, Window, in_scales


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
        scales = column_scales(np.array([s.scale for s in model.sensors]), model.detail)
        self._amplitudes = amplitudes = count * (1 + model.detail)
        self._scales, self._floor = scales.tolist(), model.floor
        self._least = [0.0] * amplitudes + [-CEILING] * (len(scales) - amplitudes)
        self._scaled, self._none_missing = [0.0] * len(scales), [0.0] * count
        self._poles = Poles(model.amplitude_s, step_rate_hz, amplitudes)
        self._pair_pole = Poles(model.amplitude_s[-1:], step_rate_hz, len(scales) - amplitudes)
        self._pairs: list[list[int]] = self._columns[:, amplitudes:].T.tolist()
        self._network, self._familiar = (
            Network(model.layers),
            Familiar(model.familiar, model.radius),
        )
        self._imputation = unpacked(model.imputation)
        taps, constants = kernel_taps(model, step_rate_hz)
        self._taps, self._constants = taps.reshape(len(taps), -1), constants.tolist()
        self._window = Window(model.window_s, step_rate_hz, count)
        self._recent = self._window.rows.reshape(-1)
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
        window, count, amplitudes, kept = self._window, self._count, self._amplitudes, None
        scaled = in_scales(envelope, self._scales, self._least)
        if self._fade.needed:
            self._fade.hold(scaled, self._scaled, at_once=not window.steps)
            kept, seen = self._fade.kept, scaled[:count]
            window.push((kept * seen + (1 - kept) * self._imputation.dot(seen)).tolist())
        else:
            window.push(scaled[:count])
        self._scaled, floor = scaled, self._floor
        followed = self._poles.follow([x + floor for x in scaled[:amplitudes]], window.steps)
        products = self._pair_pole.follow(scaled[amplitudes:], window.steps)
        if not window.ramp:
            return [0.0] * len(position)

        inputs, slowest = list(map(math.log, followed)), len(followed) - amplitudes
        if window.steps % JUDGE_EVERY == 0:
            self.unfamiliar = self._familiar.excludes(inputs[slowest : slowest + count], kept)
        for k, (first, second) in enumerate(self._pairs):
            inputs.append(
                products[k] / (followed[slowest + first] * followed[slowest + second]) ** 0.5
            )
        if kept is None:
            inputs += self._none_missing
        else:
            shares = kept[self._columns].min(axis=0).tolist()
            shares = shares[:amplitudes] * (slowest // amplitudes) + shares
            inputs = [*map(mul, inputs, shares), *(1 - kept)]
        efforts = list(map(add, self._taps.dot(self._recent).tolist(), self._constants))
        logits = self._network.outputs(inputs)
        return self._steering.step(logits, efforts, self.unfamiliar, position)


LAW = VelocityLaw
