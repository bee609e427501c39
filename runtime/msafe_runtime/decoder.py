"""The control law: envelope and position in, velocity out. Live and offline decoding share it."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from msafe_protocol.model import Joint, Model
from msafe_runtime.arrays import Floats
from msafe_runtime.bases import build_basis

RAMP_S = 0.2
# In units of a sensor's scale. It keeps every sum finite; the health checks trip far below it.
_CEILING = 1e3


def compress(envelope: Floats, scales: Floats, compression: float) -> Floats:
    """What the kernels see. An envelope's sign carries no meaning, so it stops at zero."""
    scaled: Floats = np.minimum(np.maximum(envelope / scales, 0.0), _CEILING)
    return scaled if compression == 1 else scaled**compression


def dense_kernels(model: Model, joint: Joint) -> Floats:
    """(the model's sensors, time basis, position basis); zero for a sensor the joint ignores."""
    shape = model.time_basis.size, model.position_basis.size
    dense = np.zeros((len(model.sensors), math.prod(shape)))
    for kernel in joint.kernels:
        row = dense[model.labels.index(kernel.sensor)]
        for index, value in kernel.entries():
            row[index] = value
    return dense.reshape(-1, *shape)


class Decoder:
    """Keeps the rolling window. Positions are 0…1, and velocities are ranges per second."""

    def __init__(self, model: Model, step_rate_hz: float) -> None:
        self._model = model
        self._step_rate_hz = step_rate_hz
        self._scales = np.array([sensor.scale for sensor in model.sensors])
        taps = build_basis(model.time_basis).taps(model.window_s, step_rate_hz)[::-1]
        pieces = build_basis(model.position_basis).pieces[:, ::-1]
        self._nodes = model.position_basis.nodes
        # Per joint and piece of the position basis: window → polynomial, highest power first.
        self._taps = [
            list(
                np.ascontiguousarray(
                    np.einsum("pdl,tkl->pdtk", pieces, np.tensordot(taps, kernels, (1, 1)))
                ).reshape(*pieces.shape[:2], -1)
            )
            for kernels in (dense_kernels(model, joint) for joint in model.joints)
        ]
        self._offsets = [
            (pieces @ np.array(joint.offset or [0.0] * pieces.shape[2])).tolist()
            for joint in model.joints
        ]
        # Each row is written twice, so that the window is always one contiguous slice.
        self._length = len(taps)
        self._ring = np.zeros((2 * self._length, len(model.sensors)))
        self._window = self._ring[: self._length].ravel()
        self._steps = 0

    @property
    def ready(self) -> bool:
        """Whether the window is full. Until then every velocity is zero."""
        return self._steps >= self._length

    def reset(self) -> None:
        self._steps = 0

    def push(self, envelope: Floats) -> None:
        """Move the window on by one control step. envelope: (sensors,), finite."""
        at = self._steps % self._length
        self._ring[at :: self._length] = compress(envelope, self._scales, self._model.compression)
        self._window = self._ring[at + 1 : at + 1 + self._length].ravel()
        self._steps += 1

    def response(self, joint: int, position: float) -> float:
        """Σ_k ∫ X_k γ_k(·, z) + μ(z) on the present window, with no limit applied."""
        nodes = self._nodes
        piece = min(bisect_right(nodes, position), len(nodes) - 1) - 1
        u = (position - nodes[piece]) / (nodes[piece + 1] - nodes[piece])
        terms = self._taps[joint][piece].dot(self._window).tolist()
        value = 0.0
        for term, offset in zip(terms, self._offsets[joint][piece], strict=True):
            value = value * u + term + offset
        return value

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        """One control step: each joint's velocity, ramped in and held to its speed and end stops."""
        self.push(envelope)
        if not self.ready:
            return [0.0] * len(self._taps)
        rate = self._step_rate_hz
        ramp = min((self._steps - self._length + 1) / (RAMP_S * rate), 1.0)
        velocities = []
        for index, joint in enumerate(self._model.joints):
            z = min(max(float(position[index]), 0.0), 1.0)
            velocity = ramp * min(max(self.response(index, z), -joint.max_speed), joint.max_speed)
            velocity = min(max(velocity, -z * rate), (1 - z) * rate)
            velocities.append(velocity + 0.0 if math.isfinite(velocity) else 0.0)
        return velocities
