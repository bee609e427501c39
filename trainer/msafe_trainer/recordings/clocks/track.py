"""One file's EMG on its clock, and its trials once missing samples are dealt with."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.recordings.clocks import timing
from msafe_trainer.recordings.clocks.counters import find_skips
from msafe_trainer.recordings.clocks.timestamps import BRIDGED_S, Clock
from msafe_trainer.recordings.columns.naming import Column
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Stream
from msafe_trainer.recordings.content.stretches import counted, is_missing, last_known, stretches

_SHORTEST_TRIAL_S = 0.5
_STAND_INS = (-999.0, -9999.0, -99999.0, 9999.0, 99999.0)


@dataclass(frozen=True)
class Track:
    """values: (channels, samples), the stream's rows `rows`; the clock's runs index these samples.

    missing: like `values`, or None if every value is there.
    stamps_s: the time of every row of the stream as written, if it has any.
    interleaved: rows that belong to other signals were taken out.
    partial: the clock's runs cover only a part that the user chose.
    """

    stream: Stream
    labels: tuple[str, ...]
    values: Floats
    missing: Bools | None
    rows: slice | Ints
    clock: Clock
    stamps_s: Floats | None
    interleaved: bool
    notes: list[str]
    partial: bool = False

    def present(self) -> Bools | None:
        """The samples that are in use and have any value. None if all are."""
        there = None if self.missing is None else np.asarray(~self.missing.all(axis=0))
        if not self.partial:
            return there
        used = np.zeros(self.values.shape[1], bool)
        for run in self.clock.runs:
            used[run.rows] = True
        return used if there is None else used & there


@dataclass(frozen=True)
class Span:
    """A trial without its movement. emg: (samples, channels). rows: into the track's samples."""

    time: Floats
    emg: Floats
    rows: slice | Ints


def read_track(columns: Sequence[Column], options: ReadOptions, fallback_hz: float | None) -> Track:
    stream = columns[0].stream
    parts = [
        owner.take([column.channel for column in group])
        for owner, group in groupby(columns, lambda column: column.stream)
    ]
    values = parts[0] if len(parts) == 1 else np.vstack(parts)
    missing = _missing(values)
    void = np.zeros(stream.samples, bool) if missing is None else np.asarray(missing.all(axis=0))
    if void.all():
        raise MsafeError(f"it has no values for {listed([column.label for column in columns])}")
    notes = [*stream.notes]
    notes += [
        f"{c.label}: {c.channel.fault}, and count as missing" for c in columns if c.channel.fault
    ]
    keep, stamps_s, interleaved = np.ones(stream.samples, bool), None, False

    if stream.stamps is None or options.time == "none":
        if len(columns[0].source.streams) > 1:
            # Side by side in one table, the shorter streams end in empty cells.
            keep[np.flatnonzero(~void)[-1] + 1 :] = False
        samples = int(keep.sum())
        skips = None if options.time == "none" else find_skips(stream, slice(samples))
        clock, told = timing.counted_clock(stream, samples, skips, options, fallback_hz)
    else:
        expected_hz = options.rate_hz or stream.declared_hz or fallback_hz
        scale = timing.find_scale(
            stream.stamps, options.time_unit, expected_hz, timing.SLOWEST_EMG_HZ
        )
        notes += filter(None, [scale.note])
        stamps_s = scale.apply(stream.stamps.values)
        copies = _copies(stream, stamps_s)
        keep, stamps_s = _timed_rows(stamps_s, void, notes)
        if len(copies):
            keep[copies] = False
            notes.append(f"left out {counted(len(copies), 'row')} that repeat the row before")
        interleaved = _is_interleaved(stamps_s[keep], void[keep]) if void.any() else False
        keep &= ~(void & interleaved)
        breaks = sorted({int(keep[:at].sum()) for at in stream.breaks} - {0, int(keep.sum())})
        clock, told = timing.stamped_clock(stream, stamps_s[keep], breaks, options, fallback_hz)
        if skips := find_skips(stream, np.flatnonzero(keep)):
            gaps_s = np.diff(stamps_s[keep], prepend=np.nan)[skips.lost > 0]
            if np.abs(gaps_s).sum() * clock.rate_hz < len(gaps_s) + skips.lost.sum() / 2:
                told.append(f"{skips}, and its times do not show that")
    kept = np.flatnonzero(keep)
    rows = slice(kept[0], kept[-1] + 1) if kept[-1] - kept[0] < len(kept) else kept
    return Track(
        stream,
        tuple(column.label for column in columns),
        values[:, rows],
        None if missing is None else missing[:, rows],
        rows,
        clock,
        stamps_s,
        interleaved,
        notes + told,
    )


def _missing(values: Floats) -> Bools | None:
    """NaN, infinity, or a stand-in such as -9999 far from every reading. None if there is none."""
    missing = None
    for place, row in enumerate(values):
        ends = np.array([row.min(), row.max()])
        if is_missing(ends).any() or np.isin(ends, _STAND_INS).any():
            missing = np.zeros(values.shape, bool) if missing is None else missing
            missing[place] = is_missing(row)
            marked = np.isin(row, _STAND_INS)
            others = np.abs(row[~marked & ~missing[place]])
            if marked.any() and others.max(initial=0) < np.abs(row[marked]).min() / 2:
                missing[place] |= marked
    return missing


