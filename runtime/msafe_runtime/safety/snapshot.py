"""What the controller tells others: a command, how it is doing, and what a restart needs."""

from typing import NamedTuple

from msafe_protocol.model import Joint, Model
from msafe_protocol.wire import ControlsStatus, HandStatus, Health, JointStatus, State
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controls import Controls
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.joints import Course
from msafe_runtime.settings import Settings


class Output(NamedTuple):
    """The controller's part of a `vel` message."""

    state: State
    velocity: dict[str, float]
    position: dict[str, float]
    sample_time: float | None
    activity: dict[str, float]
    ttl_ms: int
    grasp: str | None = None
    locked: bool = False
    position_control: tuple[str, ...] = ()
    doubt: bool = False


class Snapshot(NamedTuple):
    """The controller at one moment.

    stream: None without a connection. measured_rate_hz, health: None and empty without signal.
    lost: the electrodes that the law is doing without. warnings: in words for the user.
    """

    condition: Condition
    model: Model
    settings: Settings
    joints: dict[str, JointStatus]
    stream: StreamDescription | None
    measured_rate_hz: float | None
    health: dict[str, Health]
    activity: dict[str, float]
    lost: list[str]
    unfamiliar: float | None
    feedback_fresh: bool
    hand: HandStatus | None
    grasp: str | None
    locked: bool
    releasing: bool
    controls: ControlsStatus
    warnings: list[str]


class Memory(NamedTuple):
    """courses: one for each of the model's `joints`."""

    courses: list[Course]
    joints: tuple[Joint, ...]
    grasp: str | None
    controls: Controls
