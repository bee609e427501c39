"""The hand and its goals as text: redrawn in place on a terminal, a table in a pipe."""

import math
import os
import shutil
import sys
from collections import Counter

from msafe_trainer.demo.live import Reading
from msafe_trainer.session.page.view import Gauge, View
from msafe_trainer.session.target_test.measures import Attempt
from msafe_trainer.session.target_test.scorecard import outcome_of

_TABLE_TRACK = 17
_MIN_COLUMNS = 50
_NAME = 8


def track(gauge: Gauge, width: int) -> str:
    """The joint's range from left to right, with `=` where it is wanted and `#` where it is."""

    def cell(place: float) -> int:
        return round(min(max(place, 0), 1) * (width - 1))

    cells = ["."] * width
    if gauge.target is not None and gauge.width:
        first, last = cell(gauge.target - gauge.width / 2), cell(gauge.target + gauge.width / 2)
        cells[first : last + 1] = "=" * (last + 1 - first)
    if gauge.position is not None:
        cells[cell(gauge.position)] = "#"
    return "".join(cells)


class Display:
    def __init__(self) -> None:
        self._columns = shutil.get_terminal_size().columns
        self._in_place = (
            sys.stdout.isatty()
            and os.environ.get("TERM") != "dumb"
            and self._columns >= _MIN_COLUMNS
        )
        self._every_s = 0.05 if self._in_place else 0.5
        self._frame = -1
        self._states = Counter[str]()
        self._outcomes: list[str] = []

    def show(self, reading: Reading) -> None:
        self._states[reading.state] += 1
        if result := reading.result:
            task = "Target" if isinstance(result, Attempt) else "Object"
            self._outcomes.append(f"  {task} {outcome_of(result)}.")
        frame = math.floor(reading.time_s / self._every_s)
        if frame <= self._frame:
            return
        first, self._frame = self._frame < 0, frame
        if first:
            print("# is the joint, as a subscriber receives it. = is where the wearer wants it.")
        print((self._panel if self._in_place else self._row)(reading.time_s, reading.view(), first))
        sys.stdout.flush()

    def summary(self) -> str:
        counts = ", ".join(f"{count} {state}" for state, count in self._states.most_common())
        received = f"The subscriber received {self._states.total()} commands: {counts}."
        return "\n".join([received, *self._outcomes])

    def _panel(self, time_s: float, view: View, first: bool) -> str:
        width = min(self._columns - _NAME - 2, 61)
        lines = [f"{time_s:.1f} s  {view.banner.title}"]
        lines += [f"{gauge.name:{_NAME}}{track(gauge, width)}" for gauge in view.gauges]
        back = "" if first else f"\x1b[{len(lines)}F"
        return back + "\n".join(f"{line}\x1b[K" for line in lines)

    def _row(self, time_s: float, view: View, first: bool) -> str:
        gauges = view.gauges
        names = "  ".join(f"{gauge.name:{_TABLE_TRACK}}" for gauge in gauges)
        cells = "  ".join(track(gauge, _TABLE_TRACK) for gauge in gauges)
        heading = f" time  {names}  task\n" if first else ""
        return f"{heading}{time_s:5.1f}  {cells}  {view.banner.title}"
