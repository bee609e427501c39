"""How the page and the button reach the daemon."""

import math
import threading
from contextlib import closing, suppress

from msafe_protocol.client import Line
from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import ClientKeys
from msafe_protocol.remote import Remote
from msafe_protocol.wire import Reply, Status
from msafe_runtime.platforms import monotonic

# A daemon sends its status at least once a second.
_FRESH_S = 2.5
_LOOK_S = 0.25


class DaemonLink:
    """A thread follows the published status, so that looking at it costs the daemon nothing."""

    def __init__(self, publish: str, remote: str, keys: ClientKeys | None = None) -> None:
        self._remote = Remote(remote, keys)
        self._newest: tuple[Status | None, float] = None, -math.inf
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._follow, args=(publish, keys), daemon=True)
        self._thread.start()

    @property
    def status(self) -> Status | None:
        """None while the daemon is silent."""
        status, heard_at = self._newest
        return status if monotonic() - heard_at < _FRESH_S else None

    def request(self, name: str, value: float | None = None) -> Reply | None:
        """None if there is no answer."""
        try:
            reply = self._remote.request(name, value)
        except MsafeError:
            return None
        if reply.status:
            self._hear(reply.status)
        return reply

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _follow(self, publish: str, keys: ClientKeys | None) -> None:
        with closing(Line(publish, keys, Status.topic + b" ")) as line:
            while not self._closing.is_set():
                if frame := line.receive(_LOOK_S):
                    with suppress(MsafeError):
                        self._hear(Status.from_frame(frame))

    def _hear(self, status: Status) -> None:
        """A reply can overtake a published status."""
        with self._lock:
            known = self._newest[0]
            if not (known and known.boot == status.boot and known.uptime_s > status.uptime_s):
                self._newest = status, monotonic()
