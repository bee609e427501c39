"""Lost samples, as a column that counts samples or packets shows them."""

from dataclasses import dataclass

import numpy as np

from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.recordings.content.source import Stream
from msafe_trainer.recordings.content.stretches import counted, is_missing

_LEAST_PACKETS = 20
_LONGEST_PACKET_ROWS = 64


@dataclass(frozen=True)
class Skips:
    """lost: for each row, the samples missing just before it. restarts: where it counts anew."""

    label: str
    lost: Ints
    restarts: list[int]

    def __str__(self) -> str:
        places = counted(int(np.count_nonzero(self.lost)), "place")
        facts = [f"skips {counted(int(self.lost.sum()), 'sample')} in {places}"] * int(
            self.lost.any()
        )
        facts += [f"starts again {counted(len(self.restarts), 'time')}"] * bool(self.restarts)
        return f"the counter {self.label} {' and '.join(facts)}"


def find_skips(stream: Stream, rows: slice | Ints) -> Skips | None:
    """By the first column that counts steadily. None if there is none, or it shows no loss."""
    for channel in stream.channels:
        if channel.role != "counter":
            continue
        counts = stream.take([channel])[0][rows]
        known = np.flatnonzero(~is_missing(counts))
        starts = known[np.flatnonzero(np.diff(counts[known], prepend=np.nan))]
        steps, lengths = np.diff(counts[starts]), np.diff(starts)
        if len(steps) < _LEAST_PACKETS:
            continue
        step, length = np.median(steps), np.median(lengths)
        regular = np.mean((steps == step) & (lengths == length)) >= 0.5
        if step < 1 or length > _LONGEST_PACKET_ROWS or not regular:
            continue
        steps = _unwrapped(counts[starts], step)
        steps[_habitual(counts[starts], steps > 1.5 * step)] = step
        lost = np.zeros(len(counts), np.intp)
        missing = np.round(np.minimum(steps / step, 2**31) * length) - lengths
        lost[starts[1:]] = np.where(steps > 1.5 * step, missing.clip(0), 0)
        restarts = sorted(set(starts[1:][steps < 0].tolist()) - set(stream.breaks))
        return Skips(channel.label, lost, restarts) if lost.any() or restarts else None
    return None


def _habitual(counts: Floats, skips: Bools) -> Bools:
    """The skips that it makes in every round, as a Ganglion's does from 0 to 101."""
    values, times = np.unique(counts[:-1][skips], return_counts=True)
    always = np.setdiff1d(values[times >= 3], counts[:-1][~skips])
    return np.isin(counts[:-1], always)


def _unwrapped(counts: Floats, step: float) -> Floats:
    """Its steps. A fall is a wrap if it mostly falls that far, or else if it wraps at 2ⁿ."""
    steps = np.diff(counts)
    wraps = steps < 0
    falls, times = np.unique(-steps[wraps], return_counts=True)
    if not len(falls):
        return steps
    period = falls[times.argmax()] + step
    if times.max() <= max(1, times.sum() / 2):
        period = 2 ** np.ceil(np.log2(max(counts.max() + step, 1)))
        # To 0 or 1 from anywhere but the top, it has started again.
        wraps &= (counts[:-1] + step == period) | (counts[1:] > step)
    return np.where(wraps & (steps > -period), steps + period, steps)
