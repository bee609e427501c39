"""The model of position control, in which effort sets a pose. `protocol/MODEL.md` gives its law."""

import math
import struct
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from msafe_protocol.model import BasisSpec, Joint, Label, Model, Part, Positive, check_distinct
from msafe_protocol.pattern import Matrix, Pattern

# The order of the keys in versions 1 and 2, so that a stored model keeps its bytes and its digest.
_VERSION_1 = (
    *("channels", "conditioning", "compression", "window_s", "time_basis", "position_basis"),
    *("response", "sensors", "joints", "training"),
)


class Kernel(Part):
    """The non-zero coefficients b[j, l] of one sensor's kernel Σ b[j, l] w_j(lag) s_l(position).

    `indices` holds j · (position basis size) + l as little-endian uint16, rising, and `values` the
    coefficients as little-endian float32.
    """

    sensor: Label
    indices: bytes
    values: bytes

    @classmethod
    def from_dense(cls, sensor: str, coefficients: Iterable[float]) -> Self:
        """From b flattened row by row. Zeros are not stored."""
        kept = {index: value for index, value in enumerate(coefficients) if value}
        return cls(
            sensor=sensor,
            indices=struct.pack(f"<{len(kept)}H", *kept),
            values=struct.pack(f"<{len(kept)}f", *kept.values()),
        )

    def entries(self) -> list[tuple[int, float]]:
        count = len(self.indices) // 2
        indices = struct.unpack(f"<{count}H", self.indices)
        return list(zip(indices, struct.unpack(f"<{count}f", self.values), strict=True))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.indices) % 2 or len(self.values) != 2 * len(self.indices):
            raise ValueError("each 2-byte index needs one 4-byte value")
        entries = self.entries()
        if any(a[0] >= b[0] for a, b in pairwise(entries)):
            raise ValueError("indices must rise")
        if not all(math.isfinite(value) for _, value in entries):
            raise ValueError("coefficients must be finite")
        return self


class Relax(Part):
    """When a joint counts as relaxed, and what it does then.

    A sensor's level is the window's mean of what the kernels see. Sequences follow the kernels.

    quiet: the joint is relaxed while every level is at or below these,
    threshold: or while the kernels' response at the rest position is no larger than this.
    band: within this distance of rest, `return` goes slowly.
    effort, effort_bias, effort_threshold: the levels' weighted sum says which way the muscles pull.
        Under `hold` the joint moves only that way, so that letting go does not open the hand.
    """

    mode: Literal["return", "hold"]
    quiet: tuple[float, ...]
    threshold: float = Field(ge=0)
    band: float = Field(gt=0, le=1)
    effort: tuple[float, ...]
    effort_bias: float
    effort_threshold: Positive


class PositionJoint(Joint):
    """offset: coefficients of the position-only term μ(z); empty when there is none.

    dead_band: a response is moved this far toward zero, in ranges per second.
    relax: None leaves the joint to its kernels at all times, as in the paper.
    """

    kernels: tuple[Kernel, ...]
    offset: tuple[float, ...] = ()
    dead_band: float = Field(0.0, ge=0)
    relax: Relax | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_distinct("kernels", [kernel.sensor for kernel in self.kernels])
        if self.relax and not len(self.relax.quiet) == len(self.relax.effort) == len(self.kernels):
            raise ValueError("relax needs one quiet level and one effort weight per kernel")
        return self


class PositionModel(Model):
    """compression: the kernels see (envelope / a sensor's scale) ** compression.

    pattern: None leaves the kernels alone, as in version 1.
    """

    control: ClassVar[str] = "position"

    joints: tuple[PositionJoint, ...] = Field(min_length=1)
    compression: float = Field(1.0, gt=0, le=1)
    time_basis: BasisSpec
    position_basis: BasisSpec
    pattern: Pattern | None = None

    @property
    def reads_pattern(self) -> bool:
        return self.pattern is not None

    @property
    def patterns(self) -> Matrix | None:
        return self.pattern.familiar if self.pattern else None

    @property
    def follows_effort(self) -> tuple[str, ...]:
        return tuple(j.name for j in self.joints if not j.relax or j.relax.mode == "return")

    def can_lose(self, sensor: int) -> bool:
        return self.pattern is not None and self.pattern.spare[sensor]

    def sensors_of(self, joint: int) -> tuple[str, ...]:
        return tuple(kernel.sensor for kernel in self.joints[joint].kernels)

    def stored(self) -> tuple[int, dict[str, Any]]:
        if self.history:
            return super().stored()
        fields = self.model_dump()
        first = {key: fields[key] for key in _VERSION_1}
        return (2, first | {"pattern": fields["pattern"]}) if self.pattern else (1, first)

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = self.time_basis.size * self.position_basis.size
        for joint in self.joints:
            if len(joint.offset) not in (0, self.position_basis.size):
                raise ValueError(f"the offset of {joint.name!r} does not fit the position basis")
            for kernel in joint.kernels:
                if kernel.sensor not in self.labels:
                    raise ValueError(f"{joint.name!r} uses the unknown sensor {kernel.sensor!r}")
                if any(index >= size for index, _ in kernel.entries()):
                    raise ValueError(f"a kernel of {joint.name!r} does not fit the bases")
        if self.pattern:
            self.pattern.check_sizes(len(self.sensors), len(self.joints), self.position_basis.size)
            if self.response != "velocity" or not all(joint.relax for joint in self.joints):
                raise ValueError("a model with a pattern gives velocity, and every joint relaxes")
        return self


MODEL = PositionModel
