"""What every model holds, whatever its control law. `protocol/MODEL.md` is the specification.

Each law adds its own fields in a subclass of `Model`, in the module that has the law's name.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from msafe_protocol.history import History
from msafe_protocol.limits import SensorLimits
from msafe_protocol.pattern import Matrix
from msafe_protocol.showing import Shown

CONTROLS = ("position", "velocity")
MAX_BASIS_SIZE = 256

Label = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Conditioning(Part):
    """How samples become an envelope at the control rate.

    Raw EMG is band-passed, notched and rectified. Either kind is then averaged over each control
    step and, if `smooth_hz` is set, low-passed.
    """

    kind: Literal["raw", "envelope"]
    rate_hz: float = Field(ge=1, le=100_000)
    band_hz: tuple[Positive, Positive] | None = None
    notch_hz: tuple[Positive, ...] = Field((), max_length=16)
    smooth_hz: Positive | None = None
    step_hz: float = Field(100.0, ge=1, le=1000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.kind == "raw") != (self.band_hz is not None):
            raise ValueError("raw EMG, and only raw EMG, has a pass band")
        if self.band_hz and not self.band_hz[0] < self.band_hz[1] < self.rate_hz / 2:
            raise ValueError("the pass band must rise and end below half the rate")
        if any(notch >= self.rate_hz / 2 for notch in self.notch_hz):
            raise ValueError("a notch must lie below half the rate")
        if self.smooth_hz and self.smooth_hz >= min(self.rate_hz, self.step_hz) / 3:
            raise ValueError("the smoothing must lie below a third of the control rate")
        return self


class BasisSpec(Part):
    """Piecewise polynomials on 0…1, with breaks at `nodes`."""

    kind: Literal["multiscale", "spline"]
    degree: int = Field(ge=0, le=7)
    nodes: tuple[float, ...] = Field(min_length=2)

    @property
    def size(self) -> int:
        pieces = len(self.nodes) - 1
        return pieces * (self.degree + 1) if self.kind == "multiscale" else pieces + self.degree

    @model_validator(mode="after")
    def _check(self) -> Self:
        nodes, pieces = self.nodes, len(self.nodes) - 1
        if (nodes[0], nodes[-1]) != (0, 1) or any(b - a < 1e-6 for a, b in pairwise(nodes)):
            raise ValueError("nodes must rise from 0 to 1")
        dyadic = pieces.bit_count() == 1 and all(x == i / pieces for i, x in enumerate(nodes))
        if self.kind == "multiscale" and not dyadic:
            raise ValueError("a multiscale basis has its nodes at i / 2ⁿ")
        if self.size > MAX_BASIS_SIZE:
            raise ValueError(f"a basis has at most {MAX_BASIS_SIZE} functions, not {self.size}")
        return self


class Sensor(Part):
    """A selected electrode.

    scale, quiet: the envelope's 99th and 5th percentiles in training.
    """

    label: Label
    scale: Positive
    quiet: float = 0.0
    limits: SensorLimits


class Joint(Part):
    """column: the joint's label in the recording.

    low, high: the calibrated range in the recording's units; positions 0 and 1.
    rest: the position, 0…1, of the relaxed joint.
    max_speed: the law never commands more, in ranges per second.
    """

    name: Label
    column: Label
    low: float
    high: float
    rest: float = Field(ge=0, le=1)
    max_speed: Positive

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        return self


class Model(Part, Shown):
    """The header that all control laws share.

    control: the law's name, one of CONTROLS.
    channels: every EMG label of the training recording, in order, for unlabelled streams.
    window_s: δ, how much signal the law needs before it moves a joint.
    training: how the model was made and how it scored. Decoding never reads it.
    history: its calibrations, for recalibration to learn from. Decoding never reads that either.
    """

    control: ClassVar[str]

    channels: tuple[Label, ...]
    conditioning: Conditioning
    window_s: float = Field(gt=0, le=5)
    response: Literal["velocity", "acceleration"] = "velocity"
    sensors: tuple[Sensor, ...] = Field(min_length=1)
    joints: tuple[Joint, ...] = Field(min_length=1)
    training: dict[str, JsonValue] = Field(default_factory=dict)
    history: History | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The selected sensors' labels, in the order in which the law takes them."""
        return tuple(sensor.label for sensor in self.sensors)

    @property
    def movements(self) -> tuple[str, ...]:
        """The names, such as `grip+`, of the movements whose speed and threshold can be set."""
        return ()

    @property
    def grasps(self) -> tuple[str, ...]:
        """The ways of closing the joint `grip`; empty if there is just one."""
        return ()

    @property
    def reads_pattern(self) -> bool:
        """Whether the law reads all sensors together, so can lose one and notice unfamiliar EMG."""
        return False

    @property
    def detail(self) -> bool:
        """Whether the law takes, beside the envelopes, those of upper bands and of pairs."""
        return False

    @property
    def follows_effort(self) -> tuple[str, ...]:
        """The joints whose pose follows the effort. The others stay when the wearer relaxes."""
        return ()

    @property
    def patterns(self) -> Matrix | None:
        """(patterns, sensors): logs of the amplitudes that the calibration held, if it kept any."""
        return None

    def can_lose(self, sensor: int) -> bool:
        """Whether training found the model fit to wear without that one sensor."""
        return False

    def sensors_of(self, joint: int) -> tuple[str, ...]:
        """The labels of the sensors that move that joint."""
        return self.labels

    def stored(self) -> tuple[int, dict[str, Any]]:
        """The oldest format version that can hold the model, and its fields in that version."""
        fields = {"control": self.control} | self.model_dump(exclude={"history"})
        if self.history:
            fields["history"] = self.history.model_dump(exclude_defaults=True)
        return 3, fields

    def __repr__(self) -> str:
        joints, rate_hz = ", ".join(joint.name for joint in self.joints), self.conditioning.rate_hz
        kept = f"{len(self.sensors)} of {len(self.channels)} channels at {rate_hz:g} Hz"
        return f"<Model: {joints} from {', '.join(self.labels)} ({kept})>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _check_header(self) -> Self:
        check_distinct("channels", self.channels)
        check_distinct("sensors", self.labels)
        check_distinct("joints", [joint.name for joint in self.joints])
        if not set(self.labels) <= set(self.channels):
            raise ValueError("every sensor must be one of the channels")
        if self.history:
            self.history.check(self.channels, self.labels, len(self.joints), self.detail)
        return self


def check_distinct(what: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"{what} must have distinct names")
