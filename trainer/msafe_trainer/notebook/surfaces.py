"""A model's kernels as arrays."""

from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.position import PositionModel
from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.pattern import unpacked
from msafe_runtime.law.position import dense_kernels


@dataclass(frozen=True, eq=False)
class Kernels:
    """γ(lag, position) of each joint and electrode. `kernels[joint, electrode]` is one of them.

    lag_s: (lags,), from now back to the model's window. position: (positions,), 0…1 of the range.
    values: (joints, sensors, lags, positions), zero where a joint does not use an electrode.

    Under velocity control `joints` holds the movements, and the position makes no difference.
    """

    joints: tuple[str, ...]
    sensors: tuple[str, ...]
    lag_s: Floats
    position: Floats
    values: Floats

    def __getitem__(self, names: tuple[str, str]) -> Floats:
        """(lags, positions)."""
        joint, sensor = names if isinstance(names, tuple) and len(names) == 2 else (None, None)
        if joint not in self.joints or sensor not in self.sensors:
            raise MsafeError(
                f"write kernels[joint, electrode], with a joint of {self.joints} and an electrode "
                f"of {self.sensors}, not {names!r}"
            )
        return np.asarray(self.values[self.joints.index(joint), self.sensors.index(sensor)])

    def __repr__(self) -> str:
        return f"<Kernels: values {self.values.shape} over joints, sensors, lag_s and position>"


def kernels(model: Model, *, lags: int = 51, positions: int = 51) -> Kernels:
    """The kernels on an even grid of that many lags and positions, ends included."""
    if not all(isinstance(n, int | np.integer) and 2 <= n <= 2000 for n in (lags, positions)):
        raise MsafeError(
            f"lags and positions count the grid's points, from 2 to 2000, not {lags!r} and "
            f"{positions!r}"
        )
    back, position = np.linspace(0, 1, lags), np.linspace(0, 1, positions)
    if isinstance(model, VelocityModel):
        names, by_position = model.movements, np.ones((positions, 1))
        coefficients = np.array([_of_movement(model, index) for index in range(len(names))])
    else:
        assert isinstance(model, PositionModel)
        names = tuple(joint.name for joint in model.joints)
        by_position = build_basis(model.position_basis).evaluate(position)
        coefficients = np.array([dense_kernels(model, joint) for joint in model.joints])
    values = build_basis(model.time_basis).evaluate(back) @ coefficients @ by_position.T
    return Kernels(names, model.labels, back * model.window_s, position, values)


def _of_movement(model: VelocityModel, index: int) -> Floats:
    """(sensors, time basis, 1), from the simplest gesture that makes the movement."""
    gesture = min(
        (g for g in model.gestures if index in g.movements), key=lambda g: len(g.movements)
    )
    own = unpacked(gesture.kernels)[gesture.movements.index(index), :-1]
    return np.reshape(own, (len(model.sensors), -1, 1))
