"""Sort a table's columns into times, counters and signals, and its signals into streams."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.content import labels as words
from msafe_trainer.recordings.content.source import Channel, Role, Stamps, Stream
from msafe_trainer.recordings.text.heading import Heading

_PROBED_ROWS = 20_000
_DAY_S = 86_400.0
_RATE = re.compile(r"[(\[](\d+(?:[.,]\d+)?) ?(Hz)?[)\]]", re.IGNORECASE)


def table_streams(
    name: str,
    values: Floats,
    heading: Heading,
    time: str | None,
    clocks: Sequence[int] = (),
    faults: Mapping[int, tuple[int, str]] | None = None,
) -> list[Stream]:
    """values: (columns, rows). time: the user's choice of time column, or 'none'.

    clocks: the columns that held clock times. faults: as in `Body`.
    """
    heading = _with_bracketed_rates(heading, values)
    channels = _channels(values, heading, clocks, faults or {})
    notes: list[str] = []
    times = [c for c in channels if c.role == "time" and _direction(values[c.row])]
    if named := [c for c in channels if time and _is_called(c, time) and c.role != "text"]:
        times = named[:1]
    elif not times:
        times = [c for c in channels if c.role == "time"][:1]
        if guessed := [c for c in channels if c.role == "signal" and _may_be_time(c, values)]:
            times = guessed[:1]
            notes += [f"took column {times[0].number} for the time, since it rises steadily"]
    channels = [replace(c, role="time") if c in times else c for c in channels]
    channels = _distinct(channels if heading.labels else _by_position(channels))
    times = [] if time == "none" else [c for c in channels if c.row in {t.row for t in times}]
    if times and all(_direction(values[c.row]) < 0 for c in times):
        values = values[:, ::-1]
        notes.append("its newest row comes first, so it was read from the end")

    streams: list[Stream] = []
    for clock, members in _groups(channels, times, values, heading):
        stamps = None if clock is None else _stamps(clock, values, clock.row in clocks)
        rates = (heading.rates_hz[c.row] for c in members if heading.rates_hz)
        rate_hz = max(filter(None, rates), default=heading.declared_hz)
        twin = next((s for s in streams if _same_clock(s, stamps, rate_hz)), None)
        if twin is not None:
            streams[streams.index(twin)] = replace(twin, channels=(*twin.channels, *members))
        else:
            told = tuple(notes) if stamps else ()
            streams.append(Stream(name, tuple(members), values, stamps, rate_hz, notes=told))
    if len(streams) > 1:
        streams = [
            replace(s, name=f"{s.declared_hz:.0f}Hz") if s.declared_hz else s for s in streams
        ]
    return streams


def _length(column: Floats) -> int:
    """The rows up to its last value."""
    return len(column) - int(np.argmin(np.isnan(column[::-1])))


def _with_bracketed_rates(heading: Heading, values: Floats) -> Heading:
    """`ACC X (148.148)` gives a rate. A whole number does so only if the columns' lengths agree."""
    found = {row: m for row, label in enumerate(heading.labels) if (m := _RATE.search(label))}
    rates = {row: float(m[1].replace(",", ".")) for row, m in found.items()}
    if heading.rates_hz or not rates or not 5 <= min(rates.values()) <= max(rates.values()) <= 1e6:
        return heading
    seconds = [_length(values[row]) / rate_hz for row, rate_hz in rates.items()]
    agree = max(rates.values()) > 1.5 * min(rates.values()) and max(seconds) < 1.1 * min(seconds)
    if not agree and all(m[1].isdecimal() and not m[2] for m in found.values()):
        return heading
    return replace(
        heading,
        rates_hz=tuple(map(rates.get, range(len(values)))),
        units=tuple("" if _RATE.match(f"({unit})") else unit for unit in heading.units),
    )


def _channels(
    values: Floats,
    heading: Heading,
    clocks: Sequence[int],
    faults: Mapping[int, tuple[int, str]],
) -> list[Channel]:
    channels = []
    for row, column in enumerate(values):
        label = words.tidy("".join(heading.labels[row : row + 1]))
        count, example = faults.get(row, (0, ""))
        if not label and not count and np.isnan(column[0]) and np.isnan(column).all():
            continue
        role: Role = heading.roles[row] if row < len(heading.roles) else "signal"
        if count > max(3, 0.01 * len(column)) and row not in clocks:
            role = "text"
        elif not heading.certain and (row in clocks or _is_time(label, column)):
            role = "time"
        elif role == "signal" and (_counts(column) or (label and words.names_counter(label))):
            role = "counter"
        unit = "".join(heading.units[row : row + 1])
        fault = f"{count:,} of its cells cannot be read as a number ({example})" if count else ""
        aliases = heading.aliases[row] if row < len(heading.aliases) else ()
        label = label or f"column{row + 1}"
        channels.append(Channel(label, row, row + 1, unit, role, fault, aliases=aliases))
    return channels


