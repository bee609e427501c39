"""The wire's messages. Each is one frame: an ASCII topic, a space, then a msgpack map.

protocol/SPEC.md is the specification. Readers ignore keys that they don't know.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import msgpack
from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError, field_validator

from msafe_protocol.errors import MsafeError, explain

VERSION: Literal[1] = 1
MAX_FEEDBACK_BYTES = MAX_REQUEST_BYTES = 4096

State: TypeAlias = Literal[
    "active", "warming_up", "no_signal", "bad_signal", "no_feedback", "stopped"
]
Health: TypeAlias = Literal[
    "ok", "unknown", "flat", "railed", "too_strong", "too_weak", "not_finite"
]
Finite: TypeAlias = Annotated[float, Field(allow_inf_nan=False, strict=True)]


def pack(topic: bytes, fields: dict[str, Any]) -> bytes:
    return b"%b %b" % (topic, msgpack.packb(fields))


def unpack(topic: bytes, frame: bytes) -> dict[str, Any]:
    """The map in a frame of the given topic and of our protocol version."""
    name, _, body = frame.partition(b" ")
    if name != topic:
        raise MsafeError(f"expected a {topic.decode()} message, not {frame[:20]!r}")
    try:
        fields = msgpack.unpackb(body)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MsafeError(f"a {topic.decode()} message is not valid msgpack") from error
    if not isinstance(fields, dict):
        raise MsafeError(f"a {topic.decode()} message must hold a map")
    if fields.get("v", VERSION) != VERSION:
        raise MsafeError(
            f"a {topic.decode()} message has protocol version {fields['v']!r:.20}, and this msafe "
            f"reads version {VERSION}. Install the same release at both ends"
        )
    return fields


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)


class _Message(_Part):
    topic: ClassVar[bytes]

    v: Literal[1] = VERSION

    def to_frame(self) -> bytes:
        return pack(self.topic, self.model_dump())

    @classmethod
    def from_frame(cls, frame: bytes) -> Self:
        try:
            return cls.model_validate(unpack(cls.topic, frame))
        except ValidationError as error:
            raise MsafeError(f"malformed {cls.topic.decode()} message: {explain(error)}") from error


class Command(_Message):
    """What the joints should do now.

    boot: a random id for this start of the daemon. `seq` rises by one per command.
    velocity: joint → calibrated ranges per second, all exactly 0 unless the state is `active`.
    position: joint → 0…1 of the calibrated range.
    sample_time: LSL timestamp, as received, of the newest sample used; None before the first.
    ttl_ms: stop the motors if nothing newer arrives for this long.
    activity: sensor → its envelope, where 1 is a strong contraction; empty without signal.
    grasp: the way in which the joint `grip` closes; None for a model without grasps.
    locked: whether the wearer has locked the hand, which then stays as it is.
    position_control: the joints whose pose follows the effort, so that less effort is no request
        to let go.
    doubt: whether the signal is suspect, though not yet found bad. Leave a grip as it is.
    """

    topic = b"vel"

    boot: str
    seq: int
    state: State
    velocity: dict[str, Finite]
    position: dict[str, Finite]
    sample_time: float | None
    ttl_ms: int
    activity: dict[str, float] = {}
    grasp: str | None = None
    locked: bool = False
    position_control: list[str] = []
    doubt: bool = False


class HandStatus(_Part):
    """What a bridge knows of its hand.

    holding: the joints that press on something.
    stalled: the motors that cannot reach their targets, as the fingers of a grip cannot.
    limited: the motors that the hand itself says it is limiting. hot: those that need to cool.
    current_a: motor → its current, in amperes. grasp: the shape that the hand is in.
    """

    holding: list[str] = []
    stalled: list[str] = []
    limited: list[str] = []
    hot: list[str] = []
    current_a: dict[str, Finite] = {}
    grasp: str | None = None


class Feedback(_Message):
    """The prosthesis's own position: joint → 0…1 of the calibrated range.

    goal: joint → where the commands have put it, which is past `position` if it is blocked.
    """

    topic = b"pos"

    position: dict[str, Finite]
    goal: dict[str, Finite] | None = None
    hand: HandStatus | None = None

    @field_validator("goal", "hand", mode="wrap")
    @classmethod
    def _optional(cls, value: object, validate: Callable[[object], object]) -> object:
        """A bridge that uses these keys for something of its own still reports its position."""
        try:
            return validate(value)
        except ValidationError:
            return None

    def to_frame(self) -> bytes:
        return pack(self.topic, self.model_dump(exclude_none=True))


class ModelStatus(_Part):
    """The running model.

    reload_error: why the last reload left it in place, if it did.
    unfit: why its training found it unfit to wear; empty if it did not.
    """

    path: str
    sha256: str
    reloads: int = 0
    reload_error: str | None = None
    unfit: list[str] = []


class JointStatus(_Part):
    """`low` and `high` are positions 0 and 1 in the recording's units; `rest` is in 0…1.

    steered: whether effort sets the joint's speed, and not its position.
    """

    low: float
    high: float
    rest: float
    sensors: list[str]
    steered: bool = False


class StreamStatus(_Part):
    """The EMG stream. Its rates and channel count are None until they are known.

    source: the one that the daemon stays with. It ignores `other_sources` of the same name.
    """

    name: str
    connected: bool
    channels: int | None = None
    declared_rate_hz: float | None = None
    measured_rate_hz: float | None = None
    source: str | None = None
    other_sources: list[str] = []


class SensorStatus(_Part):
    """`activity` is as in `Command`, and None without signal."""

    health: Health
    activity: float | None = None


class LatencyStatus(_Part):
    """From a chunk's arrival in the daemon to its last command, since the previous report."""

    median_ms: float
    max_ms: float


