"""What the wearer was doing at each control step: which movements, and how hard.

A joint's distance from rest stands for its effort. The muscles start before a pose does and fade
after it, so near a change several gestures are allowed, and only the rest is steady.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.velocity import GRIP, VelocityModel
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.motions import movement_name
from msafe_trainer.signals.blocks import FOLDS, runs
from msafe_trainer.signals.envelope import Signals

# A direction with less of the range than this is no movement.
LEAST_ROOM = 0.12
# Efforts: below the first the joints rest, and above the second they move. A joint that goes less
# than _ALONG as far as another is only carried along.
_RESTING, _MOVING, _ALONG = 0.1, 0.15, 0.35
# Seconds after a change, and before one, in which a contraction or a rest is not steady.
_CONTRACTION_S, _REST_S = (0.3, 0.25), (0.7, 0.5)
_LEAST_S, _MOST_GESTURES = 0.4, 24


class Taught(NamedTuple):
    """One gesture. movements: each (joint, direction); none for rest."""

    movements: tuple[tuple[int, int], ...] = ()
    grasp: str | None = None


@dataclass(frozen=True)
class Gestures:
    """taught: rest first. rests: (joints,) positions.

    effort: (rows, joints), signed, where ±1 is the end of the range.
    label: (rows,) indices into `taught`; −1 where it is unknown or was not taught.
    steady: (rows,) whether the EMG is surely of that label.
    allowed: (rows, taught) what it may be. All false where that is unknown.
    """

    taught: tuple[Taught, ...]
    rests: Floats
    effort: Floats
    label: Ints
    steady: Bools
    allowed: Bools

    @property
    def movements(self) -> list[tuple[int, int]]:
        found = {movement for gesture in self.taught for movement in gesture.movements}
        return sorted(found, key=lambda movement: (movement[0], -movement[1]))


def taught_by(model: VelocityModel) -> tuple[Taught, ...]:
    names = [joint.name for joint in model.joints]
    movements = [(names.index(each.joint), each.direction) for each in model.taught]
    own = (Taught(tuple(movements[k] for k in g.movements), g.grasp) for g in model.gestures)
    return Taught(), *own


def find_gestures(signals: Signals, model: VelocityModel | None = None) -> Gestures:
    """With a model, the rests and the gestures are its own, and some may not occur."""
    rests = np.array([joint.rest for joint in model.joints]) if model else _rests(signals)
    away = signals.position - rests
    room = np.where(away < 0, rests, 1 - rests)
    effort = np.where(room < LEAST_ROOM, 0 * away, away / np.maximum(room, LEAST_ROOM))
    size = np.nan_to_num(abs(effort))
    most = size.max(axis=1, keepdims=True)
    signs = np.where((size > _MOVING) & (size >= _ALONG * most), np.sign(effort), 0).astype(np.int8)
    grasp = np.zeros(len(signs), np.int8)
    if signals.grasp is not None and GRIP in signals.joints:
        grasp[:] = (signals.grasp + 1) * (signs[:, signals.joints.index(GRIP)] > 0)
    codes = np.ascontiguousarray(np.column_stack([signs, grasp]))
    _, firsts, kind = np.unique(
        codes.view(f"V{codes.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    kinds = [
        Taught(tuple((j, s) for j, s in enumerate(own) if s), (None, *signals.grasps)[named])
        for *own, named in codes[firsts].tolist()
    ]
    known = np.asarray(np.isfinite(effort).all(axis=1))
    clear = known & (signs.any(axis=1) | (most[:, 0] < _RESTING))
    steady = _steady(signals, np.where(clear, kind, -1), np.asarray(~signs.any(axis=1)))
    taught = taught_by(model) if model else _worth_teaching(signals, kinds, kind[steady])
    if model and not signals.grasps:
        kinds = [_as_taught(each, taught) for each in kinds]
    label = np.array([taught.index(each) if each in taught else -1 for each in kinds])[kind]
    label[~clear] = -1

    # Near a change the EMG may be rest, or any part of a gesture on either side.
    parts = np.array([[_is_part(part, whole) for part in taught] for whole in kinds])
    allowed = _nearby(signals, parts[kind] & known[:, None]) & known[:, None]
    steady &= label >= 0
    steady &= ~_slack(signals, np.where(steady, label, -1))
    allowed[steady] = np.eye(len(taught), dtype=bool)[label[steady]]
    return Gestures(taught, rests, effort, label, steady, allowed)


def _rests(signals: Signals) -> Floats:
    """Where the joints are while the muscles are quietest."""
    span = max(round(0.3 * signals.rate_hz), 1)
    activity = np.convolve((signals.envelope / signals.scales).mean(axis=1), np.ones(span), "same")
    known = np.flatnonzero(np.isfinite(signals.position).all(axis=1))
    if not len(known):
        raise MsafeError("the joints' positions are never all known at once. Check --joint.")
    quietest = known[activity[known] <= np.quantile(activity[known], 0.15)]
    return np.asarray(np.median(signals.position[quietest], axis=0).clip(0, 1).round(4))


def stretches(signals: Signals, values: Ints) -> list[slice]:
    """The runs of one value, within trials."""
    edges = np.union1d(np.flatnonzero(np.diff(values)) + 1, signals.bounds).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


def _steady(signals: Signals, kind: Ints, resting: Bools) -> Bools:
    """Where rests are too short for the margins, the middle third of each must do."""
    steady, middles = np.zeros((2, len(kind)), dtype=bool)
    starts = set(signals.bounds.tolist())
    for run in stretches(signals, kind):
        if kind[run.start] < 0:
            continue
        after_s, before_s = _REST_S if resting[run.start] else _CONTRACTION_S
        after_s, before_s = (
            (0.2 if run.start in starts else after_s),
            before_s * (run.stop not in starts),
        )
        start, stop = run.start + after_s * signals.rate_hz, run.stop - before_s * signals.rate_hz
        steady[round(start) : max(round(stop), 0)] = True
        if (third := (run.stop - run.start) // 3) >= 0.12 * signals.rate_hz:
            middles[run.start + third : run.stop - third] = True
    for part in (resting, ~resting):
        if (steady & part).sum() < (middles & part).sum() / 3:
            steady |= middles & part
    return np.asarray(steady)


def _slack(signals: Signals, held: Ints) -> Bools:
    """Rows of a gesture that is elsewhere clear, in which the muscles are as quiet as at rest.

    A measured finger often stays where a contraction has left it.
    """
    slack, span = np.zeros(len(held), dtype=bool), max(round(0.2 * signals.rate_hz), 1)
    if not (held == 0).any():
        return slack
    totals = np.cumsum(
        np.pad(signals.envelope.clip(0) / signals.scales, ((span, 0), (0, 0))), axis=0
    )
    logs = np.log((totals[span:] - totals[:-span]) / span + 0.02)
    logs -= np.median(logs[held == 0], axis=0)
    rest = logs[held == 0]
    for label in np.unique(held[held > 0]):
        rows = np.flatnonzero(held == label)
        direction = logs[rows].mean(axis=0).clip(0) / (rest.var(axis=0) + 0.01)
        activity, usual = logs[rows] @ direction, np.quantile(rest @ direction, 0.9)
        slack[rows] = (activity < usual) & (np.quantile(activity, 0.8) > 4 * usual)
    return slack


def _worth_teaching(signals: Signals, kinds: list[Taught], steady: Ints) -> tuple[Taught, ...]:
    seconds = Counter({kinds[k]: n / signals.rate_hz for k, n in enumerate(np.bincount(steady))})
    if seconds.pop(Taught(), 0) < _LEAST_S:
        raise MsafeError(
            "velocity control needs some rest, with every joint in its resting pose and the "
            "muscles relaxed. Record a few seconds of it."
        )
    # Several joints pass through many combinations on their way. Those are brief.
    least_s = max(
        _LEAST_S, 0.1 * max((s for g, s in seconds.items() if len(g.movements) > 1), default=0)
    )
    found = [
        gesture
        for gesture, length_s in seconds.most_common()
        if length_s >= (least_s if len(gesture.movements) > 1 else _LEAST_S)
    ][:_MOST_GESTURES]
    moved = {joint for gesture in found for joint, _ in gesture.movements}
    for index, joint in enumerate(signals.joints):
        if index not in moved:
            raise MsafeError(
                f"velocity control learns from held contractions, and {joint!r} is never held away "
                "from rest for a second. Record such holds, or leave that joint out."
            )
    if missing := [name for name in signals.grasps if name not in {g.grasp for g in found}]:
        raise MsafeError(
            f"the grasp {missing[0]!r} is never held for a second. Record it for longer."
        )
    if signals.grasps and not any((signals.joints.index(GRIP), -1) in g.movements for g in found):
        raise MsafeError(f"grasps need the movement {movement_name(GRIP, -1)!r}. Record it too.")
    order = (*signals.grasps, None)
    return Taught(), *sorted(
        found,
        key=lambda g: (len(g.movements), [(j, -s) for j, s in g.movements], order.index(g.grasp)),
    )


def _as_taught(gesture: Taught, taught: tuple[Taught, ...]) -> Taught:
    """In a recording that names no grasp, a closing grip is taken for the model's first."""
    return next((each for each in taught if each.movements == gesture.movements), gesture)


