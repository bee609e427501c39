"""The model of velocity control: contract to move, relax to stay. See `protocol/MODEL.md`."""

from itertools import pairwise
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from msafe_protocol.model import BasisSpec, Label, Model, Part, Positive, check_distinct
from msafe_protocol.pattern import Matrix

GRIP = "grip"


class Movement(Part):
    """One direction of one joint. It is positive toward position 1.

    threshold: the effort below which it does not move, where 1 is the calibration's strongest.
    """

    joint: Label
    direction: Literal[1, -1]
    threshold: float = Field(ge=0, lt=1)

    @property
    def name(self) -> str:
        return self.joint + ("+" if self.direction > 0 else "-")


class Gesture(Part):
    """A contraction that was taught: one movement, or several at once.

    movements: indices into the model's `taught`.
    grasp: the way in which it closes the grip, if the model has several.
    kernels: a row for each movement, which gives its effort: the coefficients b[sensor, j] of the
        time basis, and then a constant.
    """

    movements: tuple[int, ...] = Field(min_length=1)
    grasp: Label | None = None
    kernels: Matrix


class VelocityModel(Model):
    """A network says which gesture the EMG is, and that gesture's kernels say how fast.

    grip: the steered joint that holds objects, and is slow to open by mistake; None for no such.
    amplitude_s: the time constants with which the conditioner's columns are followed, slowest last.
    floor: added to an amplitude before its logarithm, in units of the sensor's scale.
    layers: each (inputs + 1, outputs), the bias last. The outputs are rest, then the gestures.
    imputation: (sensors, sensors), a lost sensor's envelope from the others', for the kernels.
    familiar, radius: (centres, sensors) of the slowest log amplitudes in calibration, and how far
        from the nearest centre EMG still counts as familiar.
    spare: per sensor, whether the model is fit to wear without it.
    """

    control: ClassVar[str] = "velocity"

    taught: tuple[Movement, ...] = Field(min_length=1)
    gestures: tuple[Gesture, ...] = Field(min_length=1, max_length=255)
    grip: Label | None = None
    time_basis: BasisSpec
    amplitude_s: tuple[Positive, ...] = Field(min_length=1, max_length=8)
    floor: float = Field(ge=1e-6, le=1)
    layers: tuple[Matrix, ...] = Field(min_length=1, max_length=8)
    imputation: Matrix
    familiar: Matrix
    radius: Positive
    spare: tuple[bool, ...]

    @property
    def movements(self) -> tuple[str, ...]:
        return tuple(movement.name for movement in self.taught)

    @property
    def grasps(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(gesture.grasp for gesture in self.gestures if gesture.grasp))

    @property
    def reads_pattern(self) -> bool:
        return True

    @property
    def patterns(self) -> Matrix:
        return self.familiar

    @property
    def detail(self) -> bool:
        return self.conditioning.kind == "raw"

    @property
    def follows_effort(self) -> tuple[str, ...]:
        """A joint with only one movement could not be steered back."""
        joints = [movement.joint for movement in self.taught]
        return tuple(joint for joint in joints if joints.count(joint) == 1)

    def can_lose(self, sensor: int) -> bool:
        return self.spare[sensor]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.sensors)
        check_distinct("movements", self.movements)
        if self.response != "velocity" or self.conditioning.smooth_hz:
            raise ValueError("velocity control gives velocity, from an envelope with no smoothing")
        if not {movement.joint for movement in self.taught} <= {j.name for j in self.joints}:
            raise ValueError("every movement must be of one of the joints")
        if {k for each in self.gestures for k in each.movements} != {*range(len(self.taught))}:
            raise ValueError("the gestures must make all the movements, and no others")
        for gesture in self.gestures:
            own, kernels = [self.taught[k] for k in gesture.movements], gesture.kernels
            check_distinct("a gesture's joints", [movement.joint for movement in own])
            if (kernels.rows, kernels.columns) != (len(own), count * self.time_basis.size + 1):
                raise ValueError("a gesture's kernels do not fit the sensors and the time basis")
            if gesture.grasp and f"{GRIP}+" not in [movement.name for movement in own]:
                raise ValueError(f"a grasp must close the joint {GRIP!r}")
        if self.grip and not {f"{self.grip}+", f"{self.grip}-"} <= {*self.movements}:
            raise ValueError("the grip needs a movement in each direction")
        if self.grasps and self.grip != GRIP:
            raise ValueError(f"grasps need a movement that opens the joint {GRIP!r}")
        inputs = len(self.amplitude_s) * count * (1 + self.detail) + count
        inputs += self.detail * count * (count - 1) // 2
        if (
            self.layers[0].rows != inputs + 1
            or any(a.columns + 1 != b.rows for a, b in pairwise(self.layers))
            or self.layers[-1].columns != len(self.gestures) + 1
        ):
            raise ValueError("the layers do not lead from the sensors to the gestures")
        sizes = self.imputation.rows, self.imputation.columns, self.familiar.columns
        if {*sizes, len(self.spare)} != {count}:
            raise ValueError("`imputation`, `familiar` and `spare` need one entry per sensor")
        return self


MODEL = VelocityModel