class FeedbackStatus(_Part):
    """Position feedback. `received` and `dropped` count messages or samples since the start."""

    source: Literal["none", "zmq", "lsl"] = "none"
    fresh: bool = False
    received: int = 0
    dropped: int = 0


class MovementStatus(_Part):
    """One movement's settings. A `threshold` of None is the model's own.

    switchable: whether the wearer may switch it off and on.
    """

    speed: float = 1.0
    threshold: float | None = None
    enabled: bool = True
    switchable: bool = True


class ControlsStatus(_Part):
    """The wearer's settings, and the least and the most that the prosthetist allows."""

    speed: float = 1.0
    movements: dict[str, MovementStatus] = {}
    speed_limits: list[float] = []
    threshold_limits: list[float] = []


class CalibrationStatus(_Part):
    """The guided recalibration that is under way, or how the last one ended.

    phase: one of those in protocol/SPEC.md. It is text, so that a later release can add more.
    movement, grasp: what the wearer should do now. No movement means relax.
    progress: of the phase `moving`, 0…1. message: the same or the outcome, in words for the wearer.
    """

    phase: str = "idle"
    movement: str | None = None
    grasp: str | None = None
    progress: float = 0.0
    message: str = ""
    can_undo: bool = False


class Status(_Message):
    """How the daemon is doing: sent about once a second, and when the state or its reason changes.

    reason, remedy: why the state is not `active`, and what to do about it, in words for the user.
    lost: the failed electrodes that the daemon is carrying on without.
    unfamiliar: the share of recent EMG that is unlike the calibration; None until it is known.
    warnings: all that is wrong but does not stop the hand, with remedies, in words for the user.
    grasps: the names that `Command.grasp` can take; empty for a model without grasps.
    releasing: whether the grip is opening on request.
    hand: what the bridge says of the hand, while its feedback is fresh.
    """

    topic = b"status"

    boot: str
    state: State
    reason: str | None
    remedy: str | None
    uptime_s: float
    model: ModelStatus
    joints: dict[str, JointStatus]
    stream: StreamStatus
    sensors: dict[str, SensorStatus]
    latency: LatencyStatus | None
    feedback: FeedbackStatus
    lost: list[str] = []
    unfamiliar: float | None = None
    warnings: list[str] = []
    grasps: list[str] = []
    grasp: str | None = None
    locked: bool = False
    releasing: bool = False
    hand: HandStatus | None = None
    controls: ControlsStatus = Field(default_factory=ControlsStatus)
    calibration: CalibrationStatus = Field(default_factory=CalibrationStatus)


class Request(_Message):
    """What the wearer asks of the daemon. protocol/SPEC.md lists the requests and their values."""

    topic = b"req"

    request: str
    movement: str | None = None
    value: StrictBool | Finite | None = None


class Reply(_Message):
    """message: what was done, or why it was refused, in words for the wearer.

    status: as it is afterwards; None if the request could not be read.
    """

    topic = b"rep"

    ok: bool
    message: str
    status: Status | None = None
