"""The pattern stage, which version 2 of the model adds. `protocol/MODEL.md` gives its law."""

import math
import struct
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_WIDTH = 4096

_Seconds = Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1, max_length=8)]


class Matrix(BaseModel):
    """Little-endian float32, row by row."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    rows: int = Field(ge=1, le=MAX_WIDTH)
    columns: int = Field(ge=1, le=MAX_WIDTH)
    values: bytes = Field(repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = self.rows * self.columns
        if len(self.values) != 4 * count:
            raise ValueError("a matrix needs four bytes for each of its rows × columns")
        if not all(map(math.isfinite, struct.unpack(f"<{count}f", self.values))):
            raise ValueError("a matrix must be finite")
        return self


class Pattern(BaseModel):
    """A small network that reads all the sensors together, and gives each joint a pose and a speed.

    amplitude_s: the time constants with which each sensor's amplitude is followed, slowest last.
    floor: added to an amplitude before its logarithm, in units of the sensor's scale.
    layers: each (inputs + 1, outputs), the bias last, with a ReLU between one and the next.
    dead_zone: a pose is moved this far toward rest, in ranges.
    smooth_s: the time constants through which poses and speeds reach the joints, fastest first.
    weights: per joint, (2 · len(smooth_s), position basis): its pose's, then its speed's.
    familiar, radius: (centres, sensors) of the slowest log amplitudes in calibration, and how far
        from the nearest centre EMG still counts as familiar.
    spare: per sensor, whether the model is fit to wear without it.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    amplitude_s: _Seconds
    floor: float = Field(ge=1e-6, le=1)
    layers: tuple[Matrix, ...] = Field(min_length=1, max_length=8)
    dead_zone: float = Field(ge=0, le=1)
    smooth_s: _Seconds
    weights: tuple[Matrix, ...]
    familiar: Matrix
    radius: float = Field(gt=0)
    spare: tuple[bool, ...]

    def check_sizes(self, sensors: int, joints: int, position_size: int) -> None:
        inputs = (len(self.amplitude_s) + 1) * sensors
        if (
            self.layers[0].rows != inputs + 1
            or any(a.columns + 1 != b.rows for a, b in pairwise(self.layers))
            or self.layers[-1].columns != 2 * joints
        ):
            raise ValueError("the pattern's layers do not lead from the sensors to the joints")
        shapes = [(weights.rows, weights.columns) for weights in self.weights]
        if shapes != [(2 * len(self.smooth_s), position_size)] * joints:
            raise ValueError("the pattern's weights do not fit the joints and the position basis")
        if not self.familiar.columns == len(self.spare) == sensors:
            raise ValueError("the pattern's `familiar` and `spare` need one entry per sensor")
