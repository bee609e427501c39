"""A guided recalibration's movements: when they may start, where they go, and the EMG meanwhile."""

from contextlib import suppress
from itertools import accumulate

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.wire import HandStatus
from msafe_runtime.arrays import Floats
from msafe_runtime.motions import motion_of
from msafe_runtime.safety.channels import StreamDescription, find_label
from msafe_runtime.safety.controls import grip_joints
from msafe_runtime.safety.cues import REST_S, Cue, plan_cues
from msafe_runtime.safety.joints import Joints
from msafe_runtime.safety.link import Link
from msafe_runtime.settings import Settings

_FINGERS = ("grip", "thumb", "index", "middle", "ring", "little")
# How near to open, or to rest, a grip must be to count as empty.
_OPEN = 0.1
_SLOWEST, _FASTEST = 0.1, 1.0
# A grip that is stopped before this share of its way has met an object, and not its own thumb.
_BLOCKED_SHARE = 0.6
_LAG_S = 0.5
_ROOM = 1.5


class Guide:
    """Making one raises, with the reason for the wearer, unless the hand may move by itself.

    cue: the present one. stopped: why the movements ended early, if they did.
    samples: (count, channels) of EMG. arrivals: per chunk, the count so far and the seconds.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        joints: Joints,
        link: Link,
        hand: HandStatus | None,
        grasp: str | None,
        now: float,
    ) -> None:
        self.model, self.stream, self._joints, self._started_at = model, link.stream, joints, now
        self._link = link
        self._grips = grip_joints(model, settings) or [
            name for name in joints if motion_of(name) in _FINGERS
        ]
        if hand and hand.holding:
            raise MsafeError("The hand is holding something. Put it down first.")
        if hand is None and not all(self._is_empty(name, now) for name in self._grips):
            raise MsafeError("The hand may be holding something. Open it fully first.")
        self.cues = plan_cues(model, settings, joints, self._grips, grasp)
        self.ends_s = list(accumulate(cue.seconds for cue in self.cues))
        self._number, self.cue, self._cued_at = -1, self.cues[0], now
        self._goals: dict[str, tuple[float, float]] = {}
        self._from: dict[str, float] = {}
        self.progress = 0.0
        self.finished = False
        self.stopped: str | None = None

        columns = _columns(model, link, settings)
        self.channels, self._columns = tuple(columns), np.array(list(columns.values()))
        rows = round(_ROOM * self.ends_s[-1] * link.stream.rate_hz)
        self._samples = np.empty((rows, len(columns)), np.float32)
        self.arrivals = [(0, 0.0)]

    def _is_empty(self, name: str, now: float) -> bool:
        """With no word from the hand, only a grip that has not been closed is taken to be empty."""
        joint = self._joints[name]
        at, rest = joint.mirrored(joint.position), joint.mirrored(joint.rest)
        if name in self.model.follows_effort:
            return at <= rest + _OPEN
        untouched = at == rest and now >= joint.measured_until
        return untouched or at <= joint.mirrored(joint.reachable(0.0)) + _OPEN

    @property
    def samples(self) -> "np.ndarray[tuple[int, ...], np.dtype[np.float32]]":
        return self._samples[: self.arrivals[-1][0]]

    def record(self, samples: Floats, now: float) -> None:
        first = self.arrivals[-1][0]
        if (end := first + len(samples)) <= len(self._samples):
            self._samples[first:end] = samples.take(self._columns, axis=1)
            self.arrivals.append((end, now - self._started_at))

    def goals(self, now: float, hand: HandStatus | None) -> dict[str, tuple[float, float]] | None:
        """Joint → its goal and its speed. None at the end, which may be an early one."""
        elapsed_s = now - self._started_at
        self.progress = min(elapsed_s / self.ends_s[-1], 1.0)
        if elapsed_s >= self.ends_s[-1]:
            self.finished = True
            return None
        while self._number < 0 or elapsed_s >= self.ends_s[self._number]:
            self._number += 1
            self._begin(self.cues[self._number], now)
        if (name := self.cue.joint) in self._grips and self.cue.movement == f"{name}+":
            self._watch_closing(name, now, hand)
        if hand and hand.holding and elapsed_s < REST_S:
            self.stopped = "the hand is holding something"
        if self._link.lost is not None:
            self.stopped = "an electrode has come loose"
        return None if self.stopped else self._goals

    def _begin(self, cue: Cue, now: float) -> None:
        going_on = cue.goals == self.cue.goals and cue.movement == self.cue.movement
        self.cue = cue
        if going_on and self._number:
            return
        self._cued_at, self._from, self._goals = now, self._joints.positions(), {}
        for name, position in cue.goals.items():
            joint = self._joints[name]
            goal = joint.reachable(position)
            speed = min(max(abs(goal - joint.position) / cue.seconds, _SLOWEST), _FASTEST)
            self._goals[name] = goal, min(speed, joint.shaping.max_speed or speed)

    def _watch_closing(self, name: str, now: float, hand: HandStatus | None) -> None:
        if name not in self._goals:
            return
        joint, (goal, speed) = self._joints[name], self._goals[name]
        at = joint.position if joint.actual is None else joint.actual
        way, gone = (
            abs(goal - self._from[name]),
            abs(at - self._from[name]),
        )
        due = min(speed * (now - self._cued_at - _LAG_S), way)
        behind = now < joint.measured_until and gone < _BLOCKED_SHARE * due - _OPEN
        pressing = hand is not None and name in hand.holding
        if behind or (pressing and gone < _BLOCKED_SHARE * way):
            self.stopped = "something is in the hand's way"
        elif pressing:
            del self._goals[name]


def _columns(model: Model, link: Link, settings: Settings) -> dict[str, int]:
    """Each of the model's channels that the stream carries, since an armband may have turned."""
    stream: StreamDescription = link.stream
    used, columns = dict(zip(model.labels, link.columns.tolist(), strict=True)), {}
    by_position = not any(stream.labels) and len(stream.labels) == len(model.channels)
    for index, label in enumerate(model.channels):
        source, column = settings.stream.channels.get(label, label), used.get(label)
        if column is None and isinstance(source, int):
            column = source - 1 if 0 < source <= len(stream.labels) else None
        elif column is None and isinstance(source, str):
            with suppress(MsafeError):
                column = index if by_position else find_label(source, stream)
        if column is not None and (label in used or column not in used.values()):
            columns[label] = column
    return columns
