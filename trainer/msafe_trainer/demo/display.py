"""Received against true movement, as text: redrawn in place on a terminal, a table in a pipe."""

import math
import os
import shutil
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np

from msafe_trainer.demo.live import Reading
from msafe_trainer.simulation.limb import JOINTS, Joint

_FIGURES = " true  rcvd  deg/s"
_TABLE_TRACK = 11
_MIN_COLUMNS = 50
_MOVED_DEG = 3.0


def track(joint: Joint, true_deg: float, received_deg: float, width: int) -> str:
    """The joint's range from left to right: `o` is true, `#` received, and `@` both."""
    true, received = (
        round(float(np.interp(degrees, (joint.low_deg, joint.high_deg), (0, width - 1))))
        for degrees in (true_deg, received_deg)
    )
    cells = ["."] * width
    cells[true] = "o"
    cells[received] = "@" if received == true else "#"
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

    def show(self, reading: Reading) -> None:
        frame = math.floor(reading.time_s / self._every_s)
        if frame <= self._frame:
            return
        first, self._frame = self._frame < 0, frame
        if first:
            print("Degrees: o true, # received by a subscriber, @ both.")
        print((self._panel if self._in_place else self._row)(reading, first), flush=True)

    def _panel(self, reading: Reading, first: bool) -> str:
        width = min(self._columns - len(_FIGURES) - 10, 61)
        lines = [f"{f'{reading.time_s:.1f} s  {reading.state}':{width + 8}}{_FIGURES}"]
        lines += [f"{joint.name:8}{_cells(reading, k, width)}" for k, joint in enumerate(JOINTS)]
        back = "" if first else f"\x1b[{len(lines)}F"
        return back + "\n".join(f"{line}\x1b[K" for line in lines)

    def _row(self, reading: Reading, first: bool) -> str:
        names = "  ".join(f"{joint.name:{_TABLE_TRACK}}{_FIGURES}" for joint in JOINTS)
        cells = "  ".join(_cells(reading, k, _TABLE_TRACK) for k in range(len(JOINTS)))
        heading = f" time  {names}  state\n" if first else ""
        return f"{heading}{reading.time_s:5.1f}  {cells}  {reading.state}"


def _cells(reading: Reading, k: int, width: int) -> str:
    true, received = reading.true[k], reading.position[k]
    figures = f"{true:z5.0f} {received:z5.0f} {reading.velocity[k]:+z6.0f}"
    return track(JOINTS[k], true, received, width) + figures


def agreement(readings: Sequence[Reading]) -> str:
    """How closely the received position followed the true one, over every command."""
    states = Counter(reading.state for reading in readings)
    counts = ", ".join(f"{count} {state}" for state, count in states.most_common())
    lines = [f"The subscriber received {len(readings)} commands: {counts}."]
    true = np.array([reading.true for reading in readings])
    error = np.array([reading.position for reading in readings]) - true
    for joint, moved, missed in zip(JOINTS, true.T, error.T, strict=True):
        fit = "it had not moved yet"
        if moved.std() > _MOVED_DEG:
            fit = f"R² {1 - np.mean(missed**2) / moved.var():.2f}"
        lines.append(
            f"  {joint.name}: {np.abs(missed).mean():.1f}° from the truth on average, {fit}"
        )
    return "\n".join(lines)
