"""Read the model and the settings again, on a thread, since a disk can stall."""

import logging
import queue
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime.daemon.models import Stored, current
from msafe_runtime.settings import RELOADABLE, Settings

_WATCH_S = 0.25
_log = logging.getLogger(__name__)


class Reloader:
    """wanted: set it, from any thread or a signal handler, to ask for a reload."""

    def __init__(self, reread: Callable[[], Settings], first: Settings) -> None:
        self._reread, self._first = reread, first
        self._outcomes: queue.SimpleQueue[tuple[Stored, Settings] | MsafeError] = (
            queue.SimpleQueue()
        )
        self._closing = threading.Event()
        self.wanted = self.reading = False

    def ask(self) -> None:
        self.wanted = True

    def start(self) -> None:
        self.wanted, self.reading = False, True
        threading.Thread(target=self._read, daemon=True).start()

    def outcome(self) -> tuple[Stored, Settings] | MsafeError | None:
        if self._outcomes.empty():
            return None
        self.reading = False
        return self._outcomes.get()

    def _read(self) -> None:
        try:
            fresh = self._reread()
            settings = self._first.model_copy(update={k: getattr(fresh, k) for k in RELOADABLE})
            if settings != fresh:
                _log.warning("only %s reload: restart for the rest", ", ".join(RELOADABLE))
            self._outcomes.put((current(settings), settings))
        except Exception as error:
            # Whatever went wrong, the loop must hear of it, or it would never reload again.
            self._outcomes.put(MsafeError(str(error)))

    def watch(self, paths: Callable[[], Sequence[str | Path]]) -> None:
        """Ask for a reload whenever one of these files has changed, and then stayed as it is."""

        def follow(loaded: dict[str | Path, object]) -> None:
            before = loaded
            while not self._closing.wait(_WATCH_S):
                now = _stamps(paths())
                if now == before:
                    self.wanted |= any(loaded.get(path, own) != own for path, own in now.items())
                    loaded = now
                before = now

        threading.Thread(target=follow, args=[_stamps(paths())], name="watch", daemon=True).start()

    def close(self) -> None:
        self._closing.set()


def _stamps(paths: Sequence[str | Path]) -> dict[str | Path, object]:
    def stamp(path: str | Path) -> object:
        try:
            facts = Path(path).stat()
        except OSError:
            return None
        return facts.st_mtime_ns, facts.st_size, facts.st_ino

    return {path: stamp(path) for path in paths}
