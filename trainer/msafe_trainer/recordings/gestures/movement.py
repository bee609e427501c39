"""From labelled EMG to trials with positions: the movement that the person was asked to make."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.content.stretches import counted, stretches
from msafe_trainer.recordings.gestures.holding import BLANK, NONE, Labels, delayed
from msafe_trainer.recordings.gestures.lag import (
    MOVEMENT_AFTER_ENVELOPE_S,
    TYPICAL_LAG_S,
    estimate_lag,
)
from msafe_trainer.recordings.gestures.poses import GRIP, MIDDLE, Gestures
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.recordings.request import Purpose
from msafe_trainer.recordings.synchrony import activity

# A limb goes to a new pose as a critically damped spring does, nine tenths of the way in 0.35 s.
_LIMB_S = 0.09
_SHORTEST_S = 0.5
_BRIEFEST_GESTURE_S = 0.15
_LEAST_REST_S = 1.0
_BLOCK_S = 0.02
_LAG_FROM_S = 90.0


@dataclass(frozen=True)
class _Stretch:
    """poses: (samples,), the index of each sample's pose, or NONE."""

    time: Floats
    emg: Floats
    poses: Ints

    def __getitem__(self, rows: slice) -> "_Stretch":
        return _Stretch(self.time[rows], self.emg[rows], self.poses[rows])

    def changes(self) -> Ints:
        return np.flatnonzero(np.diff(self.poses)) + 1

    def posed(self) -> list["_Stretch"]:
        return [
            self[start:stop] for start, stop in zip(*stretches(self.poses != NONE), strict=True)
        ]

    def clips(self) -> Iterator["_Stretch"]:
        return (self[a:b] for a, b in pairwise([0, *self.changes(), len(self.time)]))


def posed(
    recording: Recording,
    files: Sequence[tuple[list[Trial], Labels]],
    gestures: Gestures,
    purpose: Purpose,
) -> Recording:
    """The recording with the files' trials, at the positions that their labels stand for.

    To predict, every sample is kept as and when it is, with its label's pose or none.
    """
    rate_hz = recording.rate_hz
    whole, notes = _with_poses(files, gestures, rate_hz, purpose == "train")
    parts = [part for stretch in whole for part in stretch.posed()]
    clips = [clip for part in parts for clip in part.clips()]
    rest = gestures.rest(levels([c.emg for c in clips], [c.poses for c in clips], rate_hz))
    table, names = gestures.table(rest), np.array([*gestures.names, ""], object)
    if gestures.grasps and purpose == "train":
        grip = table[:, gestures.joints.index(GRIP)]
        _check_opening(
            [grip[clip.poses[0]] for clip in clips], MIDDLE if rest is None else grip[rest]
        )
    recording = replace(
        recording,
        joints=gestures.joints,
        columns=gestures.columns(table),
        ranges=((0.0, 1.0),) * len(gestures.joints),
        poses={
            name: dict(zip(gestures.joints, row, strict=True))
            for name, row in zip(gestures.names, table.tolist(), strict=True)
        },
        grasps=tuple(dict.fromkeys(gestures.grasps.values())),
    )
    if purpose == "predict":
        rows = np.vstack([table, np.full(table.shape[1], np.nan)])
        trials = [Trial(s.time, s.emg, rows[s.poses], names[s.poses]) for s in whole]
        return replace(recording, trials=tuple(trials))
    held_s = [len(clip.time) / rate_hz for clip in clips if clip.poses[0] != rest]
    if held_s and np.median(held_s) < _BRIEFEST_GESTURE_S:
        raise MsafeError(
            f"the labels in {gestures.column} last about {1e3 * np.median(held_s):.0f} ms each, "
            "which is too short for a gesture. Label every sample of each gesture, or leave the "
            "cells between markers empty"
        )
    for joint, column in zip(gestures.joints, table.T, strict=True):
        silent = [k for k, pose in enumerate(gestures.poses) if joint not in pose.positions]
        if silent and not np.isnan(column[0]) and (rest is None or rest in silent):
            notes.append(f"took {joint} to rest at {column[silent[0]]:g} where no pose names it")

    moves = sum(clip.poses[0] != rest for clip in clips)
    if 2 * (len(clips) - len(parts)) < moves and len({clip.poses[0] for clip in clips}) > 1:
        parts, note = _spliced(clips, rest, rate_hz)
        lag_s = MOVEMENT_AFTER_ENVELOPE_S
        parts = [replace(part, poses=delayed(part.poses, lag_s * rate_hz)) for part in parts]
    else:
        lag_s, note = _lag_s(parts, table, rest, rate_hz)
        late = [
            replace(stretch, poses=delayed(stretch.poses, lag_s * rate_hz)) for stretch in whole
        ]
        parts = [part for stretch in late for part in stretch.posed()]
    least = min(_SHORTEST_S * rate_hz, max((len(part.time) for part in parts), default=0))
    trials = [
        Trial(part.time, part.emg, _followed(part, table, rate_hz), names[part.poses])
        for part in parts
        if len(part.time) >= least
    ]
    notes = [*recording.notes, *notes, *filter(None, [note])]
    return replace(recording, trials=tuple(trials), notes=tuple(notes))


