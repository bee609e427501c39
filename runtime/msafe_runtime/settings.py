"""The daemon's settings, in the shape of its TOML file."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from msafe_protocol.errors import MsafeError, explain
from msafe_runtime.platforms import decode_text

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
# The settings that a reload changes. The others need a restart.
RELOADABLE = ("model", "shaping", "joints", "movements", "limits", "release")
# The tables that only `msafe wear` reads.
WEAR_TABLES = ("amplifier", "hand", "page", "button")
_MAX_BYTES = 2**20

Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class StreamSettings(_Section):
    """The EMG stream.

    timeout_ms: zero is commanded within this long of the last signal. It is also `ttl_ms`.
    rate_tolerance: how far the measured rate may be from the declared one, as a fraction.
    max_burst_s: how far a stream that has not stalled may run ahead of the clock.
    max_age_ms: older samples are dropped. None is 150 ms more than the timeout.
    source_id: take only the source with this id. None stays with the first.
    on_bad_sensor: whether to carry on without a failed electrode, if the model can.
    channels: electrode → the stream's label for it, or its channel number from 1.
    """

    name: Name
    network: bool = False
    timeout_ms: int = Field(150, ge=50, le=5000)
    rate_tolerance: float = Field(0.25, ge=0.01, le=1e6)
    max_burst_s: float = Field(1.0, ge=0, le=3600)
    max_age_ms: int | None = Field(None, ge=50, le=10**9)
    source_id: Name | None = None
    on_bad_sensor: Literal["stop", "continue"] = "stop"
    channels: dict[str, Name | int] = {}

    @property
    def max_age_s(self) -> float:
        return (self.max_age_ms or self.timeout_ms + 150) / 1000

    @property
    def real_time(self) -> bool:
        """False on a bench, where a source may run at any pace and only its samples count time."""
        return self.rate_tolerance < 1


class FeedbackSettings(_Section):
    """Where the prosthesis's own position comes from: a ZeroMQ `endpoint` or an LSL `stream`.

    joints: those that report a position; all, if empty.
    units: of an LSL stream's values: 0…1 of the range, or those of the training recording.
    """

    endpoint: Name | None = None
    stream: Name | None = None
    joints: list[Name] = []
    units: Literal["range", "recording"] = "range"
    timeout_ms: int = Field(250, ge=20, le=10_000)
    on_stale: Literal["stop", "integrate"] = "stop"

    @property
    def source(self) -> Literal["none", "zmq", "lsl"]:
        return "zmq" if self.endpoint else "lsl" if self.stream else "none"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.endpoint and self.stream:
            raise ValueError("take feedback from an endpoint or from a stream, not both")
        if self.units != "range" and not self.stream:
            raise ValueError("units apply only to a feedback stream; `pos` is always 0 to 1")
        return self


class AccessSettings(_Section):
    """CURVE: the daemon's secret key file, and the public key files, or folders, that it admits."""

    secret_key: Name | None = None
    allow: list[Name] = []
    insecure: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.secret_key) != bool(self.allow):
            raise ValueError("CURVE needs both a secret key (--secret-key) and clients (--allow)")
        if self.secret_key and self.insecure:
            raise ValueError("choose CURVE or insecure, not both")
        return self


