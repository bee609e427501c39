"""Work out a text table's shape from its first lines: separator, numbers, where the data start."""

import re
from collections import Counter
from dataclasses import dataclass, field
from math import nan
from typing import Literal, TypeAlias

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import quoted
from msafe_trainer.recordings.content.limits import MAX_LINE_BYTES, MAX_WORDS, check_shape
from msafe_trainer.recordings.text import cells
from msafe_trainer.recordings.text.decoding import Content

Kind: TypeAlias = Literal["number", "clock", "text"]

# In order of preference: a tab or a semicolon is never part of a number, but a comma may be.
_DELIMITERS = ("\t", ";", "|", ",", cells.SPACES)
_HEAD_BYTES = (2**18, 2**22)
_SAMPLED_CELLS = 4000


@dataclass(frozen=True)
class Layout:
    """kinds: one per cell of a full row. used: the cells up to the last that holds anything.

    above: the lines before the data, which start at byte `start`.
    sample: the first rows, then later ones.
    words: per text column, a number for each different cell. Parsing fills it.
    """

    delimiter: str
    decimal: cells.Decimal
    kinds: tuple[Kind, ...]
    used: int
    above: tuple[str, ...]
    start: int
    sample: tuple[list[str], ...]
    words: dict[int, dict[str, int]] = field(default_factory=dict)

    def code(self, place: int, cell: str) -> float:
        """The number that stands for a cell of a text column."""
        known = self.words.setdefault(place, {})
        if not (cell := cell.strip()) or (len(known) >= MAX_WORDS and cell not in known):
            return nan
        return known.setdefault(cell, len(known))


def ambiguous_number(cell: str, line: int) -> MsafeError:
    return MsafeError(
        f"line {line} has {quoted(cell)}, which may have a decimal mark or a thousands separator. "
        "Give the decimal mark: --decimal , or --decimal ."
    )