def _by_position(channels: list[Channel]) -> list[Channel]:
    """Without a header `ch1` is the first signal, even if a time or a counter precedes it."""
    places = itertools.count(1)
    return [replace(c, label=f"ch{next(places)}" if c.is_signal else c.role) for c in channels]


def _distinct(channels: list[Channel]) -> list[Channel]:
    """Signals that share a label are numbered. One that shares it with a counter keeps it."""
    signals = [c for c in channels if c.is_signal]
    names = dict(zip(signals, words.numbered([c.label for c in signals]), strict=True))
    return [replace(c, label=names.get(c, c.label)) for c in channels]


def _is_called(channel: Channel, name: str) -> bool:
    return name == str(channel.number) or words.loose(name) == words.loose(channel.label)


def _steps(column: Floats) -> Floats:
    probe = column[:_PROBED_ROWS]
    return np.diff(probe[np.abs(probe) < 1e30])


def _direction(column: Floats) -> int:
    steps = _steps(column)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if up and up + down < 0.9 * len(steps) and np.count_nonzero(steps < 0) > 0.1 * up:
        return -1 if down > 10 * up else 0
    return 1 if up > 2 * down else -1 if down > 2 * up else 0


def _counts(column: Floats) -> bool:
    steps = _steps(column)
    return len(steps) > 2 and bool(np.mean(steps == 1) >= 0.9)


def _is_time(label: str, column: Floats) -> bool:
    if not words.names_time(label):
        return False
    return words.loose(label) in ("time", "timestamp") or bool(_direction(column))


def _may_be_time(channel: Channel, values: Floats) -> bool:
    """Unlabelled times come first or are Unix times, and keep rising all through the file."""
    column = values[channel.row]
    steps = _steps(column)
    if (channel.row > 1 and not column[0] > 1e9) or len(steps) < 10:
        return False
    rising = all(part.max() > 0 for part in np.array_split(steps, 8))
    return bool(rising and np.mean(steps < 0) <= 0.005 and np.mean(steps > 0) > 0.01)


def _groups(
    channels: list[Channel], times: list[Channel], values: Floats, heading: Heading
) -> list[tuple[Channel | None, list[Channel]]]:
    """A time column with signals on both sides of it starts another stream."""
    groups: list[list[Channel]] = [[]]
    for place, channel in enumerate(channels):
        last = groups[-1]
        follows = any(c.is_signal for c in channels[place + 1 : place + 2])
        has_own = channel in times and any(c in times for c in last)
        if has_own and follows and last[-1].is_signal:
            groups.append([])
        groups[-1].append(channel)
    if heading.format == "OpenBCI":
        groups = [channels]
    elif heading.rates_hz:
        groups = [part for group in groups for part in _by_rate(group, values, heading.rates_hz)]

    def detail(clock: Channel) -> int:
        return int(np.count_nonzero(_steps(values[clock.row])))

    return [(max((c for c in g if c in times), key=detail, default=None), g) for g in groups]


def _by_rate(
    group: list[Channel], values: Floats, rates_hz: Sequence[float | None]
) -> list[list[Channel]]:
    """A slower signal that ends early has its samples stacked, and shares no row's time."""
    fastest = max(rates_hz[c.row] or 0 for c in group)
    rows = max(_length(values[c.row]) for c in group)
    parts: dict[float, list[Channel]] = {}
    for channel in group:
        rate_hz = rates_hz[channel.row] or fastest
        stacked = channel.role != "time" and _length(values[channel.row]) < 0.95 * rows
        parts.setdefault(rate_hz if stacked else fastest, []).append(channel)
    return list(parts.values())


def _stamps(channel: Channel, values: Floats, is_clock: bool) -> Stamps:
    column = values[channel.row]
    if not is_clock:
        unit = words.time_unit(channel.unit) or words.time_unit(channel.label)
        return Stamps(column, unit, channel.label)
    known = np.isfinite(column)
    if known.any() and column[known].max() < _DAY_S:
        column = column.copy()
        past_midnight = np.diff(column[known], prepend=column[known][0]) < -0.9 * _DAY_S
        column[known] += _DAY_S * np.cumsum(past_midnight)
    return Stamps(column, "s", channel.label)


def _same_clock(stream: Stream, stamps: Stamps | None, rate_hz: float | None) -> bool:
    if stream.stamps is None or stamps is None:
        return False
    ours, theirs = stream.stamps.values, stamps.values
    both = np.isfinite(ours) & np.isfinite(theirs)
    same_rate = stream.declared_hz == rate_hz and stream.stamps.unit == stamps.unit
    return same_rate and both.sum() > 1 and np.array_equal(ours[both], theirs[both])
