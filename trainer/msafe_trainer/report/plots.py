"""Axes and lines for the templates to draw.

Ticks are placed in per cent and lines in a stretchable square, so a plot fills any width while its
text keeps its size.
"""

import math
from dataclasses import dataclass

import numpy as np

from msafe_runtime.arrays import Floats

SQUARE = 2000
MAX_POINTS = 1500


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    intervals: int = 4
    smallest_step: float = 0.0

    def percent(self, value: float) -> float:
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0), 1), 2)

    def scale(self, values: Floats) -> Floats:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1) * SQUARE

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """(per cent along the axis, label) at round values."""
        rough = max((self.high - self.low) / (1.25 * self.intervals), self.smallest_step)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= rough * (1 - 1e-9))
        counts = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(self.percent(k * step), f"{k * step:g}".replace("-", "−")) for k in counts]


def axis_around(title: str, values: Floats) -> Axis:
    """An axis that holds every finite value, with a margin."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    margin = 0.06 * (high - low) or 0.5
    return Axis(title, low - margin, high + margin)


@dataclass(frozen=True)
class Line:
    """style: a class of the style sheet. marks: (x, y) in per cent, from the top left."""

    name: str
    style: str
    path: str
    marks: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Plot:
    x: Axis
    y: Axis
    lines: tuple[Line, ...]


def line(
    name: str, style: str, x: Axis, y: Axis, xs: Floats, ys: Floats, marked: bool = False
) -> Line:
    """The line through (xs, ys), broken wherever a value is not finite."""
    finite = np.isfinite(ys)
    points = np.column_stack([x.scale(xs), SQUARE - y.scale(np.where(finite, ys, y.low))])
    stride = math.ceil(2 * len(ys) / MAX_POINTS)
    runs = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)
    path = "".join(_stroke(_extremes(points[start:end], stride)) for start, end in runs)
    marks = np.round(points[finite] * 100 / SQUARE, 2).tolist() if marked else []
    return Line(name, style, path, tuple(map(tuple, marks)))


def _extremes(points: Floats, stride: int) -> Floats:
    """The ends, and the lowest and highest of every `stride` points: thinning hides no spike."""
    if stride <= 2:
        return points
    groups = np.pad(points[:, 1], (0, -len(points) % stride), "edge").reshape(-1, stride)
    starts = np.arange(len(groups)) * stride
    kept = [[0, len(points) - 1], starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)]
    return np.asarray(points[np.unique(np.concatenate(kept))])


def _stroke(points: Floats) -> str:
    whole = np.rint(points).astype(int)
    # A lone point is a step of no length, which round caps draw as a dot.
    steps = np.diff(whole, axis=0).ravel().tolist() or [0, 0]
    return f"M{whole[0, 0]} {whole[0, 1]}l{' '.join(map(str, steps))}"
