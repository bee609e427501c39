"""Lines whose cells hold more than one value, as serial monitors and scripts log them.

`14:02:00.033 -> flexor:512,extensor:498` and `0.002,"[512, 498]"` are rewritten as plain rows. A
line counts as a sample only if it is laid out exactly as the others are.
"""

import re
from collections import Counter
from typing import TypeAlias

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import quoted
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.stretches import counted
from msafe_trainer.recordings.text import cells
from msafe_trainer.recordings.text.decoding import Content
from msafe_trainer.recordings.text.layout import find_delimiter, kind_of

# Each cell's name, or "", and its text.
_Row: TypeAlias = list[tuple[str, str]]

_PROBED_BYTES = 2**16
_PROBED_LINES = 200
_CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_])?\d\d?:\d\d:\d\d(?:[.:]\d+)?Z?(?: [AP]M)?"
_NUMBER = r"[-+]?(?:(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)"
_VALUE = re.compile(
    rf">? *(?:([^\W\d][^:=]{{0,40}}?) *[:=] *)?({_CLOCK}|{_NUMBER})(?::? +|$)", re.IGNORECASE
)
# After a monitor's timestamp, also `Raw 512 Envelope 1.2 V`.
_WORDY_VALUE = re.compile(rf"([^\W\d][^:=]{{0,40}}?) *[:= ] *({_NUMBER})(?: *[mµuk]?V\b)?(?: +|$)")
_STAMP = re.compile(rf"\s*\[?({_CLOCK})(?:,(\d{{3}})(?=[\] ]))?(?:\]:?| *-?>|:? )\s*")
_WRAPPING = re.compile(r"""\bb'|\\[rn]|->|[][(){}"']""")


def as_rows(content: Content, options: ReadOptions) -> tuple[Content, list[str]]:
    """The text with one value in each cell, and notes. A plain table is returned as it is."""
    head = content[:_PROBED_BYTES].decode(errors="replace").split("\n")
    probe = [line.strip("\r\ufeff") for line in head[:-1]]
    probe = [line for line in probe if line.strip() and not cells.is_comment(line)][-_PROBED_LINES:]
    delimiter = find_delimiter(probe[-16:])
    if not probe or not (options.separator or _has_packed_cells(probe, delimiter)):
        return content, []
    commas = delimiter == "," if options.separator else _commas_separate(probe, options)
    marks = ";\t|" + "," * commas + (options.separator or "").strip()
    separator = re.compile(f"[{re.escape(marks)}]")
    layouts = Counter(_layout(_row(line, separator)) for line in probe)
    usual, count = max(layouts.items(), key=lambda item: (bool(item[0]), item[1]))
    odd = [line for line in probe if _layout(_row(line, separator)) not in (usual, ())]
    if not usual or len(odd) > 0.25 * count:
        raise MsafeError(
            f"its lines do not all hold the same values: compare {quoted(probe[-1])} with "
            f"{quoted([*odd, probe[0]][0])}. Log every channel on every line"
        )
    example = next(line for line in probe if _layout(_row(line, separator)) == usual)
    sizes = [len(_row(cell, separator)) for cell in cells.split(example, delimiter)]
    return _rewritten(
        content[:].decode("utf-8-sig", "replace").split("\n"), separator, usual, sizes
    )


def _rewritten(
    lines: list[str], separator: re.Pattern[str], usual: tuple[str, ...], sizes: list[int]
) -> tuple[Content, list[str]]:
    """What precedes the first usual line becomes comments, and any later odd line an empty one."""
    first = next(k for k, line in enumerate(lines) if _layout(_row(line, separator)) == usual)
    *above, row = (_row(line, separator) for line in lines[: first + 1])
    labels = _labels(row, above, sizes)
    written = [f"# {' '.join(line.split())}" for line in lines[:first]]
    written += ["\t".join(labels)] * bool(labels)
    left_out = []
    for number, line in enumerate(lines[first:], first + 1):
        fits = _layout(row := _row(line, separator)) == usual
        written.append("\t".join(text for _, text in row) * fits)
        if not fits and _STAMP.sub("", line, 1).strip(" \t\r\0") and not cells.is_comment(line):
            left_out.append(f"line {number} has {quoted(line.strip())}")
    note = f"left out {counted(len(left_out), 'line')} unlike the others ({''.join(left_out[:1])})"
    return "\n".join(written).encode(), [note] * bool(left_out)


def _has_packed_cells(lines: list[str], delimiter: str) -> bool:
    """Whether a column that is no number holds nothing but values, and ones that change."""
    stamps = [found[0] for found in map(_STAMP.match, lines) if found]
    if sum(">" in stamp or "]" in stamp for stamp in stamps) > len(lines) / 2:
        return True
    separator = re.compile("[,;\t|]")
    packed = {
        (place, cell)
        for line in lines[-40:]
        if len(line) < _PROBED_BYTES // 8
        for place, cell in enumerate(cells.split(line, delimiter))
        if kind_of(cell) == "text"
        and all(kind_of(text) in ("number", "clock") for _, text in _row(cell, separator))
    }
    return max(Counter(place for place, _ in packed).values(), default=0) > 3


def _commas_separate(lines: list[str], options: ReadOptions) -> bool:
    """They do, unless the lines are like `1,5;2,5`."""
    rows = [_row(line, re.compile("[;\t|]")) for line in lines]
    parts = [[text for _, text in row if "," in text] for row in rows if _layout(row)]
    plain = all(kind_of(text) == "number" for part in parts for text in part)
    return options.decimal != "," and not (plain and sum(map(len, parts)) > 1.5 * len(lines))


def _row(line: str, separator: re.Pattern[str]) -> _Row:
    row: _Row = []
    if stamp := _STAMP.match(line):
        row.append(("", ".".join(filter(None, stamp.groups()))))
        line = line[stamp.end() :]
    for part in separator.split(_WRAPPING.sub(" ", line).strip().rstrip(",;")):
        part = part.strip()
        row += _values(part, _VALUE) or (stamp and _values(part, _WORDY_VALUE)) or [("", part)]
    return row


def _values(text: str, pattern: re.Pattern[str]) -> _Row:
    """Nothing, unless the pattern accounts for the whole text."""
    values, at = [], 0
    while found := pattern.match(text, at):
        values.append((found[1] or "", found[2]))
        at = found.end()
    return values if at == len(text) else []


def _layout(row: _Row) -> tuple[str, ...]:
    """What must be the same on every line: each value's name, and where there is other text."""
    kinds = [kind_of(text) or "number" for _, text in row]
    if not any(kind == "number" and text for kind, (_, text) in zip(kinds, row, strict=True)):
        return ()
    return tuple(f"{name} {kind}" for (name, _), kind in zip(row, kinds, strict=True))


def _labels(row: _Row, above: list[_Row], sizes: list[int]) -> list[str]:
    """From the values' own names, or from a header. sizes: the values in each written cell."""
    if any(name for name, _ in row):
        return [
            name or ("time" if kind_of(text) == "clock" else f"column{place}")
            for place, (name, text) in enumerate(row, 1)
        ]
    for line in reversed(above):
        header = ["time" if kind_of(text) == "clock" else text for _, text in line]
        stamped = kind_of(line[0][1]) == "clock"
        if any(kind_of(label) == "number" for label in header) or len(header) < 2 + stamped:
            continue
        if len(header) == len(row):
            return header
        if len(header) == len(sizes) and sum(sizes) == len(row) and not stamped:
            return [
                f"{label}_{k + 1}" if size > 1 else label
                for label, size in zip(header, sizes, strict=True)
                for k in range(size)
            ]
    return []
