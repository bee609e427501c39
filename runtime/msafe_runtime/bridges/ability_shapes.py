"""The Ability Hand's geometry: where thumb and fingers meet, and its shape for each grasp.

The angles come from the maker's simulation model. None has been tried on a real hand.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from msafe_protocol.errors import MsafeError
from msafe_runtime.bridges.ability_frames import MOTORS
from msafe_runtime.settings import read_config

FINGERS, THUMB, ROTATOR = range(4), 4, 5
TRAVEL = (100.0, 100.0, 100.0, 100.0, 100.0, -100.0)
ALIASES = {"pinky": "little", "thumb_flexor": "thumb", "thumb_rotator": "rotator"}
# Thumb and fingers meet once a finger is past this angle, and the thumb past the one below.
_FINGER_CLEAR_DEG = 50.0
_THUMB_CLEAR_DEG_BY_ROTATOR = (0, 78), (-30, 66), (-45, 58), (-60, 50), (-80, 33), (-100, 26)
# A motor that waits at its limit may read this far past it.
_MISREAD_DEG = 1.0


class Clearance:
    """overlap: how many degrees further than the model allows thumb and fingers may go."""

    def __init__(self, overlap: float = 0.0) -> None:
        self.finger = _FINGER_CLEAR_DEG + overlap
        self._thumb = [(turn, flexion + overlap) for turn, flexion in _THUMB_CLEAR_DEG_BY_ROTATOR]

    def thumb(self, rotator: float) -> float:
        """How far the thumb may flex beside closed fingers."""
        for (turn, flexion), (next_turn, next_flexion) in pairwise(self._thumb):
            if rotator >= next_turn:
                share = max((rotator - turn) / (next_turn - turn), 0.0)
                return flexion + share * (next_flexion - flexion)
        return self._thumb[-1][1]

    def collides(self, pose: Sequence[float]) -> bool:
        return max(pose[:THUMB]) > self.finger and pose[THUMB] > self.thumb(pose[ROTATOR])

    def restrain(self, old: Sequence[float], new: list[float], angles: Sequence[float]) -> None:
        """Cut the step from the old targets to the new ones short of a collision.

        No target is taken back, so no grip is loosened. A motor is in the way until it has left.
        """
        rotator = min(old[ROTATOR], angles[ROTATOR] + _MISREAD_DEG)
        thumb = max(old[THUMB], angles[THUMB] - _MISREAD_DEG)
        if max(*old[:THUMB], max(angles[:THUMB]) - _MISREAD_DEG) > self.finger:
            if new[ROTATOR] < old[ROTATOR] and thumb > self.thumb(new[ROTATOR]):
                new[ROTATOR] = old[ROTATOR]
            most = self.thumb(min(rotator, new[ROTATOR]))
            new[THUMB] = min(new[THUMB], max(old[THUMB], most))
        if max(thumb, new[THUMB]) > self.thumb(min(rotator, new[ROTATOR])):
            for finger in FINGERS:
                new[finger] = min(new[finger], max(old[finger], self.finger))


class Shape(NamedTuple):
    """Each motor's angle with the grasp open, and with it closed."""

    open: tuple[float, ...]
    closed: tuple[float, ...]

    @property
    def closing(self) -> list[int]:
        return [motor for motor, angle in enumerate(self.open) if angle != self.closed[motor]]

    def at(self, closure: float) -> list[float]:
        return [a + closure * (b - a) for a, b in zip(self.open, self.closed, strict=True)]

    def within(self, ranges: Mapping[int, tuple[float, float]]) -> "Shape":
        """With these motors kept between two angles each."""
        opened, closed = list(self.open), list(self.closed)
        for pose in (opened, closed):
            for motor, ends in ranges.items():
                pose[motor] = sorted((*ends, pose[motor]))[1]
        return Shape(tuple(opened), tuple(closed))


SHAPES = {
    "power": Shape((0, 0, 0, 0, 0, -60), (100, 100, 100, 100, 48, -60)),
    "key": Shape((78, 78, 78, 78, 0, 0), (78, 78, 78, 78, 78, 0)),
    "pinch": Shape((0, 0, 0, 0, 0, -80), (50, 0, 0, 0, 51, -80)),
    "tripod": Shape((0, 0, 0, 0, 0, -85), (50, 50, 0, 0, 53, -85)),
    "point": Shape((0, 0, 0, 0, 0, -15), (0, 100, 100, 100, 60, -15)),
}


def read_shapes(path: Path, clearance: Clearance) -> dict[str, Shape]:
    """The default shapes, with those of this file added or changed. Names are in lower case."""
    tables = read_config(path)
    grasps = tables.get("grasps")
    if not isinstance(grasps, dict) or tables.keys() - {"version", "grasps"}:
        raise MsafeError(f"{path} must hold only tables such as [grasps.pinch]")
    shapes = dict(SHAPES)
    for name, table in grasps.items():
        try:
            shapes[name.lower()] = shape = _parse_shape(name.lower(), table, shapes)
            if clearance.collides(shape.closed):
                raise ValueError(
                    f"thumb and fingers would collide. Stop the fingers at {clearance.finger:g} "
                    f"degrees or the thumb at {clearance.thumb(shape.closed[ROTATOR]):.0f}, or "
                    "raise --overlap"
                )
        except ValueError as error:
            raise MsafeError(f"{path}, grasp {name!r}: {error}") from None
    return shapes


def _parse_shape(name: str, table: Any, shapes: Mapping[str, Shape]) -> Shape:
    if not isinstance(table, dict):
        raise ValueError("it must be a table with lines such as index = [0, 50]")
    like = str(table.get("like", name)).lower()
    if "like" in table and like not in shapes:
        raise ValueError(f"`like` must be one of {', '.join(shapes)}, not {like!r}")
    opened, closed = map(list, shapes.get(like, Shape((0,) * 6, (0,) * 6)))
    for key in table.keys() - {"like"}:
        if ALIASES.get(key, key) not in MOTORS:
            raise ValueError(f"there is no motor {key!r}, only {', '.join(MOTORS)}")
        motor, value = MOTORS.index(ALIASES.get(key, key)), table[key]
        ends = value if isinstance(value, list) and motor != ROTATOR else [value, value]
        low, high = sorted((0.0, TRAVEL[motor]))
        numbers = len(ends) == 2 and all(type(end) in (int, float) for end in ends)
        if not (numbers and low <= ends[0] <= ends[1] <= high):
            pair = "" if motor == ROTATOR else ", or a rising pair of them, open and closed"
            raise ValueError(
                f"{key} must be an angle from 0 to {TRAVEL[motor]:g}{pair}, not {value!r}"
            )
        opened[motor], closed[motor] = ends
    if opened == closed:
        raise ValueError("no motor closes. Give one an open and a closed angle: index = [0, 50]")
    return Shape(tuple(opened), tuple(closed))