def _is_part(part: Taught, whole: Taught) -> bool:
    same_grasp = part.grasp is None or whole.grasp in (part.grasp, None)
    return {*part.movements} <= {*whole.movements} and same_grasp


def _nearby(signals: Signals, marks: Bools) -> Bools:
    """(rows, n): whether each column is true a little before or after, in the same trial."""
    rows, lengths = np.arange(len(marks)), np.diff(signals.bounds)
    after, before = (round((seconds + 0.1) * signals.rate_hz) for seconds in _REST_S)
    first = np.maximum(rows - after, np.repeat(signals.bounds[:-1], lengths))
    last = np.minimum(rows + before + 1, np.repeat(signals.bounds[1:], lengths))
    counts = np.pad(np.cumsum(marks, axis=0, dtype=np.int32), ((1, 0), (0, 0)))
    return np.asarray(counts[last] > counts[first])


def gesture_folds(signals: Signals, gestures: Gestures) -> Ints:
    """(rows,) the fold that tests each row.

    A contraction goes whole, with the rest on both sides of it, and each gesture's contractions go
    to the folds in turn. A gesture that was made only once is cut in time instead.
    """
    held = np.where(gestures.steady, gestures.label, -1)
    holds = [run for run in stretches(signals, held) if held[run.start] > 0]
    counts, seen = Counter(held[run.start] for run in holds), Counter[int]()
    pieces: list[tuple[float, float, int]] = []
    for run in holds:
        label = int(held[run.start])
        cuts = np.linspace(run.start, run.stop, 2 if counts[label] > 1 else FOLDS + 1).tolist()
        for start, stop in pairwise(cuts):
            pieces.append((start, stop, (seen[label] + label) % FOLDS))
            seen[label] += 1
    starts, stops, folds = np.array(pieces).T
    fold = folds[np.searchsorted((stops[:-1] + starts[1:]) / 2, np.arange(len(held)))].astype(
        np.intp
    )
    # A long rest is shared out, or one fold might hold all of it.
    for run in runs(held == 0):
        if run.stop - run.start >= 2 * signals.rate_hz:
            thirds = np.arange(run.stop - run.start) * FOLDS // (run.stop - run.start)
            fold[run] = (fold[run.start] + thirds) % FOLDS
    return np.asarray(fold)
