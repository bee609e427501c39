"""The state file's format: one JSON object with a checksum, and the thread that writes it."""

import json
import os
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from msafe_protocol.atomic import sync_folder, write_atomically
from msafe_protocol.errors import MsafeError
from msafe_runtime.safety.controls import Controls
from msafe_runtime.safety.origins import Origin

_MAX_BYTES = 2**16
# However fast requests come, a disk gets a rest between two writes.
_DISK_REST_S = 0.1


class StoredJoint(BaseModel):
    """The last command, which a bridge executes for `ttl_s` more if the daemon dies."""

    model_config = ConfigDict(allow_inf_nan=False)

    low: float
    high: float
    position: float = Field(ge=0, le=1)
    velocity: float
    ttl_s: float = Field(ge=0)


class StoredState(BaseModel):
    """stopped: whether the daemon was told to stop, which lets the next one take any source.

    grasp, controls: since version 2.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal["msafe-state"]
    version: Literal[1, 2]
    unix_time: float
    monotonic_time: float
    stopped: bool
    stream: str
    source: Origin | None
    joints: dict[str, StoredJoint]
    grasp: str | None = None
    controls: Controls = Controls()


def _checksum(fields: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields).encode())


def _encode(fields: dict[str, Any]) -> bytes:
    content = json.dumps(fields).encode()
    return b'%s, "crc32": %d}' % (content[:-1], zlib.crc32(content))


def read_state(path: Path) -> StoredState:
    """Raises OSError, or MsafeError if it is damaged."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES)
    with suppress(ValueError, ValidationError, RecursionError):
        fields = json.loads(content)
        if isinstance(fields, dict) and fields.pop("crc32", None) == _checksum(fields):
            return StoredState.model_validate(fields)
    raise MsafeError("is damaged, or is no state file of this release")


class StateWriter:
    """Writes the newest state that it is given, on a thread.

    durable: whether each write must outlast a power cut. Otherwise the file is rewritten in place
        with a single write, which a crash cannot split, and a power cut spoils the checksum.
    revision: of the controls that were last written, or that failed to be.
    error: why the last write failed, if it did.
    """

    def __init__(self, path: Path, durable: bool) -> None:
        self.path, self._durable = path, durable
        self.revision = 0
        self.error: str | None = None
        self._length = 0
        self._closing = False
        self._newest: Callable[[], dict[str, Any]] | None = None
        # A queue wakes the thread in less time than an Event does.
        self._wake: SimpleQueue[None] = SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="state", daemon=True)
        self._thread.start()

    def put(self, fields: Callable[[], dict[str, Any]]) -> None:
        self._newest = fields
        if self._wake.empty():
            self._wake.put(None)

    def close(self, timeout_s: float) -> None:
        self._closing = True
        self._wake.put(None)
        self._thread.join(timeout_s)

    def _write(self) -> None:
        closing, written = False, None
        while not closing:
            self._wake.get()
            closing, newest = self._closing, self._newest
            if newest is None or newest is written:
                continue
            fields, written = newest(), newest
            try:
                self._store(_encode(fields), self._durable or fields["stopped"])
                self.error = None
            except (OSError, MsafeError) as error:
                self._length = 0
                self.error = str(getattr(error.__cause__ or error, "strerror", error))
            self.revision = fields["controls"]["revision"]
            if self._durable and not self._closing:
                time.sleep(_DISK_REST_S)

    def _store(self, content: bytes, durably: bool) -> None:
        if len(content) <= self._length and not durably:
            with suppress(FileNotFoundError):
                descriptor = os.open(self.path, os.O_WRONLY)
                try:
                    os.write(descriptor, content.ljust(self._length))
                finally:
                    os.close(descriptor)
                return
        # With room for numbers to grow longer.
        self._length = 2 * len(content)
        write_atomically(self.path, content.ljust(self._length))
        sync_folder(self.path.parent)
