"""A log that drops lines, and says so, before it would hold up the control loop."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from msafe_runtime.text import printable

_CAPACITY = 256
_STDERR = 2
_FLUSH_S = 0.5


class _BackgroundHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(_CAPACITY)
        self._dropped = 0
        self._encoding = sys.stderr.encoding or "utf-8", sys.stderr.errors or "backslashreplace"
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        note = f"({self._dropped} log lines were dropped)\n" if self._dropped else ""
        try:
            self._lines.put_nowait(f"{note}{printable(self.format(record))}\n")
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def _write(self) -> None:
        # Not through sys.stderr: a write blocked there holds a lock that Python needs to exit.
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                os.write(_STDERR, line.encode(*self._encoding))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(_FLUSH_S)


@contextmanager
def background_log() -> Iterator[None]:
    """Within the block, a thread of its own writes all logging to standard error."""
    root, handler = logging.getLogger(), _BackgroundHandler()
    before, root.handlers = root.handlers, [handler]
    try:
        yield
    finally:
        root.handlers = before
        handler.finish()
