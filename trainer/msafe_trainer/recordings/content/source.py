"""A file's content in one shape, whatever its format: streams of labelled channels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.content.labels import numbered, tidy

Role: TypeAlias = Literal["signal", "emg", "joint", "time", "counter", "text"]


@dataclass(frozen=True)
class Channel:
    """One column.

    row: where it is in `Stream.values`. number: what the user calls it, counting from 1.
    role: 'emg' and 'joint' only where the file itself says so.
    fault: its cells that are not numbers, in words; they read as NaN.
    words: of a text column, each different cell; its values index them, and are NaN where empty.
    aliases: other names that it answers to.
    holds_grasps: the file itself says that its words are the grasps that were cued.
    """

    label: str
    row: int
    number: int = 0
    unit: str = ""
    role: Role = "signal"
    fault: str = ""
    words: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    holds_grasps: bool = False

    @property
    def is_signal(self) -> bool:
        return self.role in ("signal", "emg", "joint")


@dataclass(frozen=True, eq=False)
class Stamps:
    """A time per sample, as written. `unit` is None where the file does not state it.

    column: the label of the column that held them; None if the format has its own timestamps.
    """

    values: Floats
    unit: str | None = "s"
    column: str | None = None


@dataclass(frozen=True, eq=False)
class Stream:
    """Channels sampled together.

    values: (rows, samples), of any numeric type.
    breaks: the samples at which the file says that a new trial starts.
    notes: told to the user if the stream is used.
    """

    name: str
    channels: tuple[Channel, ...]
    values: NDArray[Any]
    stamps: Stamps | None = None
    declared_hz: float | None = None
    breaks: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        return int(self.values.shape[1])

    @property
    def signals(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.is_signal]

    def take(self, channels: Sequence[Channel]) -> Floats:
        """(channels, samples). It may be a view of the file's values: never write to it."""
        rows = [channel.row for channel in channels]
        adjacent = rows == list(range(rows[0], rows[0] + len(rows)))
        chosen = self.values[rows[0] : rows[-1] + 1] if adjacent else self.values[rows]
        if chosen.dtype == np.float64 and chosen.strides[1] == chosen.itemsize:
            return chosen
        with np.errstate(invalid="ignore", over="ignore"):
            return np.ascontiguousarray(chosen, dtype=np.float64)

    def shares_rows_with(self, other: "Stream") -> bool:
        """For two streams of one file: whether their samples were taken together."""
        return (
            self.samples == other.samples
            and self.stamps is other.stamps
            and (self.stamps is not None or self.declared_hz == other.declared_hz)
        )


@dataclass(frozen=True, eq=False)
class Source:
    """One file.

    skipped: name → why, for each stream or variable that holds no signal.
    markers: those of them that hold text over time, which can serve as gesture labels.
    """

    path: str
    format: str
    streams: tuple[Stream, ...]
    notes: tuple[str, ...] = ()
    skipped: tuple[tuple[str, str], ...] = ()
    markers: tuple[Stream, ...] = ()


def marker_stream(
    name: str, texts: Iterable[str], stamps: Stamps | None, rate_hz: float | None = None
) -> Stream:
    """One text channel, named as its stream."""
    codes: dict[str, int] = {}
    values = np.array([codes.setdefault(text, len(codes)) for text in texts], np.float64)
    channel = Channel(tidy(name), 0, role="text", words=tuple(map(tidy, codes)))
    return Stream(tidy(name), (channel,), values[None], stamps, rate_hz)


def make_channels(
    labels: Sequence[str], units: Sequence[str] = (), roles: Sequence[Role] = ()
) -> tuple[Channel, ...]:
    """A channel per row. Those without a label are `ch1`, `ch2`… by position."""
    names = numbered([tidy(label) or f"ch{row + 1}" for row, label in enumerate(labels)])
    return tuple(
        Channel(name, row, 0, tidy(units[row]) if units else "", roles[row] if roles else "signal")
        for row, name in enumerate(names)
    )


def name_streams(streams: Sequence[Stream]) -> tuple[Stream, ...]:
    """Give the streams distinct names, and number through the channels that have no number."""
    names = numbered([tidy(stream.name) or "unnamed" for stream in streams])
    named, before = [], 0
    for name, stream in zip(names, streams, strict=True):
        channels = tuple(
            replace(channel, number=channel.number or before + place)
            for place, channel in enumerate(stream.channels, 1)
        )
        named.append(replace(stream, name=name, channels=channels))
        before += len(channels)
    return tuple(named)
