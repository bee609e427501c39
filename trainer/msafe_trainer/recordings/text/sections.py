"""Find where another table starts in a text file, so that it is never read as more of the first."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from msafe_trainer.recordings.content.labels import folded, names_time
from msafe_trainer.recordings.text import cells
from msafe_trainer.recordings.text.decoding import Content
from msafe_trainer.recordings.text.heading import declared_rate

# Fewer rows than this, between lines of text, belong to a heading.
LEAST_ROWS = 8
# A table without times that is no longer than this, at the top, lists channels or settings:
# by whether it has words among its numbers.
_LONGEST_PREAMBLE_ROWS = {False: 40, True: 300}
_ODD_LINE = re.compile(rb"(?m)^(?![ \t\"']*[-+.]?\d)[^\n]*\n")
_LINE = re.compile(rb"[^\n]*[^\s,;|][^\n]*")
_VALUE = re.compile(r"[-+.]?\d[\d.,:eE+-]*|nan", re.IGNORECASE)


def find_tables(content: Content) -> list[int]:
    """Where each table after the first starts. None if the same header merely comes again."""
    cuts: list[int] = []
    foreign = False
    top: list[str] = []
    previous = 0
    for start, stop in _gaps(content):
        lines = _lines(content, start, stop, 200)
        after = _lines(content, stop, len(content), LEAST_ROWS)
        before = _lines(content, previous, start, LEAST_ROWS)
        if not before:
            top, previous = lines, stop
            continue
        if not after:
            break
        width = len(_cells(after[0]))
        before = _lines(content, max(previous, start - 2**14), start, 2**14)[-LEAST_ROWS:]
        widths = [{len(_cells(line)) for line in part} for part in (before[1:], after)]
        reshaped = (
            min(len(before), len(after)) == LEAST_ROWS
            and len(widths[0]) == len(widths[1]) == 1
            and widths[0] != widths[1]
        )
        headers = [line for line in lines if _is_header(line, width, top)]
        if reshaped and not cuts and _is_preamble(content[previous:start], top) and headers:
            top, previous = [*top, *lines], stop
        elif reshaped or headers:
            known = {_plain(line) for line in top}
            telling = [*headers, *filter(declared_rate, lines)]
            foreign |= reshaped or any(_plain(line) not in known for line in telling)
            cuts.append(start)
            previous = stop
    return cuts if foreign else []


def _gaps(content: Content) -> Iterator[tuple[int, int]]:
    """The stretches of empty lines and text, with any few rows of numbers among the text."""
    start = stop = 0
    wordy = False
    for found in _ODD_LINE.finditer(content):
        line = found[0].decode(errors="replace")
        if _is_row(line):
            continue
        has_words = bool(_cells(line))
        between = _lines(content, stop, found.start(), LEAST_ROWS)
        settings = all(line.lstrip(' "')[:1].isalpha() for line in between)
        in_heading = (wordy or not start) and (has_words or settings) and len(between) < LEAST_ROWS
        if between and not in_heading:
            yield start, stop
            start, wordy = found.start(), False
        stop, wordy = found.end(), wordy or has_words
    yield start, stop


def _lines(content: Content, start: int, stop: int, most: int) -> list[str]:
    found = islice(_LINE.finditer(content, start, stop), most)
    return [line[0].decode(errors="replace").strip("\r\ufeff") for line in found]


def _cells(line: str) -> list[str]:
    mark = next((mark for mark in "\t;|," if mark in line.strip()), cells.SPACES)
    return cells.trimmed(cells.split(line.strip("\r\n\ufeff"), mark))


def _plain(line: str) -> tuple[str, ...]:
    return tuple(map(folded, _cells(line)))


def _is_row(line: str) -> bool:
    filled = list(filter(None, _cells(line)))
    values = sum(cell in cells.MISSING or bool(_VALUE.fullmatch(cell)) for cell in filled)
    return 2 * values >= len(filled) > 0 and not cells.is_comment(line)


def _is_header(line: str, width: int, top: list[str]) -> bool:
    """Whether it has a label for each cell of the rows below, as a logger's remark has not."""
    if cells.is_comment(line):
        if not top or not cells.is_comment(top[-1]):
            return False
        line = line.lstrip("#%/ ")
    row = _cells(line)
    labels = [cell for cell in row if cell and not _VALUE.fullmatch(cell)]
    if width == 1:
        return len(row) == len(labels) == 1 and bool(top) and len(_cells(top[-1])) == 1
    spaced = not re.search(r"[\t;|,]", line)
    fits = len(row) == width if spaced else len(row) >= width
    return fits and len(labels) >= max(2, len(row) - 1) and bool(top or not spaced)


def _is_preamble(rows: bytes, top: list[str]) -> bool:
    timed = any(map(names_time, _cells(top[-1]))) if top else False
    wordy = re.search(rb"[A-Za-z]{2}", rows) is not None
    return rows.count(b"\n") <= _LONGEST_PREAMBLE_ROWS[wordy] and not timed


def parts(content: Content, cuts: list[int]) -> Iterator[tuple[int, bytes]]:
    """Each table's offset and text."""
    return ((start, content[start:stop]) for start, stop in pairwise([0, *cuts, len(content)]))