def _check_opening(positions: Sequence[float], rest: float) -> None:
    """positions: the grip's, in each gesture that occurs."""
    if not min(positions) < rest < 1:
        raise MsafeError(
            "grasps need an opening movement, and no gesture in the recording opens the "
            f"{GRIP} beyond its rest at {rest:g}. Let it rest at {MIDDLE}, and give the label "
            f"that opens the hand, as in --pose 'open:{GRIP}=0'"
        )


def _with_poses(
    files: Sequence[tuple[list[Trial], Labels]], gestures: Gestures, rate_hz: float, strict: bool
) -> tuple[list[_Stretch], list[str]]:
    """strict: every grasp must occur."""
    whole = []
    samples: Counter[str] = Counter()
    blank = "" if gestures.index(BLANK) is None else BLANK
    for trials, labels in files:
        found = [gestures.index(name) for name in (*labels.names, BLANK)]
        places = np.array([NONE if place is None else place for place in found])
        for trial, codes in zip(trials, labels.codes, strict=True):
            whole.append(_Stretch(trial.time, trial.emg, places[codes]))
            counts = np.bincount(codes + 1, minlength=len(labels.names) + 1).tolist()
            for name, count in zip((blank, *labels.names), counts, strict=True):
                samples[name] += count
    seen = [name for name in +samples if name]
    if not seen:
        raise MsafeError(
            f"no sample of the EMG has a label in {gestures.column}. If the labels are on "
            "another clock, give --offset"
        )
    used = {gestures.index(name) for name in seen} - {None}
    absent = [label for label in gestures.grasps if gestures.index(label) not in used]
    if absent and strict:
        raise MsafeError(
            f"no sample has the label {listed(absent)}, which --grasp names. "
            f"The labels are {listed(seen)}"
        )
    if not used:
        raise MsafeError(
            f"no label has a pose. The labels are {listed(seen)}. Give each one that you want "
            f"its positions from 0 to 1, as in --pose '{seen[-1]}:grip=1'"
        )
    notes = [
        f"{gestures.column} is {filler} but for brief markers; each holds until the next"
        for filler in dict.fromkeys(labels.filler for _, labels in files if labels.filler)
    ]
    if unposed := [name for name in seen if gestures.index(name) is None]:
        seconds = sum(samples[name] for name in unposed) / rate_hz
        notes.append(f"left out {seconds:.1f} s whose labels have no pose: {listed(unposed)}")
    if samples[""] >= 0.1 * rate_hz:
        notes.append(f"left out {samples[''] / rate_hz:.1f} s that have no label")
    if unused := [pose.label for place, pose in enumerate(gestures.poses) if place not in used]:
        notes.append(f"no sample has the label {listed(unused)}; the labels are {listed(seen)}")
    return whole, notes


