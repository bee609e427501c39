"""Kernels: position control's as heat maps over lag and position, velocity control's as lines."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from msafe_protocol.position import PositionJoint, PositionModel
from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.pattern import unpacked
from msafe_runtime.law.position import dense_kernels
from msafe_runtime.motions import movement_name
from msafe_trainer.report.layout import stored_motions
from msafe_trainer.report.plots import Axis, Plot, axis_around, line

LAGS, POSITIONS = 64, 40
SIGN_EVERY = 8
LEVELS = 8
_LINE_STYLES = 8
_NEGATIVE, _ZERO, _POSITIVE = (176, 84, 16), (250, 249, 246), (11, 106, 143)
_POSITION_TITLE = "Position, 0 to 1"


@dataclass(frozen=True)
class HeatMap:
    """bands: (colour, path) on a LAGS × POSITIONS grid.

    signs: (x %, y %, glyph, whether the ground is dark), so that sign is not in the hue alone.
    steady: the kernel's mean over lag at the rest position, which is its effect on a held effort.
    """

    sensor: str
    bands: list[tuple[str, str]]
    signs: list[tuple[float, float, str, bool]]
    steady: float


@dataclass(frozen=True)
class KernelFigure:
    """A joint's heat maps, on one colour scale from -peak to peak."""

    x: Axis
    y: Axis
    maps: list[HeatMap]
    peak: float
    scale: list[str]
    offset: Plot | None


def kernel_figure(model: PositionModel, joint: PositionJoint) -> KernelFigure:
    time_basis, position_basis = build_basis(model.time_basis), build_basis(model.position_basis)
    by_lag = time_basis.evaluate(_centres(LAGS))
    by_position = position_basis.evaluate(_centres(POSITIONS)[::-1])
    sensors = [kernel.sensor for kernel in joint.kernels]
    coefficients = dense_kernels(model, joint)[[model.labels.index(label) for label in sensors]]
    surfaces = by_position @ coefficients.transpose(0, 2, 1) @ by_lag.T
    steady = by_lag.mean(axis=0) @ coefficients @ position_basis.evaluate(np.array([joint.rest]))[0]
    peak = float(np.abs(surfaces).max(initial=0.0)) or 1.0
    maps = [
        _heat_map(sensor, surface / peak, float(effect))
        for sensor, surface, effect in zip(sensors, surfaces, steady, strict=True)
    ]

    offset = None
    if joint.offset:
        position = np.linspace(0, 1, 101)
        values = position_basis.evaluate(position) @ np.array(joint.offset)
        x, y = Axis(_POSITION_TITLE, 0, 1), axis_around("Position-only term", values)
        offset = Plot(x, y, (line("", "decoded", x, y, position, values),))
    return KernelFigure(
        x=Axis("Lag, ms", 0, 1000 * model.window_s),
        y=Axis(_POSITION_TITLE, 0, 1, intervals=2),
        maps=maps,
        peak=peak,
        scale=[_colour(level) for level in range(-LEVELS, LEVELS + 1)],
        offset=offset,
    )


def speed_kernels(model: VelocityModel) -> list[tuple[str, Plot]]:
    """For each grasp or single movement: its name, and a line over lag for each electrode."""
    lag_ms, figures = 1000 * model.window_s * _centres(LAGS), []
    by_lag = build_basis(model.time_basis).evaluate(_centres(LAGS))
    x = Axis("Lag, ms", 0, 1000 * model.window_s)
    for gesture in model.gestures:
        if len(gesture.movements) == 1:
            curves = unpacked(gesture.kernels)[0, :-1].reshape(len(model.sensors), -1) @ by_lag.T
            y = axis_around("Weight", np.append(curves, 0))
            lines = (
                line(label, f"series s{k % _LINE_STYLES}", x, y, lag_ms, curves[k])
                for k, label in enumerate(model.labels)
            )
            own = model.taught[gesture.movements[0]]
            name = movement_name(own.joint, own.direction, stored_motions(model))
            figures.append(
                (f"{gesture.grasp} grasp" if gesture.grasp else name, Plot(x, y, (*lines,)))
            )
    return figures


def _centres(cells: int) -> Floats:
    return (np.arange(cells) + 0.5) / cells


def _colour(level: int) -> str:
    share = abs(level) / LEVELS
    ends = zip(_ZERO, _POSITIVE if level > 0 else _NEGATIVE, strict=True)
    return "#" + "".join(f"{round(pale + share * (deep - pale)):02x}" for pale, deep in ends)


def _heat_map(sensor: str, surface: Floats, steady: float) -> HeatMap:
    """surface: (POSITIONS, LAGS) in -1…1, with position 1 in the top row."""
    levels = np.rint(surface * LEVELS).astype(int).tolist()
    paths: dict[int, str] = {}
    for y, row in enumerate(levels):
        x = 0
        for level, cells in groupby(row):
            width = len(list(cells))
            paths[level] = paths.get(level, "") + f"M{x} {y}h{width}v1h-{width}z"
            x += width
    signs = [
        (100 * x / LAGS, 100 * y / POSITIONS, "+" if level > 0 else "−", abs(level) > 0.7 * LEVELS)
        for y in range(SIGN_EVERY // 2, POSITIONS, SIGN_EVERY)
        for x in range(SIGN_EVERY // 2, LAGS, SIGN_EVERY)
        if (level := levels[y][x])
    ]
    return HeatMap(sensor, [(_colour(level), path) for level, path in paths.items()], signs, steady)
