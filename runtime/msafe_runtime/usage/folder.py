"""The record's folder, kept within its size, and the thread that writes to it."""

import errno
import os
import shutil
import threading
from collections import deque
from pathlib import Path
from typing import Literal

from msafe_protocol.atomic import sync_folder, write_atomically
from msafe_protocol.errors import MsafeError
from msafe_runtime.usage.clips import Clip
from msafe_runtime.usage.format import FILE_NAME, Period, encode, files_in

# The record leaves this much of the disk for the wearer's settings and models.
SPARE_BYTES = 20_000_000
_BLOCK = 4096
# Dropping the oldest file loses no more than this share of a full record.
_FILE_SHARE = 1 / 16
_MOST_WAITING = 200


class Folder:
    """Its methods raise OSError or MsafeError. It touches only files with the record's names.

    has_clips: whether half of its size is set aside for clips of EMG.
    """

    def __init__(self, path: Path, max_bytes: float, has_clips: bool) -> None:
        self._path, self._max_bytes = path, max_bytes
        self._clip_bytes = max_bytes / 2 if has_clips else 0.0

    def append(self, period: Period) -> None:
        line, day = encode(period), period.time.date().isoformat()
        files = self._prepare("usage")
        size = files[-1].stat().st_size if files else 0
        goes_on = files and files[-1].name.endswith(f"-{day}.jsonl")
        if not goes_on or size + len(line) > _FILE_SHARE * self._max_bytes:
            files.append(self._path / f"usage-{_next_number(files):06}-{day}.jsonl")
            size = 0
        if _blocks(size + len(line)) > _blocks(size):
            clips = sum(_blocks(path.stat().st_size) for path in files_in(self._path, "emg"))
            room = self._max_bytes - max(self._clip_bytes, min(clips, self._max_bytes / 2))
            _trim(files[:-1], room - _blocks(size + len(line)))
        with files[-1].open("a+b") as file:
            if size:
                # A power cut may have left half a line.
                file.seek(-1, os.SEEK_END)
                line = line if file.read(1) == b"\n" else b"\n" + line
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        if not size:
            sync_folder(self._path)

    def add_clip(self, clip: Clip) -> None:
        files, content = self._prepare("emg"), clip.encode()
        tallies = sum(_blocks(path.stat().st_size) for path in files_in(self._path, "usage"))
        room = min(self._clip_bytes, self._max_bytes - tallies) - _blocks(len(content))
        if room >= 0:
            _trim(files, room)
            name = f"emg-{_next_number(files):06}-{clip.time:%Y-%m-%dT%H%M%S}.npz"
            write_atomically(self._path / name, content)

    def _prepare(self, kind: Literal["usage", "emg"]) -> list[Path]:
        self._path.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self._path).free < SPARE_BYTES:
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        return files_in(self._path, kind)


def _blocks(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def _next_number(files: list[Path]) -> int:
    name = FILE_NAME.fullmatch(files[-1].name) if files else None
    return int(name[2]) + 1 if name else 1


def _trim(files: list[Path], room: float) -> None:
    """Keep the newest that fit."""
    for path in reversed(files):
        if (room := room - _blocks(path.stat().st_size)) < 0:
            path.unlink()


class Writer:
    """Periods that cannot be written wait in memory for a few hours, and are tried again.

    error: why the last write failed, if it did.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.error: str | None = None
        self._periods: deque[Period] = deque()
        self._clips: deque[Clip] = deque(maxlen=2)
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._write, name="usage", daemon=True)
        self._thread.start()

    def put(self, item: Period | Clip) -> None:
        if isinstance(item, Clip):
            self._clips.append(item)
        elif len(self._periods) < _MOST_WAITING:
            self._periods.append(item)
        self._wake.set()

    def close(self, timeout_s: float) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout_s)

    def _write(self) -> None:
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            try:
                while self._periods:
                    self._folder.append(self._periods[0])
                    self._periods.popleft()
                while self._clips:
                    self._folder.add_clip(self._clips.popleft())
                self.error = None
            except (OSError, MsafeError) as error:
                self.error = str(getattr(error.__cause__ or error, "strerror", error))
