"""Read the lines above a text table: labels, units and declared rates."""

import re
from dataclasses import dataclass

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import names_time, quoted, split_unit, tidy, time_unit
from msafe_trainer.recordings.content.source import Role
from msafe_trainer.recordings.text import cells
from msafe_trainer.recordings.text.layout import Layout

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunk]?(v|volts?|a|n|m|g|t)|(milli|micro)volts?|°|º|deg(rees?)?|rad(ians?)?"
    r"|grad|%(mvc)?|a\.?u\.?|adc|counts?|bits?|lsb|raw|units?|cm|nm|-|1|none|n/?a|\S+/s\S?\S?"
    r"|hh?:mm:ss\S*|no[ _]?units?|unitless|ticks|\S+/\(s\S*",
    re.IGNORECASE,
)
_HERTZ = re.compile(r"(\d+(?:[.,]\d+)?) ?Hz", re.IGNORECASE)
_SECONDS = re.compile(r"[\d.,eE+-]+ ?s")
_DECLARED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|srate|abtastrate)\b|^\W*(?:rate|frequency))"
    r"(?:_hz)?\W*?(?:(k?)hz\W*?)?(\d{1,3}(?:,000)+|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?(khz)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    """Each tuple has one item per column, or none.

    rates_hz: for exports that stack signals of several rates side by side.
    aliases: other names for each column.
    certain: the roles are stated by the file, and nothing is to be guessed.
    grasps: what the numbers from 1 up stand for in the last column.
    """

    format: str = "text"
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    roles: tuple[Role, ...] = ()
    rates_hz: tuple[float | None, ...] = ()
    declared_hz: float | None = None
    aliases: tuple[tuple[str, ...], ...] = ()
    certain: bool = False
    grasps: tuple[str, ...] = ()


def read_heading(layout: Layout) -> Heading:
    width = len(layout.kinds)
    units: list[str] = []
    rates_hz: list[float | None] = []
    labels: list[str] = []
    place = len(layout.above)
    for index in reversed(range(max(0, place - 12), place)):
        row = _as_row(layout.above[index], layout, strict=not labels)
        if row is None:
            if labels and not cells.is_comment(layout.above[index]):
                break
            continue
        filled = [cell for cell in row if cell]
        if not labels and all(map(_HERTZ.fullmatch, filled)):
            rates_hz = [
                float(hz[1].replace(",", ".")) if hz else None for hz in map(_HERTZ.match, row)
            ]
        elif not labels and all(map(_SECONDS.fullmatch, filled)):
            continue
        elif not labels and index and not units and _are_units(row, layout, index):
            units = [cell.strip("()[] ") for cell in row]
        elif not labels or _outranks(row, labels):
            labels, place = row, index
    if labels:
        labels = _with_groups(labels, layout, place)
        units = [split_unit(a)[1] or b for a, b in zip(labels, units or [""] * width, strict=True)]
    declared = (declared_rate(line) for line in layout.above[:place])
    return Heading(
        labels=tuple(labels),
        units=tuple(units),
        rates_hz=tuple(rates_hz),
        declared_hz=next(filter(None, declared), None),
    )


def _distinct(row: list[str]) -> int:
    return len(set(row) - {""})


def _outranks(row: list[str], below: list[str]) -> bool:
    """Between the labels and the data there may be a row that says the same of many columns."""
    has_units = any(split_unit(label)[1] for label in below)
    return not has_units and _distinct(row) >= 1.5 * _distinct(below)


def _are_units(row: list[str], layout: Layout, index: int) -> bool:
    """Most cells are known units, or the time's unit stands under the time's label."""
    above = _as_row(layout.above[index - 1], layout, strict=False) or [""] * len(row)
    pairs = zip(above, row, strict=True)
    if any(names_time(label) and time_unit(cell) == cell.strip("()[]") for label, cell in pairs):
        return True
    filled = [cell for cell in row if cell]
    known = [cell for cell in filled if _UNIT.fullmatch(cell) or time_unit(cell) == cell]
    known += [cell for cell in filled if " " not in cell and "_" not in cell and time_unit(cell)]
    return sum(cell in known for cell in filled) >= 0.6 * len(filled)


def _as_row(line: str, layout: Layout, strict: bool) -> list[str] | None:
    """One cell per column, or None if the line is a title or a comment."""
    width, comment = len(layout.kinds), cells.is_comment(line)
    text = line.lstrip().lstrip("#%/") if comment else line
    splits = [cells.split(text, layout.delimiter)]
    if layout.delimiter == cells.SPACES:
        splits = [re.split(r"\s{2,}|\t", text.strip()), re.split(r"\s+(?![(\[])", text.strip())]
        splits = [cells.split(text, ","), *splits, cells.split(text, cells.SPACES)]
    for row in splits:
        filled = len(list(filter(None, row)))
        numbers = sum(cells.number(cell, "either") is not None for cell in row if cell)
        if comment and (2 * numbers > filled or any(cell.endswith((":", "=")) for cell in row)):
            return None
        if len(row) == layout.used - 1 == filled and _starts_with_counter(layout):
            row = ["", *row]
        fits = len(row) >= layout.used and len(cells.trimmed(row)) <= width
        if fits and 2 * filled >= layout.used and (filled > 1 or layout.used == 1):
            return [tidy(cell).strip("'\"") for cell in (row + [""] * width)[:width]]
    row = cells.trimmed(splits[0])
    wide = len(list(filter(None, row))) >= max(3, 0.45 * layout.used)
    if strict and wide and not comment and layout.delimiter != cells.SPACES:
        raise MsafeError(
            f"its header, {quoted(line)}, has {len(row)} labels but its rows have {layout.used} "
            "cells, so the labels cannot be matched to the columns. Look for unquoted commas in "
            "labels or numbers; if that line is a title, start it with #"
        )
    return None


def _starts_with_counter(layout: Layout) -> bool:
    """R and pandas can write row numbers with no label above them."""
    first = [row[0] for row in layout.sample[:3]]
    if len(first) < 2 or not all(cell.isdecimal() for cell in first):
        return False
    return [int(cell) - int(first[0]) for cell in first] == list(range(len(first)))


def _with_groups(labels: list[str], layout: Layout, place: int) -> list[str]:
    """Labels that repeat, told apart by a row above that names each sensor over its columns."""
    named = [label for label in labels if label]
    if len(set(named)) == len(named):
        return labels
    for line in reversed(layout.above[max(0, place - 2) : place]):
        groups, group = [], ""
        for cell in (cells.split(line, layout.delimiter) + [""] * len(labels))[: len(labels)]:
            group = tidy(cell) or group
            groups.append(group)
        joined = [f"{a} {b}".strip() if b else "" for a, b in zip(groups, labels, strict=True)]
        if _distinct(joined) == len(named) and not line.startswith("sensor mode"):
            return joined
    return labels


def declared_rate(line: str) -> float | None:
    found = _DECLARED_RATE.search(line)
    if found is None:
        return None
    rate_hz = float(found[2].replace(",000", "000").replace(",", "."))
    rate_hz *= 1000 if found[1] or found[3] else 1
    return rate_hz if 1 <= rate_hz <= 1e6 else None
