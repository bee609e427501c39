"""CSV and other text tables."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.content.labels import loose, quoted, tidy
from msafe_trainer.recordings.content.limits import MAX_WORDS
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Source, Stream
from msafe_trainer.recordings.text import joining, keyed, logs, sections, vicon
from msafe_trainer.recordings.text.body import read_body
from msafe_trainer.recordings.text.cells import number
from msafe_trainer.recordings.text.decoding import FALLBACK_ENCODING, Content, as_utf8
from msafe_trainer.recordings.text.exports import OWN_FORMAT, find_heading
from msafe_trainer.recordings.text.heading import Heading
from msafe_trainer.recordings.text.layout import Layout, find_layout
from msafe_trainer.recordings.text.table import table_streams

# Where a table starts, its keys if it has such a header, and its text.
_Part = tuple[int, keyed.Keys | None, bytes]
_WFDB = re.compile(rb"(#.*\n)*[\w-]+ \d+( .*)?\r?\n(#.*\n)*\S+\.(dat|mat) \d")
# A column of text with more different cells than this is no column of labels.
_MOST_LABELS = 64


class _SeveralTablesError(Exception):
    pass


def read_text(name: str, content: Content, options: ReadOptions) -> Source:
    content, guessed = as_utf8(content, options.encoding)
    if _WFDB.match(content[:2000]):
        raise MsafeError(
            "it is a WFDB header, and the samples are in another file. Convert the record to CSV "
            "or EDF, as with `rdsamp -c -p -v` or `mit2edf`"
        )
    content, notes = logs.as_rows(content, options)
    source = _read(name, content, options)
    source = replace(source, notes=(*notes, *source.notes))
    labels = [channel.label for stream in source.streams for channel in stream.channels]
    if guessed and (odd := [label for label in labels if not label.isascii()]):
        note = (
            f"is not UTF-8, and was read as {FALLBACK_ENCODING}. "
            f"If the label {quoted(odd[0])} looks wrong, give --encoding"
        )
        return replace(source, notes=(*source.notes, note))
    return source


def _read(name: str, content: Content, options: ReadOptions) -> Source:
    if keyed.is_keyed(content):
        return _read_parts(name, content, keyed.blocks(content), options)
    cuts = vicon.find_sections(content)
    try:
        if not cuts:
            return _read_table(name, content, None, options)
    except _SeveralTablesError:
        cuts = sections.find_tables(content)
    parts = ((start, None, text) for start, text in sections.parts(content, cuts))
    return _read_parts(name, content, parts, options)


def _read_parts(
    name: str, content: Content, parts: Iterable[_Part], options: ReadOptions
) -> Source:
    tables: list[joining.Table] = []
    formats, notes, skipped = [], [], []
    line, counted_to = 1, 0
    is_vicon = vicon.is_export(content)
    for start, keys, text in parts:
        line, counted_to = line + content[counted_to:start].count(b"\n"), start
        title = vicon.title(text) if is_vicon else ""
        if is_vicon and vicon.lacks_frames(text):
            skipped += [(title, "it has no frames")] * bool(title)
            continue
        where = f"in the table that starts at line {line:,}, counting from there: " * (line > 1)
        try:
            part = _read_table(name, text, keys, options)
        except _SeveralTablesError:
            raise joining.refusal(line, "is followed by one that is not understood") from None
        except MsafeError as error:
            raise MsafeError(f"{where}{error}") from error
        if tables and not keys and part.streams[0].samples < sections.LEAST_ROWS and not is_vicon:
            notes.append(f"left out the few rows of another table, at line {line:,}")
            continue
        formats.append(part.format)
        notes += [f"{where}{note}" for note in part.notes]
        for stream in part.streams:
            labelled = any(not c.label.removeprefix("ch").isdecimal() for c in stream.signals)
            tables.append(joining.Table(line, title, stream, labelled or bool(keys)))
    if not tables:
        raise MsafeError("it has no rows of numbers")
    streams = joining.join(name, tables) if len(formats) > 1 else [t.stream for t in tables]
    return Source(name, formats[0], tuple(streams), tuple(notes), tuple(skipped))


def _read_table(
    name: str, content: Content, keys: keyed.Keys | None, options: ReadOptions
) -> Source:
    # Searching a whole file is slow, so it waits for a sign that the file is not one plain table.
    @cache
    def check_alone() -> None:
        if sections.find_tables(content):
            raise _SeveralTablesError

    try:
        layout = find_layout(content, options.decimal)
        heading = keyed.read_heading(keys, layout) if keys else find_heading(layout)
    except MsafeError:
        check_alone()
        raise
    if len(layout.above) >= sections.LEAST_ROWS and sections.find_tables(
        content[: layout.start + 2**16]
    ):
        check_alone()
    detected = layout.kinds
    layout = _with_named_as_text(layout, heading, options)
    body = read_body(content, layout, check_alone)
    # A column of sparse markers is empty in the rows that gave the layout.
    if sparse := [place for place in body.faults if np.isnan(body.values[place]).all()]:
        kinds = tuple("text" if k in sparse else kind for k, kind in enumerate(layout.kinds))
        layout, detected = replace(layout, kinds=kinds, words={}), kinds
        body = read_body(content, layout, check_alone)
    faults, words, notes = dict(body.faults), {}, [*body.notes]
    for place, kind in enumerate(layout.kinds):
        found = list(layout.words.get(place, ()))
        if kind != detected[place] and len(found) >= MAX_WORDS:
            raise MsafeError(f"column {place + 1} has too many different values to hold labels")
        if kind == "text" and not _as_numbers(body.values[place], found, layout):
            example = next((word for word in found if number(word, "either") is None), "")
            faults[place] = (max(4, body.values.shape[1]), f"such as {quoted(example)}")
            words[place] = tuple(map(tidy, found))
            if len(found) > _MOST_LABELS and re.search(r"\d", example):
                notes.append(
                    f"column {place + 1} has numbers among other text, such as {quoted(example)}, "
                    "and they were not read. If a character separates them, give it as --separator"
                )
    clocks = [place for place, kind in enumerate(layout.kinds) if kind == "clock"]
    streams = [
        replace(s, channels=tuple(replace(c, words=words.get(c.row, ())) for c in s.channels))
        for s in table_streams(name, body.values, heading, options.time, clocks, faults)
    ]
    if heading.format == OWN_FORMAT:
        streams = _split_movement(_with_grasps(streams[0], heading.grasps))
    elif heading.format == vicon.FORMAT and options.time != "none":
        streams = [vicon.timed_by_frame(stream) for stream in streams]
    # A logger may repeat its header in the middle of a trial. Its times tell, where it has them.
    streams = [
        s if s.stamps else replace(s, breaks=(*body.breaks, *_trial_starts(s))) for s in streams
    ]
    return Source(name, heading.format, tuple(streams), tuple(notes))


def _with_named_as_text(layout: Layout, heading: Heading, options: ReadOptions) -> Layout:
    """A column of labels may mix words with numbers, or have its first word far down the file."""
    named = {loose(word) for word in options.label_columns}
    kinds = list(layout.kinds)
    for place, kind in enumerate(kinds):
        label = loose("".join(heading.labels[place : place + 1]))
        if kind == "number" and named & {str(place + 1), label} and len(kinds) > 1:
            kinds[place] = "text"
    return replace(layout, kinds=tuple(kinds))


def _as_numbers(codes: Floats, words: list[str], layout: Layout) -> bool:
    """Turn the column into the numbers that its words are, if they all are."""
    numbers = [number(word, layout.decimal or "either") for word in words]
    if None in numbers:
        return False
    codes[:] = np.array([*numbers, np.nan])[np.nan_to_num(codes, nan=-1).astype(np.intp)]
    return True


def _trial_starts(stream: Stream) -> list[int]:
    """Without a time column, only a column that numbers the trials can tell them apart."""
    for channel in stream.channels:
        if stream.stamps is None and loose(channel.label) in ("trial", "trialid", "trialnumber"):
            return [
                int(at) + 1 for at in np.flatnonzero(abs(np.diff(stream.values[channel.row])) > 0)
            ]
    return []


def _with_grasps(stream: Stream, grasps: tuple[str, ...]) -> Stream:
    if not grasps:
        return stream
    *others, last = stream.channels
    values = stream.values[last.row]
    if last.words or not np.isin(values[~np.isnan(values)], range(len(grasps) + 1)).all():
        raise MsafeError(
            f"its column {last.label} must hold 0, or a grasp's number from 1 to {len(grasps)}"
        )
    last = replace(last, words=("", *map(tidy, grasps)), holds_grasps=True)
    return replace(stream, channels=(*others, last))


def _split_movement(stream: Stream) -> list[Stream]:
    """`msafe record` gives the movement rows of its own, with their own timestamps."""
    emg = [channel for channel in stream.channels if channel.role != "joint"]
    joints = [channel for channel in stream.channels if channel.role == "joint"]
    if not joints or stream.stamps is None:
        return [stream]
    moved = ~np.isnan(stream.take(joints)).all(axis=0)
    alone = moved & np.isnan(stream.values[1 : joints[0].row]).all(axis=0)
    if not alone.any():
        return [stream]
    stamps = stream.stamps
    return [
        replace(
            stream,
            name=name,
            channels=tuple(channels),
            values=stream.values.compress(rows, axis=1),
            stamps=replace(stamps, values=stamps.values[rows]),
            declared_hz=rate_hz,
        )
        for name, channels, rows, rate_hz in (
            ("emg", emg, ~alone, stream.declared_hz),
            ("movement", joints, moved, None),
        )
    ]
