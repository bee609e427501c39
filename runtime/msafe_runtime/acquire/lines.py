"""Lines of numbers on a serial port, as an Arduino prints them."""

import argparse
import math
import re
from contextlib import ExitStack

import numpy as np

from msafe_runtime import ports
from msafe_runtime.acquire.amplifier import WAIT_S, Amplifier, Layout, numbered, positive
from msafe_runtime.arrays import Floats

_LONGEST = 4096
# So many lines in a row must agree to set the number of channels, and then to change it.
_TO_SET, _TO_CHANGE = 5, 200
# Arduino's print() writes ovf for what is too large.
_CELL = re.compile(
    r"(?:([^:=]+?) *[:=] *)?([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|ovf))", re.I
)
# Between spaces, a name may have spaces of its own: "Muscle Level: 974".
_SPACED_CELL = re.compile(r"(?:[^\W\d][^:=]{0,60}[:=] *)?\S+")
_LABEL = re.compile(r"[^\W\d_][\w ()\[\]/.+-]*(?<!\.)")
_CHATTER = re.compile(
    r"\b(ready|ok|done|hello|wait|error|failed|version|firmware|setup|set up|reset|rst|found"
    r"|(re)?(start|boot|init|begin|connect|calibrat|load|runn|sampl(?=ing)|stream)[a-z]*)\b",
    re.I,
)


def _split(line: str) -> tuple[str, list[str]]:
    """A line's separator and its cells. With ';' first, a decimal comma cannot pass for one."""
    line = line.strip(" \t,;")
    if separator := next((mark for mark in ";,\t" if mark in line), ""):
        return separator, [cell.strip() for cell in line.split(separator)]
    return "", _SPACED_CELL.findall(line)


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"must be a whole number above zero, not {text!r}")
    return int(text)


class LineParser:
    """Bytes, in any pieces → rows of numbers. What may be only part of a line is dropped.

    labels: one per channel, once some lines have agreed on their number.
    names: what the lines themselves call each value, or "".
    """

    def __init__(
        self, limits: tuple[float, float] = (-math.inf, math.inf), columns: int | None = None
    ) -> None:
        """limits, columns: lines with a value outside them, or another count, are dropped."""
        (self._low, self._high), self._columns = limits, columns
        self.labels: tuple[str, ...] = ()
        self.dropped, self.last_dropped = 0, ""
        self.names: tuple[str, ...] = ()
        self._run: list[list[float]] = []
        self._run_names: tuple[str, ...] = ()
        self.restart()

    def restart(self) -> None:
        """The port was opened: a greeting may follow, or the end of a line."""
        self._pending, self._cut, self._greeted = b"", True, False
        self._texts: list[str] = []

    def pause(self) -> None:
        """The device fell silent. If that was within a line, what follows may be another's end."""
        if self._pending:
            self._pending, self._cut = b"", True

    def feed(self, content: bytes) -> list[list[float]]:
        *lines, self._pending = re.split(rb"[\r\n]", self._pending + content)
        rows: list[list[float]] = []
        for line in lines:
            cut, self._cut = self._cut, False
            if line := line.strip():
                self._take(line, cut, rows)
        if len(self._pending) > _LONGEST:
            self._drop(self._pending.decode(errors="replace"))
            self.pause()
        return rows

    def _take(self, raw: bytes, cut: bool, rows: list[list[float]]) -> None:
        line = raw[:_LONGEST].decode(errors="replace")
        separator, cells = _split(line)
        matches = [match for cell in cells if len(cell) < 100 and (match := _CELL.fullmatch(cell))]
        if not cells or len(matches) < len(cells) or len(raw) > _LONGEST:
            self._texts = [*self._texts[-20:], line]
            # Noise that broke into a sample may have brought this line's end with it.
            self._cut = line[0] in "+-0123456789" and not re.fullmatch(r"[ -~\t]*", line)
            return self._drop(line)
        names = tuple(match[1] or "" for match in matches)
        row = [float(match[2].lower().replace("ovf", "nan")) for match in matches]
        outside = any(value < self._low or value > self._high for value in row)
        if cut or outside or self._columns not in (None, len(row)):
            return self._drop(line)
        if names == self.names:
            if not self._greeted and self.labels != numbered(len(row)) and not any(names):
                # It may be another board or sketch, with the same number of channels.
                self.labels = self._header(separator, len(row)) or self.labels
            self._run, self._greeted = [], True
            return rows.append(row)
        self._drop(line)
        self._run = [*self._run, row] if names == self._run_names else [row]
        self._run_names = names
        if len(self._run) >= (_TO_CHANGE if self.labels else _TO_SET):
            rows[:] = [row] if self.labels else self._run
            self.names, self._run, self._greeted = names, [], True
            named = all(names) and len(set(names)) == len(names)
            self.labels = (
                names if named else self._header(separator, len(row)) or numbered(len(row))
            )
        return None

    def _drop(self, line: str) -> None:
        # Before the first samples it is a greeting, and no loss.
        self.dropped += self._greeted
        self.last_dropped = line[:60]

    def _header(self, separator: str, count: int) -> tuple[str, ...]:
        """The last text that is laid out like the samples, and does not read as a boot message."""
        for line in reversed(self._texts):
            own, cells = _split(line.lstrip("# "))
            alike = own == separator and len(cells) == len(set(cells)) == count
            if alike and all(map(_LABEL.fullmatch, cells)) and not _CHATTER.search(line):
                return tuple(cells)
        return ()