def find_layout(content: Content, decimal: cells.Decimal) -> Layout:
    for size in _HEAD_BYTES:
        raw = content[:size].rstrip(b"\0").split(b"\n")
        if max(map(len, raw)) > MAX_LINE_BYTES:
            raise MsafeError(
                f"a line is longer than {MAX_LINE_BYTES // 2**20} MB. "
                "Save it with one row per sample and one column per channel"
            )
        if len(raw) > 1000 or size >= len(content):
            break
    raw = raw[: max(1, len(raw) - (len(raw) > 3))][:20_000]
    lines = [line.decode(errors="replace") for line in raw]
    found = [(index, line) for index, line in cells.records(lines) if line.strip(" \t,;|")]
    data = [(i, line) for i, line in found if not cells.is_comment(line)]
    # Titles are at the top, so the last lines show what a row of data looks like.
    count = max(8, min(60, 8 * _SAMPLED_CELLS // max(1, len(data[-1][1])))) if data else 1
    tail = data[-count:]
    delimiter = find_delimiter([line for _, line in tail[-16:]])
    rows = [cells.split(line, delimiter) for _, line in tail if not _is_text(line, delimiter)]
    if not rows:
        first = f" Its first line is {quoted(found[0][1])}" if found else ""
        raise MsafeError(f"it has no rows of numbers.{first}")
    kinds = _column_kinds(rows)
    # A spreadsheet pads every row to the widest of its sheet.
    filled = (cells.trimmed(cells.split(line, delimiter)) for _, line in data[:count] + tail)
    first_row = _first_row(data, delimiter, kinds[: max(map(len, filled))])
    early = [(i, cells.split(line, delimiter)) for i, line in data[first_row:][:count]]
    start = early[0][0]
    # A column that ends early, as a slower sensor's does, is there only in the first rows.
    kinds += _column_kinds([row for _, row in early])[len(kinds) :]
    # A sparse last column may be left out of most rows, separator and all.
    above = {line.count(delimiter) for _, line in data[:first_row][-4:]}
    if longer := {marks for marks in above if marks >= len(kinds) and delimiter != cells.SPACES}:
        full = [line for _, line in data[first_row:] if line.count(delimiter) in longer]
        if full := [line for line in full[:5] if '"' not in line and not _is_text(line, delimiter)]:
            rows += [cells.split(line, delimiter) for line in full]
            kinds += _column_kinds(rows[-len(full) :])[len(kinds) :]
    rows = [row for _, row in early if len(row) <= len(kinds)] + rows
    if decimal is None:
        for mark in ", ":
            _check_joined(data[first_row:][: 20 * count], delimiter, mark)
        decimal, doubtful = cells.find_decimal(cell for row in rows for cell in row)
        if decimal is None and doubtful and ("," in doubtful or delimiter == ";"):
            line = next((i for i, text in data[first_row:] if doubtful in text), start)
            raise ambiguous_number(doubtful, line + 1)
    return Layout(
        delimiter,
        decimal,
        kinds,
        used=max(len(cells.trimmed(row[: len(kinds)])) for row in rows),
        above=tuple(line for index, line in found if index < start),
        start=sum(len(line) + 1 for line in raw[:start]),
        sample=tuple(rows),
    )


def find_delimiter(lines: list[str]) -> str:
    return max(_DELIMITERS, key=lambda mark: _fit(lines, mark))


def _check_joined(lines: list[tuple[int, str]], delimiter: str, mark: str) -> None:
    """`93,23` and `514 570` may be one number or two. Only in one is there ever a `,05`."""
    joined, proof = re.compile(rf"\d{mark}\d"), re.compile(rf"\d{mark}0\d")
    suspects = [
        (index, line)
        for index, line in lines
        if (delimiter != mark or '"' in line) and joined.search(line)
    ]
    numbers = []
    for index, line in suspects:
        for place, cell in enumerate(cells.split(line, delimiter)):
            if (mark in cell or "." in cell) and (kind := kind_of(cell)) != "text":
                if kind == "number" and proof.search(cell):
                    return
                numbers.append((index, place, cell))
    doubtful = [found for found in numbers if re.fullmatch(rf"[-+]?\d+({mark}\d+)+", found[2])]
    if len(doubtful) < len(lines) / 2:
        return
    pointed = [cell for *_, cell in numbers if re.search(r"\.\d+$", cell)]
    # Between semicolons or tabs, commas in several columns or before single digits are decimal.
    several = len({place for _, place, _ in doubtful}) > 1
    usual = delimiter != "," and (several or all(cell[-2] == "," for *_, cell in doubtful))
    if pointed or not usual:
        index, _, cell = doubtful[0]
        remedy = "--decimal , if it is a decimal mark"
        if mark != "," or "number" in map(kind_of, pointed[:9]):
            remedy = "--decimal . if it does not"
        elif cell[-4:-3] == ",":
            remedy += ", or --decimal . if it groups thousands"
        raise MsafeError(
            f"line {index + 1} has {quoted(cell)}, which may be one value or several. "
            f"Give --separator {mark!r} if that separates values, or {remedy}"
        )


def _is_text(line: str, delimiter: str) -> bool:
    return all(kind_of(cell) in ("text", None) for cell in cells.split(line, delimiter))


def _kinds(row: list[str]) -> list[Kind | None]:
    return [kind_of(cell) for cell in row]


def kind_of(cell: str) -> Kind | None:
    if not cell:
        return None
    if cells.number(cell, "either") is not None:
        return "number"
    return "text" if cells.clock_time(cell) is None else "clock"


def _fit(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """How much of the lines this separator turns into values, and whether it splits them."""
    rows = [cells.split(line, delimiter) for line in lines]
    kinds = [kind for row in rows for kind in _kinds(row) if kind]
    share = 1 - kinds.count("text") / len(kinds) if kinds else 0.0
    splits = sum(len(row) > 1 for row in rows) > len(rows) / 2
    if splits and share and delimiter in "\t;|":
        share += 1
    return round(share, 2), splits


def _column_kinds(rows: list[list[str]]) -> tuple[Kind, ...]:
    # The widest row that is not a one-off: shorter ones may have left out their empty cells.
    widths = Counter(map(len, rows))
    least = min(max(2, 0.03 * len(rows)), max(widths.values()))
    width = max(width for width, count in widths.items() if count >= least)
    check_shape(width)
    votes: list[Counter[Kind]] = [Counter() for _ in range(width)]
    for row in rows:
        for vote, cell in zip(votes, row, strict=False):
            if cell not in cells.MISSING and (kind := kind_of(cell)):
                vote[kind] += 1
    return tuple(vote.most_common(1)[0][0] if vote else "number" for vote in votes)


def _first_row(data: list[tuple[int, str]], delimiter: str, kinds: tuple[Kind, ...]) -> int:
    """The first line that reads as data, unless a header follows it closely."""
    wanted = sum(kind != "text" for kind in kinds)
    first: int | None = None
    clean_rows = 0
    for place, (_, line) in enumerate(data):
        row = cells.split(line, delimiter)
        found = [kind for kind, usual in zip(_kinds(row), kinds, strict=False) if usual != "text"]
        text, values = found.count("text"), len(found) - found.count(None) - found.count("text")
        if values > text and 2 * len(row) > len(kinds) and not (text and _numbers_columns(row)):
            first = place if first is None else first
            clean_rows += not text
        elif 2 * text > wanted:
            first, clean_rows = None, 0
        if clean_rows > 2:
            break
    if first is None:
        raise MsafeError(
            f"no line reads as a row of {len(kinds)} values. The last is {quoted(data[-1][1])}"
        )
    counting = [_numbers_columns(cells.split(line, delimiter)) for _, line in data[first:][:3]]
    return first + (counting == [True, False, False])


def _numbers_columns(row: list[str]) -> bool:
    """Whether the row is a header such as time,1,2,3, or the 0,1,2 that pandas gives an array."""
    labels = [cell for cell in row if kind_of(cell) == "number"]
    runs = ([str(base + k) for k in range(len(labels))] for base in (0, 1))
    return len(labels) >= 3 - (len(labels) < len(row)) and labels in runs