def _copies(stream: Stream, stamps_s: Floats) -> Ints:
    """Rows logged twice. Rounded stamps repeat too, but then the values go on changing."""
    same_time = np.flatnonzero(stamps_s[1:] == stamps_s[:-1]) + 1
    for rows in (same_time[:: 1 + len(same_time) // 2000], same_time):
        same = np.ones(len(rows), bool)
        for channel in stream.signals:
            now, before = stream.values[channel.row][rows], stream.values[channel.row][rows - 1]
            same &= (now == before) | (np.isnan(now) & np.isnan(before))
        if np.count_nonzero(same) < 0.98 * len(rows):
            return same_time[:0]
    return same_time[same]


def _timed_rows(stamps_s: Floats, void: Bools, notes: list[str]) -> tuple[Bools, Floats]:
    """The rows that can be placed in time. One without a stamp takes that of the row before."""
    stamped = ~is_missing(stamps_s)
    if stamped.all():
        return stamped, stamps_s
    if not (stamped & ~void).any():
        raise MsafeError("its time column is empty. Give --time none --rate HZ")
    known = np.flatnonzero(stamped)
    keep = np.zeros(len(stamped), bool)
    # Where only a packet's first row has a stamp, the last packet's other rows are data too.
    keep[known[0] : known[-1] + int(np.median(np.diff(known, append=known[-1] + 1)))] = True
    if blank := np.count_nonzero(keep & void & ~stamped):
        notes.append(f"left out {counted(int(blank), 'row')} with neither a time nor EMG (NaN)")
    if dropped := np.count_nonzero(~keep & ~void):
        notes.append(f"left out {counted(int(dropped), 'row')} with no time, at its start or end")
    return keep & (stamped | ~void), stamps_s[last_known(stamped)]


def _is_interleaved(stamps_s: Floats, void: Bools) -> bool:
    """Whether the rows without EMG are a second stream's, merged in by time, and not losses."""
    if void.mean() >= 0.005 and len(stretches(void)[0]) >= 20:
        return True
    steps, across = np.diff(stamps_s[~void]), np.diff(np.flatnonzero(~void)) > 1
    # Lost samples leave a gap in the EMG's own stamps; another stream's rows leave none.
    return bool(across.any() and 0 < np.median(steps[across]) < 1.2 * np.median(steps))


def cut_trials(
    track: Track, channels: Sequence[int], *, keep_short: bool, hold: bool = False
) -> tuple[list[Span], list[str]]:
    """Hold a value over a few missing samples; leave out longer stretches, splitting the trial.

    hold: leave out only the stretches where most channels are missing.
    """
    everything = list(channels) == list(range(len(track.values)))
    values = track.values if everything else track.values[list(channels)]
    missing = None if track.missing is None else track.missing[list(channels)]
    rate_hz = track.clock.rate_hz
    spans, notes, holes, held = [], [], [], 0
    for run in track.clock.runs:
        emg = values[:, run.rows]
        if missing is None or not (gone := missing[:, run.rows]).any():
            spans.append(Span(run.time, emg.T, run.rows))
            continue
        emg, lost = _bridge(emg, gone, max(1, int(BRIDGED_S * rate_hz)))
        cut = lost.mean(axis=0) > (0.5 if hold else 0)
        held += int(np.count_nonzero(gone.any(axis=0) & ~cut))
        rows = np.arange(values.shape[1])[run.rows]
        for start, stop in zip(*stretches(~cut), strict=True):
            spans.append(Span(run.time[start:stop], emg[:, start:stop].T, rows[start:stop]))
        holes += [(run.time[a], b - a) for a, b in zip(*stretches(cut), strict=True)]
    if missing is not None and (holes or held):
        names = [track.labels[k] for k, gone in zip(channels, missing, strict=True) if gone.any()]
        where = f"values are missing (NaN) in {listed(names, 8)}"
        if holes:
            seconds = sum(length for _, length in holes) / rate_hz
            notes.append(
                f"left out {seconds:.2f} s in {counted(len(holes), 'stretch', 'stretches')}, the "
                f"first at {holes[0][0]:.2f} s, because {where}"
            )
        if held:
            notes.append(f"held the last value over {counted(held, 'sample')} where {where}")
    least = (
        1 if keep_short else min(_SHORTEST_TRIAL_S * rate_hz, max(map(_length, spans), default=0))
    )
    if short := [span for span in spans if _length(span) < least]:
        seconds = sum(map(_length, short)) / rate_hz
        notes.append(
            f"left out {counted(len(short), 'fragment')} between gaps, {seconds:.2f} s in all, "
            "too short to be a trial"
        )
    return [span for span in spans if _length(span) >= least], notes


def _length(span: Span) -> int:
    return len(span.time)


def _bridge(emg: Floats, gone: Bools, longest: int) -> tuple[Floats, Bools]:
    """The values with each missing one held from before, and those that stay lost all the same."""
    emg, lost = emg.copy(), np.zeros_like(gone)
    for row in np.flatnonzero(gone.any(axis=1)):
        emg[row] = np.where(gone[row], 0.0, emg[row])[last_known(~gone[row])]
        starts, stops = stretches(gone[row])
        long = (stops - starts > longest) | (starts == 0)
        for start, stop in zip(starts[long], stops[long], strict=True):
            lost[row, start:stop] = True
    return emg, lost
