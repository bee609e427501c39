"""A named LSL stream, for as long as the daemon runs.

Resolving, connecting and disconnecting can each block for seconds, so a thread does them. The
control loop only pulls.
"""

import queue
import threading
from collections.abc import Callable
from typing import Any

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl
from msafe_runtime.daemon.connection import Connection
from msafe_runtime.platforms import monotonic
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.origins import Offer, SourceLock

_PAUSE_S = 0.05
_IDLE_S = 0.25
_RETRY_S = 0.5
# How often to look for other sources while ours is sending.
_SURVEY_S = 3.0
# A source that lost power closes nothing: after this much silence, look for its successor.
_SUCCESSOR_AFTER_S = 1.0
# After this much, the connection itself may be dead, so the same source is worth a new one.
_RECONNECT_AFTER_S = 10.0


class Source:
    """Finds the stream, and finds it again.

    check: called by the thread before it subscribes; it raises MsafeError to refuse a stream.
    connection: what the control loop pulls from, if anything.
    trouble: why there is no connection.
    objection: why a connection that has fallen silent is not replaced, if there is a candidate.
    """

    def __init__(
        self, name: str, check: Callable[[StreamDescription], object], source_lock: SourceLock
    ) -> None:
        self._name, self._check, self.source_lock = name, check, source_lock
        self.objection: Condition | None = None
        self._offered: queue.Queue[Connection] = queue.Queue(1)
        self._retired: list[Connection] = []
        self._closing = threading.Event()
        self._was_absent = False
        self.connection: Connection | None = None
        self.trouble: Condition = faults.searching(name)
        self._thread = threading.Thread(target=self._search, name="lsl", daemon=True)
        self._thread.start()

    def adopt(self, timeout_s: float) -> Connection | None:
        """Change to a new connection, if the thread offers one in time."""
        if not timeout_s and not self._offered.unfinished_tasks:
            return None
        try:
            offer = self._offered.get(timeout=timeout_s)
        except queue.Empty:
            return None
        self.drop()
        self.connection = offer
        self._offered.task_done()
        return offer

    def drop(self) -> None:
        if self.connection:
            self._retired.append(self.connection)
            self.connection = None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(3.0)

    def _search(self) -> None:
        pause_s = survey_at = 0.0
        while not self._closing.wait(pause_s):
            self._retired.clear()
            pause_s = _IDLE_S if self.connection else _PAUSE_S
            if self._offered.unfinished_tasks:
                continue
            try:
                if self._silence_s() > _SUCCESSOR_AFTER_S:
                    self._look()
                elif monotonic() > survey_at:
                    self._survey()
                    survey_at = monotonic() + _SURVEY_S
            except MsafeError as error:
                self.trouble = self.objection = faults.refused(str(error))
                pause_s = _RETRY_S
            except RuntimeError:
                # The stream went away between its answer and our call.
                self.trouble = faults.searching(self._name)

    def _silence_s(self) -> float:
        connection = self.connection
        return monotonic() - connection.heard_at if connection else float("inf")

    def _offers(self, streams: list[Any]) -> dict[Offer, Any]:
        return {
            Offer(lsl.origin_of(info), info.uid(), info.created_at()): info
            for info in streams
            if info.name() == self._name
        }

    def _survey(self) -> None:
        offers, current = self._offers(lsl.matching_streams(self._name)), self.connection
        if current and self._silence_s() < _IDLE_S:
            self.source_lock.note_beside(list(offers), current.offer)
            self.trouble, self.objection = faults.searching(self._name), None

    def _look(self) -> None:
        name, source_lock = self._name, self.source_lock
        offers = self._offers(streams := lsl.all_streams())
        if offers and self._was_absent:
            # Of two sources that start together, one may have missed that round.
            offers = self._offers(lsl.matching_streams(name))
        self._was_absent, current = not offers, self.connection
        silent = current.offer if current else None
        offer = source_lock.choose(name, list(offers), silent)
        if offer is None and source_lock.others:
            other = faults.another_source(name, str(source_lock), source_lock.others)
            self.trouble = self.objection = other
        elif offer is None:
            self.trouble, self.objection = faults.searching(name, lsl.in_sight(streams)), None
        elif self._silence_s() > (_RECONNECT_AFTER_S if offer == silent else _SUCCESSOR_AFTER_S):
            connection = Connection(offers[offer], offer)
            self._check(connection.stream)
            connection.open()
            source_lock.origin = offer.origin
            self.trouble, self.objection = faults.searching(name), None
            self._offered.put(connection)
        else:
            self.objection = None
