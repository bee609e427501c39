"""The grip, kept in a file: a bridge that starts cannot ask the hand how hard it was pressing."""

import hashlib
import json
import logging
import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError
from msafe_runtime.bridges.ability_frames import MOTORS
from msafe_runtime.bridges.motor import ARRIVED_DEG, Motor
from msafe_runtime.platforms import runtime_folder

_MAX_AGE_S, _REFRESH_S = 60.0, 10.0
_MAX_BYTES = 4096
_Angle = Annotated[float, Field(ge=-130, le=130)]
_log = logging.getLogger(__name__)


class Push(BaseModel, frozen=True):
    """As in `Motor`."""

    angle: _Angle
    target: _Angle
    goal: _Angle


class Grip(BaseModel, frozen=True):
    """motors: those that are behind their targets. grasp: the shape's name."""

    format: Literal["msafe-grip"]
    version: Literal[1]
    grasp: str | None
    motors: dict[Literal["index", "middle", "ring", "little", "thumb"], Push]


def default_path(port: str) -> Path:
    """Raises OSError if there is no folder that only this user can write to."""
    name = hashlib.sha256(os.fsencode(Path(port).absolute())).hexdigest()[:16]
    return runtime_folder() / f"grip-{name}.json"


class GripFile:
    """It is written from a thread, so that a slow disk never delays the hand."""

    def __init__(self, path: Path) -> None:
        self._path, self._writer = path, ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._noted: object = [], None
        self._refresh_at, self._complained = math.inf, False
        if path.exists() and self._read() is None:
            raise MsafeError(f"{path} is not a bridge's state file. Delete it, or change --state")

    def _read(self) -> Grip | None:
        try:
            if not self._path.is_file():
                return None
            with self._path.open("rb") as file:
                return Grip.model_validate_json(file.read(_MAX_BYTES))
        except (OSError, ValidationError):
            return None

    def load(self) -> Grip | None:
        """The grip of a bridge that was running a moment ago."""
        try:
            fresh = abs(time.time() - self._path.stat().st_mtime) < _MAX_AGE_S
        except OSError:
            return None
        grip = self._read() if fresh else None
        if grip:
            self._noted = None
        return grip

    def note(self, motors: Sequence[Motor], grasp: str | None, now: float) -> None:
        """Call it at every frame: an older target would send a closing finger back.

        A finger behind its target may prove to be blocked. The rotator only backs off.
        """
        behind = {
            name: motor
            for name, motor in zip(MOTORS[:-1], motors, strict=False)
            if motor.target - motor.angle > ARRIVED_DEG
        }
        # Rounded, so that a steady grip does not rewrite the file.
        key = [(k, m.angle // 2, m.target // 0.1, m.goal // 10) for k, m in behind.items()], grasp
        if key == self._noted and now < self._refresh_at:
            return
        pushes = {
            k: {"angle": m.angle, "target": m.target, "goal": m.goal} for k, m in behind.items()
        }
        if self._store({"format": "msafe-grip", "version": 1, "grasp": grasp, "motors": pushes}):
            self._noted = key
            self._refresh_at = now + _REFRESH_S if behind else math.inf

    def _store(self, fields: dict[str, object]) -> bool:
        if self._writing and not self._writing.done():
            return False
        self._writing = self._writer.submit(self._write, json.dumps(fields).encode())
        return True

    def _write(self, content: bytes) -> None:
        try:
            write_atomically(self._path, content)
        except MsafeError as error:
            if not self._complained:
                _log.warning("warning: %s, so a grip would not survive a restart", error)
            self._complained = True