class SerialLines(Amplifier):
    """Stream lines of numbers from a serial port, as an Arduino with MyoWare boards prints them.

    A line is one sample: "512,498", "512 498" or "flexor:512,extensor:498". A header line gives
    the labels. Boot messages and damaged lines are dropped.
    """

    # Opening the port restarts most boards, so one that is slow to start would never get there.
    patience_s = math.inf
    if_off_rate = "Correct --rate, or raise the baud rate if the lines do not fit through it"

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("port", metavar="PORT", help=ports.EXAMPLES)
        add("--rate", type=positive, required=True, metavar="HZ", help="lines per second")
        ports.add_baud_argument(parser, 115200)
        add(
            "--range",
            type=float,
            nargs=2,
            default=(-math.inf, math.inf),
            metavar=("LOW", "HIGH"),
            help="drop lines with a value outside this, such as 0 1023",
        )
        add("--columns", type=_count, metavar="N", help="drop lines with another number of values")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.name, self._baud, self._rate_hz = arguments.port, arguments.baud, arguments.rate
        self._parser = LineParser((min(arguments.range), max(arguments.range)), arguments.columns)
        self._expected = f"{arguments.columns} numbers" if arguments.columns else "numbers"
        self._advise()

    def connect(self, stack: ExitStack) -> None:
        self._port = stack.enter_context(ports.open_port(self.name, self._baud, WAIT_S))
        self._parser.restart()
        self.layout = None

    def read(self) -> Floats | None:
        parser = self._parser
        if not (content := ports.read_waiting(self._port, wait=True)):
            parser.pause()
        rows = parser.feed(content)
        if parser.dropped != self.lost:
            self.lost, self.loss = parser.dropped, f"the line {parser.last_dropped!r}"
        if not rows:
            self._advise()
            return None
        known = self.layout and (self.layout.labels, self.layout.sources)
        if known != (parser.labels, parser.names):
            self.layout = Layout(parser.labels, "counts", self._rate_hz, parser.names, fixed=False)
        return np.array(rows)

    def _advise(self) -> None:
        line = self._parser.last_dropped
        self.if_silent = (
            f"Check that it prints lines of {self._expected} at {self._baud} baud, or give --baud"
            + (f". The last line dropped was {line!r}" if line else "")
        )
