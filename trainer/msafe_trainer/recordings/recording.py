"""EMG and movement on one clock, as every reader delivers them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from msafe_protocol.errors import MsafeError
from msafe_protocol.showing import Shown
from msafe_runtime.arrays import Bools, Floats
from msafe_trainer.recordings.content.choices import Interval
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.content.stretches import counted


@dataclass(frozen=True)
class Trial:
    """An unbroken run of evenly spaced samples.

    time: (samples,) seconds on the file's own clock, rising.
    emg: (samples, channels), all finite, in the file's units.
    position: (samples, joints) in the file's units, NaN where it is not known.
    labels: (samples,) the gesture that each position stands for, "" for none. None in a recording
    without labels.
    """

    time: Floats
    emg: Floats
    position: Floats
    labels: NDArray[np.object_] | None = None

    def take(self, rows: slice | Bools) -> "Trial":
        """Those samples of every array."""
        labels = None if self.labels is None else self.labels[rows]
        return Trial(self.time[rows], self.emg[rows], self.position[rows], labels)

    def __repr__(self) -> str:
        span = f" from {self.time[0]:g} to {self.time[-1]:g} s" if len(self.time) else ""
        return f"<Trial{span}: emg {self.emg.shape}, position {self.position.shape}>"


@dataclass(frozen=True)
class Recording(Shown):
    """One or more trials with the same channels, joints and rate.

    channels: the EMG labels, in the file's order.
    joints: the joint names; `columns` holds the label that each has in the file.
    notes: what the reader left out, assumed or found suspect, in words for the user.
    chosen: every EMG label that was asked for, left-out ones included; empty if none is left out.
    movement_like: (label, why) for each channel that looks like movement and not like EMG; `why`
    follows the label in a sentence. A model that reads one scores well and is of no use.
    ranges: each joint's (low, high), where that is given and need not be found from its movement.
    poses: label → joint → position, if the positions were made from labels.
    grasps: the labels that are ways of closing the joint `grip`.
    """

    rate_hz: float
    channels: tuple[str, ...]
    joints: tuple[str, ...]
    columns: tuple[str, ...]
    trials: tuple[Trial, ...]
    notes: tuple[str, ...] = ()
    chosen: tuple[str, ...] = ()
    movement_like: tuple[tuple[str, str], ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()
    poses: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    grasps: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return sum(len(trial.time) for trial in self.trials) / self.rate_hz

    def between(self, from_s: float | None = None, to_s: float | None = None) -> "Recording":
        """The part from `from_s` up to `to_s`, in seconds from the first sample.

        A gap between trials counts. Where the clock starts again, the count goes on.
        """
        try:
            span = Interval.parse(
                ":".join("" if end is None else str(end) for end in (from_s, to_s))
            )
        except ValueError:
            raise MsafeError(
                f"a part must run forward, in seconds from 0 on, not from {from_s!r} to {to_s!r}"
            ) from None
        keep, length_s = within([trial.time for trial in self.trials], self.rate_hz, span)
        trials = tuple(
            trial.take(rows) for trial, rows in zip(self.trials, keep, strict=True) if rows.any()
        )
        if not trials:
            raise MsafeError(
                f"no sample lies from {from_s} to {to_s} s; the recording lasts {length_s:.1f} s"
            )
        return replace(self, trials=trials)

    def __repr__(self) -> str:
        facts = [
            f"{self.duration_s:.1f} s at {self.rate_hz:g} Hz",
            counted(len(self.trials), "trial"),
            f"channels {listed(self.channels, 4)}",
            f"joints {listed(self.joints, 6)}" if self.joints else "no joint",
            *[f"grasps {listed(self.grasps, 6)}"] * bool(self.grasps),
            *[counted(len(self.notes), "note")] * bool(self.notes),
        ]
        return f"<Recording: {'; '.join(facts)}>"


def within(times: Sequence[Floats], rate_hz: float, span: Interval) -> tuple[list[Bools], float]:
    """For each trial's times, those in the span; and the seconds from the first to the end."""
    elapsed: list[Floats] = []
    origin = times[0][0]
    for time in times:
        if elapsed and time[0] - origin <= elapsed[-1][-1]:
            origin = time[0] - elapsed[-1][-1] - 1 / rate_hz
        elapsed.append(time - origin)
    length_s = float(elapsed[-1][-1] + 1 / rate_hz)
    start, stop = np.array(span.seconds(length_s)) - 0.01 / rate_hz
    return [(own >= start) & (own < stop) for own in elapsed], length_s
