"""What a restart must not forget: the joints, the grasp, the source and the wearer's controls.

The state file follows a moving joint, so it belongs in memory, such as /run. A backup in the same
format is written only when the controls change, so it can be on an SD card and outlast a power cut.
"""

import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from msafe_protocol.atomic import replace
from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.daemon.state_file import StateWriter, StoredState, read_state
from msafe_runtime.platforms import monotonic
from msafe_runtime.safety.controls import Controls
from msafe_runtime.safety.origins import Origin
from msafe_runtime.safety.snapshot import Memory
from msafe_runtime.settings import Settings

# How far a joint may be from where the file has it: while it is still, and while any joint moves.
_STILL, _MOVING = 0.001, 0.01
_REFRESH_S = 10.0
# The wall clock and the monotonic one part by more than this when the computer restarts.
_CLOCKS_APART_S = 5.0
_FLUSH_S = 2.0


def backup_path(settings: Settings) -> Path | None:
    if settings.data_dir:
        return Path(settings.data_dir, "state.backup")
    return Path(f"{settings.state}.backup") if settings.state else None


def _foreign(state: StoredState, model: Model) -> str | None:
    ranges = {joint.name: (joint.low, joint.high) for joint in model.joints}
    if {name: (joint.low, joint.high) for name, joint in state.joints.items()} != ranges:
        return f"is foreign: its joints ({', '.join(state.joints)}) or their ranges are not ours"
    return None


def _stale(state: StoredState, path: Path, max_age_s: float) -> str | None:
    age_s = time.time() - state.unix_time
    with suppress(OSError):
        age_s = max(age_s, time.time() - path.stat().st_mtime)
    if age_s > max_age_s:
        return f"is stale: it is {age_s:.0f} s old"
    apart_s = abs(time.time() - state.unix_time - (monotonic() - state.monotonic_time))
    if age_s < -_CLOCKS_APART_S or (apart_s > _CLOCKS_APART_S and not state.stopped):
        return "is stale: the computer has restarted since, or its clock was set"
    return None


def _open(path: Path | None, settings: Settings) -> tuple[StoredState | None, str | None]:
    """The file's state, or what is wrong with it. Neither, if there is no file."""
    try:
        if path is None or not path.exists():
            return None, None
        if not path.is_file() or path.samefile(settings.model):
            raise MsafeError(f"--state needs a file of its own, which {path} is not")
        try:
            return read_state(path), None
        except MsafeError as error:
            # It may be a file of the user's, named by mistake.
            aside = replace(path, path.with_name(f"{path.name}.{time.time_ns()}.unused"))
            return None, f"{error} (it is now {aside.name})"
    except OSError as error:
        return None, f"cannot be read: {error.strerror}"


class State:
    """Making one reads the files. With neither --state nor --data-dir, it keeps nothing.

    position, grasp, controls, source: what to start from, as far as the files can be believed.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self._settings = settings
        if settings.data_dir:
            # If this fails, so does the first write, which says why.
            with suppress(OSError):
                Path(settings.data_dir).mkdir(parents=True, exist_ok=True)
        path, backup = Path(settings.state) if settings.state else None, backup_path(settings)
        (live, objection), (spare, damage) = _open(path, settings), _open(backup, settings)
        found = [state for state in (live, spare) if state]
        newest = max(found, key=lambda state: state.controls.revision, default=None)
        self.controls = newest.controls if newest else Controls()
        self.grasp = found[0].grasp if found else None
        self.position: dict[str, float] = {}
        self.source: Origin | None = None
        if live and path:
            objection = _foreign(live, model) or _stale(live, path, settings.state_max_age_s)
        if live and not objection:
            self._start_from(live)
            if not live.stopped and live.stream == settings.stream.name:
                self.source = live.source
        elif newest and newest.controls.locked and not _foreign(newest, model):
            # A locked hand has not moved, however long ago that was.
            self._start_from(newest)
        self._unused = []
        if objection and not self.position:
            self._unused.append(
                f"the state file {path} {objection}. Its positions are not used: the joints are "
                "taken to be at rest, so check that they are."
            )
        if damage and not live:
            self._unused.append(f"{backup} {damage}. The lock and the wearer's settings are lost.")

        self._live = StateWriter(path, durable=False) if path else None
        self._backup = StateWriter(backup, durable=True) if backup else None
        self._writers = [writer for writer in (self._live, self._backup) if writer]
        self._backed_up = spare.controls.revision if spare else 0
        for writer in self._writers:
            writer.revision = self._backed_up
        self.kept = bool(self._writers)
        self._noted: tuple[Memory, Origin | None] | None = None
        self._ends: list[float] = []
        self._refresh_at = -math.inf

    def _start_from(self, state: StoredState) -> None:
        elapsed_s, self.grasp = max(time.time() - state.unix_time, 0.0), state.grasp
        for name, joint in state.joints.items():
            self.position[name] = joint.position + joint.velocity * min(joint.ttl_s, elapsed_s)

    @property
    def warnings(self) -> list[str]:
        losses = (self._live, "where the joints are"), (self._backup, "the wearer's settings")
        return self._unused + [
            f"cannot write the state file {writer.path}: {writer.error}. "
            f"A restart may forget {what}."
            for writer, what in losses
            if writer and writer.error
        ]

    def has_stored(self, revision: int) -> bool:
        """Whether the writers are done with that revision of the controls."""
        return all(writer.revision >= revision for writer in self._writers)

    def note(self, memory: Memory, source: Origin | None, now: float) -> None:
        """Hand the present state to the writers, if it has changed. This never waits for a disk."""
        noted, due = self._noted, now >= self._refresh_at
        if not due and noted == (memory, source):
            return
        ends = [z for at, speed, ttl_s in memory.courses for z in (at, at + speed * ttl_s)]
        if noted and not due and (*noted[0][1:], noted[1]) == (*memory[1:], source):
            moving = any(course.velocity for course in memory.courses)
            if math.dist(ends, self._ends) < (_MOVING if moving else _STILL):
                return
        self._noted, self._ends = (memory, source), ends
        self._refresh_at = now + min(_REFRESH_S, self._settings.state_max_age_s / 4)
        fields = partial(self._fields, memory, source, time.time(), now, False)
        if self._live:
            self._live.put(fields)
        backup, revision = self._backup, memory.controls.revision
        if backup and (revision != self._backed_up or (due and backup.error)):
            self._backed_up = revision
            backup.put(fields)

    def close(self, memory: Memory, source: Origin | None, stopped: bool) -> None:
        """stopped: False if the daemon is going down with an error."""
        self.note(memory, source, now := monotonic())
        if self._live:
            self._live.put(partial(self._fields, memory, source, time.time(), now, stopped))
        for writer in self._writers:
            writer.close(_FLUSH_S if stopped else 0.1)

    def _fields(
        self, memory: Memory, source: Origin | None, unix_time: float, now: float, stopped: bool
    ) -> dict[str, Any]:
        return {
            "format": "msafe-state",
            "version": 2,
            "unix_time": unix_time,
            "monotonic_time": now,
            "stopped": stopped,
            "stream": self._settings.stream.name,
            "source": source,
            "joints": {
                joint.name: {"low": joint.low, "high": joint.high} | course._asdict()
                for joint, course in zip(memory.joints, memory.courses, strict=True)
            },
            "grasp": memory.grasp,
            "controls": memory.controls.model_dump(),
        }