class Shaping(_Section):
    """One joint's output, in ranges, ranges per second and ranges per second². See `shaping`."""

    dead_band: float = Field(0.0, ge=0, le=100)
    gain: float = Field(1.0, ge=0, le=100)
    invert: bool = False
    max_speed: float | None = Field(None, gt=0, le=1000)
    max_acceleration: float | None = Field(None, ge=0.001, le=1e6)
    min_position: float = Field(0.0, ge=0, le=1)
    max_position: float = Field(1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_position >= self.max_position:
            raise ValueError("min_position must be below max_position")
        return self


class MovementSettings(_Section):
    """One movement, such as `grip+`. A `threshold` of None is the model's own."""

    speed: float = Field(1.0, gt=0, le=10)
    threshold: float | None = Field(None, ge=0, le=1)
    enabled: bool = True


class Limits(_Section):
    """What the wearer may ask for by remote control.

    switchable: the movements that can be switched off. None is all but the opening of the grip.
    """

    min_speed: float = Field(0.25, gt=0, le=1)
    max_speed: float = Field(2.0, ge=1, le=10)
    min_threshold: float = Field(0.05, ge=0, le=1)
    max_threshold: float = Field(0.6, ge=0, le=1)
    switchable: list[Name] | None = None
    calibrate: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_threshold > self.max_threshold:
            raise ValueError("min_threshold must not be above max_threshold")
        return self


class ReleaseSettings(_Section):
    """joints: those that `release` opens, toward position 0. If empty, the joint `grip`."""

    joints: list[Name] = []
    speed: float = Field(0.4, ge=0.05, le=2)


class UsageSettings(_Section):
    """The record of use. It is kept if it has a `dir`.

    max_mb: the oldest days are dropped to stay within this.
    emg_s: also keep this much EMG before and after a fault.
    """

    dir: Name | None = None
    max_mb: float = Field(100.0, ge=1, le=1e6)
    emg_s: float = Field(0.0, ge=0, le=10)


class Settings(_Section):
    """`shaping` applies to every joint; an entry of `joints` overrides the keys that it sets.

    state: the file that keeps the joints' positions over a restart, for up to `state_max_age_s`.
    data_dir: the folder, on a disk, for the wearer's settings and recalibrated models.
    remote: the endpoint of the remote control.
    require_fit: refuse a model that its training found unfit to wear.
    watch: reload when the model or the config file changes.
    """

    version: Literal[1] = 1
    model: Name
    publish: Name = DEFAULT_ENDPOINT
    remote: Name | None = None
    data_dir: Name | None = None
    state: Name | None = None
    state_max_age_s: float = Field(600.0, ge=1)
    require_fit: bool = False
    watch: bool = False
    stream: StreamSettings
    feedback: FeedbackSettings = FeedbackSettings()
    access: AccessSettings = AccessSettings()
    shaping: Shaping = Shaping()
    joints: dict[str, Shaping] = {}
    movements: dict[str, MovementSettings] = {}
    limits: Limits = Limits()
    release: ReleaseSettings = ReleaseSettings()
    usage: UsageSettings = UsageSettings()

    @property
    def endpoints(self) -> list[str]:
        return [self.publish, *filter(None, [self.feedback.endpoint, self.remote])]

    def shaping_of(self, joint: str) -> Shaping:
        own = self.joints.get(joint, Shaping()).model_dump(exclude_unset=True)
        try:
            return Shaping.model_validate(self.shaping.model_dump() | own)
        except ValidationError as error:
            raise MsafeError(f"the shaping of {joint!r}: {explain(error)}") from None


def read_config(path: Path) -> dict[str, Any]:
    """A config file's tables, with its relative paths taken from the file's own folder."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise MsafeError(f"{path} is not a config file: it is over 1 MB")
        tables = tomllib.loads(decode_text(content))
    except OSError as error:
        raise MsafeError(f"cannot read the config {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        hint = ". Write a Windows path in 'single quotes'" if b"\\" in content else ""
        raise MsafeError(f"{path} is not valid TOML: {error}{hint}") from error
    version = tables.get("version", VERSION)
    if type(version) is int and version > VERSION:
        raise MsafeError(
            f"{path} has config version {version}, newer than the version {VERSION} that this "
            "msafe reads. Upgrade msafe"
        )

    def anchored(value: object) -> object:
        if isinstance(value, list):
            return [anchored(item) for item in value]
        return str(path.parent / value) if value and isinstance(value, str) else value

    access, usage = tables.get("access"), tables.get("usage")
    paths = [(tables, key) for key in ("model", "state", "data_dir")]
    for table, key in (*paths, (usage, "dir"), (access, "secret_key"), (access, "allow")):
        if isinstance(table, dict) and key in table:
            table[key] = anchored(table[key])
    return tables


def validate(tables: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate({k: v for k, v in tables.items() if k not in WEAR_TABLES})
    except ValidationError as error:
        faults = explain(error).replace("Extra inputs are not permitted", "no such setting")
        raise MsafeError(f"bad setting: {faults}") from None