def levels(emg: Sequence[Floats], codes: Sequence[Ints], rate_hz: float) -> dict[int, float]:
    """How active the muscles are under each code, each channel counting the same."""
    size = max(4, round(0.1 * rate_hz))
    blocks = activity(emg, size)
    poses = np.concatenate([own[size // 2 :: size][: len(own) // size] for own in codes])
    if not len(poses):
        return {int(codes[0][0]): 0.0}
    means = np.array([np.median(blocks[poses == pose], axis=0) for pose in np.unique(poses)])
    shares = means / np.maximum(means.max(axis=0), 1e-300)
    return dict(zip(np.unique(poses).tolist(), shares.mean(axis=1).tolist(), strict=True))


def _followed(part: _Stretch, table: Floats, rate_hz: float) -> Floats:
    """(samples, joints): the poses as a limb would follow them."""
    position = table[part.poses]
    u = np.arange(round(14 * _LIMB_S * rate_hz)) / (_LIMB_S * rate_hz)
    to_go = ((1 + u) * np.exp(-u))[:, None]
    for at in part.changes():
        way = table[part.poses[at]] - table[part.poses[at - 1]]
        position[at : at + len(u)] -= way * to_go[: len(position) - at]
    return position


def _lag_s(
    parts: Sequence[_Stretch], table: Floats, rest: int | None, rate_hz: float
) -> tuple[float, str]:
    """The person's lag behind the labels, from the first minutes in which each joint moves."""
    size = max(4, round(_BLOCK_S * rate_hz))
    lags = []
    for joint in np.flatnonzero(np.ptp(table, axis=0) > 0):
        chosen, room = [], round(_LAG_FROM_S * rate_hz)
        for part in parts:
            moves = np.flatnonzero(np.diff(table[part.poses, joint]))
            if len(moves) and room > 10 * size:
                start = max(0, int(moves[0] - 2 * rate_hz))
                chosen.append(part[start : start + room])
                room -= len(chosen[-1].time)
        blocks = activity([part.emg for part in chosen], size) if chosen else np.empty(0)
        if len(blocks) > 10:
            cues = [
                _followed(p, table, rate_hz)[size // 2 :: size][: len(p.time) // size]
                for p in chosen
            ]
            cue = np.concatenate(cues)[:, joint]
            cue[0] = cue[0] if rest is None else table[rest, joint]
            lags.append(estimate_lag(blocks, cue, rate_hz / size))
    if followed := [lag.lag_s for lag in lags if lag.followed]:
        lag_s = float(np.median(followed))
        way = "later" if lag_s >= 0 else "earlier"
        return lag_s, f"moved the labels {abs(lag_s):.2f} s {way}, to when the person moved"
    return TYPICAL_LAG_S, bool(lags) * (
        f"the EMG does not follow the labels closely enough to show the person's lag; took it to "
        f"be {TYPICAL_LAG_S:g} s. If the labels are on another clock, give --offset"
    )


def _spliced(
    clips: Sequence[_Stretch], rest: int | None, rate_hz: float
) -> tuple[list[_Stretch], str]:
    """Gestures that were recorded apart, as one trial: a decoder learns from the changes.

    Each gesture comes once before any comes again, so that every part of the trial has them all.
    """
    turns: Counter[int] = Counter()
    numbered = []
    for clip in (clip for clip in clips if clip.poses[0] != rest):
        turns[clip.poses[0]] += 1
        numbered.append((turns[clip.poses[0]], clip))
    order = [(clip.emg, clip.poses) for _, clip in sorted(numbered, key=lambda pair: pair[0])]
    note = f"joined {counted(len(order), 'gesture')} that were recorded apart into one trial"
    if rests := [clip.emg for clip in clips if clip.poses[0] == rest]:
        pool, slots = np.vstack(rests), len(order) + 1
        size = max(len(pool) // slots, round(_LEAST_REST_S * rate_hz))
        pieces = np.arange(slots * size).reshape(slots, size) % len(pool)
        between = [(pool[rows], np.full(size, rest)) for rows in pieces]
        order = [
            between[0],
            *(part for pair in zip(order, between[1:], strict=True) for part in pair),
        ]
        note += ", with rest between them" + "; some of the rest comes twice" * (
            pieces.size > len(pool)
        )
    else:
        note += ". None is rest, so the model cannot learn to keep still"
    emg, poses = (np.concatenate(part) for part in zip(*order, strict=True))
    return [_Stretch(np.arange(len(poses)) / rate_hz, emg, poses)], note
