"""Position control: kernels over lag and position, with a pattern stage and a gate for rest."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np

from msafe_protocol.position import PositionJoint, PositionModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis, multiscale_spec
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pattern import PatternStage, unpacked
from msafe_runtime.law.relaxing import Gate, soft_threshold
from msafe_runtime.law.window import Fade, Window, compress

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


class PositionLaw:
    """A `Law`. At each step every joint's response is a piecewise polynomial in its position.

    The kernels and the pattern stage each add their part to those polynomials' coefficients.
    """

    grasp: str | None = None

    def __init__(self, model: PositionModel, step_rate_hz: float) -> None:
        self._joints, self._compression = model.joints, model.compression
        self._step_rate_hz, self._nodes = step_rate_hz, model.position_basis.nodes
        self._scales = np.array([sensor.scale for sensor in model.sensors])
        self._window = Window(model.window_s, step_rate_hz, len(model.sensors))
        self._fade = Fade(len(model.sensors), step_rate_hz)
        self._scaled = np.zeros(len(model.sensors))
        self._gates = [
            Gate(joint.relax, joint.rest, step_rate_hz) if joint.relax else None
            for joint in model.joints
        ]
        self._own = [
            [model.labels.index(kernel.sensor) for kernel in joint.kernels]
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
        # Position functions → each piece's coefficients, highest power first.
        pieces = build_basis(model.position_basis).pieces[:, ::-1]
        self._pieces, self._order, size = pieces.shape
        powers = pieces.reshape(-1, size)
        rows = len(model.joints) * len(powers)
        self._kernels = np.einsum("pl,nkjl->npjk", powers, kernels[:, :, used]).reshape(rows, -1)
        self._offsets = np.ravel([powers @ (j.offset or np.zeros(size)) for j in model.joints])
        self._terms: list[float] = self._offsets.tolist()
        self._pattern = PatternStage(model.pattern, step_rate_hz) if model.pattern else None
        if model.pattern:
            own = np.array([unpacked(weights) for weights in model.pattern.weights])
            own = own.reshape(len(own), 2, -1, size)
            weights = np.einsum("pl,nksl,nm->npskm", powers, own, np.eye(len(own)))
            self._weights = weights.reshape(rows, -1)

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
        pattern, fade, fading = self._pattern, self._fade, self._fade.needed
        scaled = compress(envelope, self._scales, 1)
        if pattern and fading:
            fade.hold(scaled, self._scaled, at_once=not self._window.steps)
            pattern.keep(fade.kept)
        self._scaled = scaled
        seen = scaled if self._compression == 1 else scaled**self._compression
        integrals = self._taps.dot(self._window.push(fade.kept * seen if fading else seen))
        terms = self._kernels.dot(integrals[:-1].ravel())
        terms += self._offsets
        if pattern:
            signals = pattern.step(scaled)
            terms += self._weights.dot(signals.ravel())
            poses = signals[0].tolist()
        self._terms = terms.tolist()
        if not self._window.ramp:
            return
        levels = integrals[-1].tolist()
        for index, gate in enumerate(self._gates):
            if gate and pattern:
                gate.update(poses[index], [levels[k] for k in self._own[index]], pattern.trust)
            elif gate:
                drive = self.response(index, self._joints[index].rest)
                gate.update(drive, [levels[k] for k in self._own[index]])

    def response(self, joint: int, position: float) -> float:
        """Σ_k ∫ X_k γ_k(·, z) + μ(z) on the present window, with no limit applied."""
        z, nodes = min(max(position, 0.0), 1.0), self._nodes
        piece = min(bisect_right(nodes, z), self._pieces) - 1
        u = (z - nodes[piece]) / (nodes[piece + 1] - nodes[piece])
        first, value = (joint * self._pieces + piece) * self._order, 0.0
        for term in self._terms[first : first + self._order]:
            value = value * u + term
        return value

    def velocity(self, joint: int, position: float) -> float:
        """The command at that position: ramped in, and held to the speed limit and end stops."""
        if not (ramp := self._window.ramp):
            return 0.0
        z, rate, own = min(max(position, 0.0), 1.0), self._step_rate_hz, self._joints[joint]
        velocity = soft_threshold(self.response(joint, z), own.dead_band)
        if gate := self._gates[joint]:
            velocity = gate.blend(velocity, z)
        velocity = ramp * min(max(velocity, -own.max_speed), own.max_speed)
        velocity = min(max(velocity, -z * rate), (1 - z) * rate)
        return velocity + 0.0 if math.isfinite(velocity) else 0.0

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        self.push(envelope)
        return [self.velocity(joint, float(z)) for joint, z in enumerate(position)]


LAW = PositionLaw
