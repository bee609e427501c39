"""The label that holds at each sample of the EMG."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.recordings.clocks.timestamps import JUMP_S, Run
from msafe_trainer.recordings.clocks.track import Span, Track
from msafe_trainer.recordings.columns.naming import Column
from msafe_trainer.recordings.content.choices import label_key
from msafe_trainer.recordings.content.labels import SECONDS_PER_UNIT
from msafe_trainer.recordings.content.limits import MAX_WORDS
from msafe_trainer.recordings.content.source import Source, Stamps
from msafe_trainer.recordings.content.stretches import is_missing, last_known, stretches

NONE = -1
# How pandas and R write a cell that was empty.
BLANK = "nan"
_BLANKS = {BLANK, "na", "n/a", "#n/a", "<na>", "null"}
# A gesture lasts for this many rows at the very least.
LEAST_ROWS = 15
# Markers are at least this many times shorter than the waits between them.
_MARKER_RATIO = 20


@dataclass(frozen=True)
class Labels:
    """codes: for each run, and each of its samples, an index into `names`, or NONE.

    filler: the label that stood between markers, and was taken to mean none.
    """

    names: tuple[str, ...]
    codes: list[Ints]
    filler: str = ""


def coded(column: Column) -> Labels:
    """The column's different labels, and each row's as one run. A marker holds until the next."""
    values = column.stream.take([column.channel])[0]
    filled = ~is_missing(values)
    codes = np.full(len(values), NONE)
    if names := column.channel.words:
        keys = [*map(label_key, names)]
        first = {key: place for place, key in reversed([*enumerate(keys)]) if key not in _BLANKS}
        codes[filled] = np.array([first.get(key, NONE) for key in keys])[values[filled].astype(int)]
    else:
        numbers, codes[filled] = np.unique(values[filled], return_inverse=True)
        if len(numbers) >= MAX_WORDS:
            raise MsafeError(f"{column.label} has too many different values to hold labels")
        names = tuple(f"{number:.7g}" if number % 1 else f"{number:.0f}" for number in numbers)
    commonest = int(np.bincount(codes + 1, minlength=1).argmax()) - 1
    filler = (*names, "")[commonest]
    marked = (codes != commonest) & (codes != NONE)
    if markers := not column.channel.holds_grasps and _are_markers(marked, filler):
        codes[codes == commonest] = NONE
    if markers or _usual_length(codes != NONE) <= 2:
        codes = codes[last_known(codes != NONE)]
    named = np.array([*map(bool, names), False])[codes]
    return Labels(names, [np.where(named, codes, NONE)], filler * markers)


def _usual_length(mask: Bools) -> float:
    starts, stops = stretches(mask)
    return float(np.median(stops - starts)) if len(starts) else 0.0


def _are_markers(marked: Bools, filler: str) -> bool:
    """Whether the marked rows are too brief to be gestures. filler: what the other rows hold."""
    length = _usual_length(marked)
    brief = length < LEAST_ROWS or filler in ("", "0", "-1")
    return brief and 0 < _MARKER_RATIO * length <= _usual_length(~marked)


def held(
    column: Column, source: Source, track: Track, runs: Sequence[Run | Span], offset_s: float = 0.0
) -> Labels:
    """source: the EMG's. offset_s: added to the labels' times."""
    labels = coded(column)
    (codes,) = labels.codes
    stream, rate_hz = column.stream, track.clock.rate_hz
    untimed = stream.stamps is None and not stream.declared_hz
    if untimed and len(codes) == 1:
        return replace(labels, codes=[np.full(len(run.time), codes[0]) for run in runs])
    if (column.source is source and stream.shares_rows_with(track.stream)) or (
        untimed and stream.samples == track.stream.samples
    ):
        own = codes[track.rows]
        return replace(labels, codes=[delayed(own[run.rows], offset_s * rate_hz) for run in runs])
    if stream.stamps is not None:
        time = _seconds(stream.stamps, track)
    elif stream.declared_hz:
        first = np.nanmin(track.stamps_s) if track.stamps_s is not None else 0.0
        time = first + np.arange(stream.samples) / stream.declared_hz
    else:
        raise MsafeError(
            f"{column.label} has no time and no rate, and {stream.samples:,} rows against the "
            f"EMG's {track.stream.samples:,}, so the two cannot be aligned. Give it a time column"
        )
    known = ~is_missing(time)
    time, codes = time[known] + offset_s, codes[known]
    emg_times = np.concatenate([run.time[[0, -1]] for run in track.clock.runs])
    if min(np.diff(time).min(initial=0), np.diff(emg_times).min()) < -JUMP_S:
        raise MsafeError(
            f"time jumps back, so it is unclear where {column.label} belongs. "
            "Give each trial its own files"
        )
    order = np.argsort(time, kind="stable")
    time, codes = time[order], np.r_[NONE, codes[order]]
    if len(time) > 1 and (step := np.median(np.diff(time))) < JUMP_S:
        # A label on every sample says nothing once the samples end. A marker holds on.
        dense = np.mean(codes[1:] == codes[:-1]) > 0.5
        time, codes = np.r_[time, time[-1] + 2 * step], np.r_[codes, NONE if dense else codes[-1]]
    return replace(
        labels, codes=[codes[np.searchsorted(time, run.time + 1e-9, "right")] for run in runs]
    )


def _seconds(stamps: Stamps, track: Track) -> Floats:
    """Markers come at any pace, so only the EMG's times can show their unit."""
    if stamps.unit:
        return stamps.values * SECONDS_PER_UNIT[stamps.unit]
    start, stop = track.clock.runs[0].time[0], track.clock.runs[-1].time[-1]

    def fit(time: Floats) -> float:
        inside = time[(time >= start) & (time <= stop)]
        return len(inside) * float(np.ptp(inside)) if len(inside) else 0.0

    return max(
        (stamps.values * SECONDS_PER_UNIT[unit] for unit in ("s", "ms", "us", "ns")), key=fit
    )


def delayed(codes: Ints, samples: float) -> Ints:
    """Later by that many samples, or earlier; the label at each end holds."""
    return codes[np.clip(np.arange(len(codes)) - round(samples), 0, len(codes) - 1)]
