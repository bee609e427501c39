"""The stretches of a recording in which a pose was held, and the joints' ranges and rests."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.signals.blocks import runs

# Each joint's direction from rest: -1, 0 or 1.
Movement = tuple[int, ...]

AT_REST = 0.05
_HELD_PER_S = 0.15
_SHORTEST_S = 0.25
# Muscles change before the pose does, and fade after it is back at rest.
_LEAD_S, _FADE_S = 0.15, 0.2
# A gentle contraction can be quieter than a restless rest, by up to this factor.
_AS_QUIET = 1.5
_NO_HOLDS = (
    "the recording needs both rests and held poses, each of a second or so. Give one of cued "
    "contractions, such as `msafe calibrate` makes"
)


@dataclass(frozen=True)
class Ranges:
    """Each (joints,). low, span: in the recording's units. rest: 0…1."""

    low: Floats
    span: Floats
    rest: Floats


@dataclass(frozen=True)
class Hold:
    """pose: each joint's stretch from rest, as a share of its range. grasp: empty for none."""

    pose: Floats
    grasp: str
    emg: Floats

    @property
    def movement(self) -> Movement:
        return movement_of(self.pose)


def movement_of(pose: Sequence[float] | Floats) -> Movement:
    return tuple(int(np.sign(z)) if abs(z) > AT_REST else 0 for z in pose)


def find_ranges(recording: Recording) -> Ranges:
    """The rest is the most often held of the poses whose EMG is about the quietest."""
    every = np.vstack([trial.position for trial in recording.trials])
    every = every[np.isfinite(every).all(axis=1)]
    if not every.size:
        raise MsafeError("the recording has no movement. Name its joints, or its labels and poses")
    low, high = np.transpose(recording.ranges) if recording.ranges else (every.min(0), every.max(0))
    if still := [j for j, moves in zip(recording.joints, high > low, strict=True) if not moves]:
        raise MsafeError(f"the joint {still[0]!r} never moves in the recording. Leave it out")
    visits = defaultdict(list)
    for part in _held(recording, high - low):
        pose = (np.median(part.position, axis=0) - low) / (high - low)
        level = np.log(part.emg.std(axis=0) + 1e-12).mean()
        visits[tuple((pose / AT_REST).round())].append((level, *pose))
    if not visits:
        raise MsafeError(_NO_HOLDS)
    typical = [(len(each), np.median(each, axis=0)) for each in visits.values()]
    ceiling = min(row[0] for _, row in typical) + np.log(_AS_QUIET)
    quiet = [(count, -row[0], *row[1:]) for count, row in typical if row[0] <= ceiling]
    return Ranges(low, high - low, np.clip(max(quiet)[2:], 0, 1))


def find_holds(recording: Recording, ranges: Ranges) -> list[Hold]:
    """Those at rest too. It is an error if either kind is missing."""
    holds, grip = [], recording.joints.index("grip") if recording.grasps else None
    for part in _held(recording, ranges.span):
        pose = (np.median(part.position, axis=0) - ranges.low) / ranges.span - ranges.rest
        first = 0 if any(movement_of(pose)) else round(_FADE_S * recording.rate_hz)
        emg = part.emg[first : len(part.emg) - round(_LEAD_S * recording.rate_hz)]
        label = "" if part.labels is None else part.labels[len(part.labels) // 2]
        is_grasp = grip is not None and pose[grip] > AT_REST and label in recording.grasps
        if len(emg) >= _SHORTEST_S * recording.rate_hz:
            holds.append(Hold(pose, label if is_grasp else "", emg))
    if {any(hold.movement) for hold in holds} != {False, True}:
        raise MsafeError(_NO_HOLDS)
    return holds


def _held(recording: Recording, spans: Floats) -> Iterator[Trial]:
    shortest = (_SHORTEST_S + _LEAD_S) * recording.rate_hz
    for trial in (trial for trial in recording.trials if len(trial.time) >= shortest):
        speed = np.abs(np.gradient(trial.position / spans, axis=0)).max(axis=1) * recording.rate_hz
        for run in runs(speed < _HELD_PER_S):
            if run.stop - run.start >= shortest:
                yield trial.take(run)
