"""Position control: kernels over lag and position, with a pattern stage and a gate for rest."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np

from msafe_protocol.position import PositionJoint, PositionModel
from msafe_runtime.arrays import Floats, filler
from msafe_runtime.law.bases import build_basis, multiscale_spec
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pattern import PatternStage, unpacked
from msafe_runtime.law.relaxing import Gate, soft_threshold
from msafe_runtime.law.window import Fade, Window, in_scales

_CONSTANT = multiscale_spec(level=0, degree=0)


def dense_kernels(model: PositionModel, joint: PositionJoint) -> Floats:
    """(the model's sensors, time basis, position basis); zero for a sensor the joint ignores."""
    shape = model.time_basis.size, model.position_basis.size
    dense = np.zeros((len(model.sensors), math.prod(shape)))
    for kernel in joint.kernels:
        row = dense[model.labels.index(kernel.sensor)]
        for index, value in kernel.entries():
            row[index] = value
    return dense.reshape(-1, *shape)


def _sensors(model: PositionModel, joint: PositionJoint) -> list[int]:
    return [model.labels.index(kernel.sensor) for kernel in joint.kernels]


class PositionLaw:
    """A `Law`. At each step every joint's response is a piecewise polynomial in its position.

    The kernels and the pattern stage each add their part to those polynomials' coefficients.
    """

    grasp: str | None = None

    def __init__(self, model: PositionModel, step_rate_hz: float) -> None:
        self._compression = model.compression
        self._step_rate_hz, self._nodes = step_rate_hz, model.position_basis.nodes
        self._scales = [sensor.scale for sensor in model.sensors]
        self._window = Window(model.window_s, step_rate_hz, len(model.sensors))
        self._fade = Fade(len(model.sensors), step_rate_hz)
        self._scaled, self._least = [0.0] * len(model.sensors), [0.0] * len(model.sensors)
        self._limits = [(joint.rest, joint.dead_band, joint.max_speed) for joint in model.joints]
        self._gates = [
            Gate(joint.relax, joint.rest, _sensors(model, joint), step_rate_hz)
            if joint.relax
            else None
            for joint in model.joints
        ]
        # The window → its integrals against the time functions in use, and last its mean.
        kernels = np.array([dense_kernels(model, joint) for joint in model.joints])
        used = kernels.any(axis=(0, 1, 3))
        lags, mean = (
            build_basis(spec).taps(model.window_s, step_rate_hz)[::-1]
            for spec in (model.time_basis, _CONSTANT)
        )
        self._taps = np.hstack([lags[:, used], mean]).T.copy()
        self._pattern = PatternStage(model.pattern, step_rate_hz) if model.pattern else None
        # The inputs are those integrals, the pattern stage's signals, and a constant 1.
        joints, sensors, size = len(model.joints), len(model.sensors), model.position_basis.size
        weights = np.zeros((joints, size, 0))
        if model.pattern:
            own = np.array([unpacked(weights) for weights in model.pattern.weights])
            weights = np.einsum("nksl,nm->nlskm", own.reshape(joints, 2, -1, size), np.eye(joints))
        parts = (
            kernels[:, :, used].transpose(0, 3, 2, 1),
            np.zeros((joints, size, sensors)),
            weights,
            np.array([joint.offset or np.zeros(size) for joint in model.joints]),
        )
        functions = np.dstack([part.reshape(joints, size, -1) for part in parts if part.size])
        self._inputs, count = np.ones(functions.shape[2]), len(self._taps) * sensors
        self._inputs[:-1] = 0
        self._integrals = self._inputs[:count].reshape(-1, sensors)
        self._levels = self._integrals[-1]
        if model.pattern:
            self._fill_signals = filler(self._inputs[count:-1])
        # For each joint and piece, the inputs → a polynomial's coefficients, highest power first.
        pieces = build_basis(model.position_basis).pieces[:, ::-1]
        self._polynomials = [list(pieces @ own) for own in functions]

    @property
    def ready(self) -> bool:
        return self._window.ramp > 0

    @property
    def unfamiliar(self) -> bool:
        return self._pattern is not None and self._pattern.unfamiliar

    def reset(self) -> None:
        for part in (self._window, self._pattern, *self._gates):
            if part:
                part.reset()

    def lose(self, sensor: int | None) -> None:
        if sensor is not None and not self._pattern:
            raise ValueError("only a model with a pattern stage can lose a sensor")
        self._fade.lose(sensor)

    def tune(self, tunings: Mapping[str, Tuning]) -> None:
        if tunings:
            raise ValueError("position control has no movements to set")

    def push(self, envelope: Floats) -> None:
        """Move the window on by one control step. envelope: (sensors,), finite."""
        pattern, window, kept = self._pattern, self._window, None
        seen = scaled = in_scales(envelope, self._scales, self._least)
        if self._fade.needed:
            self._fade.hold(scaled, self._scaled, at_once=not window.steps)
            kept = self._fade.kept
        self._scaled = scaled
        if (power := self._compression) != 1:
            seen = [value**power for value in scaled]
        window.push(seen if kept is None else (kept * seen).tolist())
        self._taps.dot(window.rows, self._integrals)
        if pattern:
            self._fill_signals(*(signals := pattern.step(scaled, kept)))
        if not window.ramp:
            return
        levels = self._levels.tolist()
        for index, gate in enumerate(self._gates):
            if gate and pattern:
                gate.update(signals[index], levels, pattern.trust)
            elif gate:
                gate.update(self.response(index, self._limits[index][0]), levels)

    def response(self, joint: int, position: float) -> float:
        """Σ_k ∫ X_k γ_k(·, z) + μ(z) on the present window, with no limit applied."""
        z, nodes = position if 0 <= position <= 1 else min(max(position, 0.0), 1.0), self._nodes
        piece = bisect_right(nodes, z, 0, len(nodes) - 1) - 1
        u, value = (z - nodes[piece]) / (nodes[piece + 1] - nodes[piece]), 0.0
        for term in self._polynomials[joint][piece].dot(self._inputs).tolist():
            value = value * u + term
        return value

    def velocity(self, joint: int, position: float) -> float:
        """The command at that position: ramped in, and held to the speed limit and end stops."""
        if not (ramp := self._window.ramp):
            return 0.0
        z = position if 0 <= position <= 1 else min(max(position, 0.0), 1.0)
        (_, dead_band, most), gate = self._limits[joint], self._gates[joint]
        # A relaxed joint does not read the kernels.
        engaged = gate is None or gate.share > 0
        velocity = soft_threshold(self.response(joint, z), dead_band) if engaged else 0.0
        if gate:
            velocity = gate.blend(velocity, z)
        velocity = ramp * (velocity if -most < velocity < most else min(max(velocity, -most), most))
        down, up = -z * self._step_rate_hz, (1 - z) * self._step_rate_hz
        if down < velocity < up:
            return velocity + 0.0
        return min(max(velocity, down), up) + 0.0 if math.isfinite(velocity) else 0.0

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        self.push(envelope)
        return [self.velocity(joint, float(z)) for joint, z in enumerate(position)]


LAW = PositionLaw
