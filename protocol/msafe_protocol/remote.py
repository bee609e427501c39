"""The client of a daemon's remote control."""

import math
import time

import zmq
from pydantic import ValidationError

from msafe_protocol.client import connect
from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.keys import ClientKeys
from msafe_protocol.wire import Reply, Request

# On Windows, Ctrl-C cannot interrupt a wait.
_WAIT_S = 0.1


class Remote:
    """Makes requests of a daemon started with `--remote ENDPOINT`. Threads may share it.

    Each request has a connection of its own, so one that has timed out is not left in a queue, to
    move the hand when the daemon comes back.
    """

    def __init__(
        self, endpoint: str, keys: ClientKeys | None = None, timeout_s: float = 3.0
    ) -> None:
        self._endpoint, self._keys, self._timeout_s = endpoint, keys, timeout_s

    def request(
        self, request: str, value: float | bool | None = None, movement: str | None = None
    ) -> Reply:
        """The daemon's reply, whose `ok` is false for a refusal. MsafeError if none comes."""
        try:
            frame = Request(request=request, movement=movement, value=value).to_frame()
        except (ValidationError, UnicodeError) as error:
            why = explain(error) if isinstance(error, ValidationError) else "it is not UTF-8"
            raise MsafeError(f"cannot send this request: {why}") from error
        deadline = time.monotonic() + self._timeout_s
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
        with socket:
            connect(socket, self._endpoint, self._keys, newest_only=False)
            sent = False
            while (left_s := deadline - time.monotonic()) > 0:
                wait_ms = math.ceil(1000 * min(left_s, _WAIT_S))
                if not sent and socket.poll(wait_ms, zmq.POLLOUT):
                    socket.send(frame)
                    sent = True
                elif sent and socket.poll(wait_ms):
                    return Reply.from_frame(socket.recv())
        raise MsafeError(
            f"no answer from {self._endpoint} in {self._timeout_s:g} s. Is `msafe run --remote` "
            "listening there, and does it need keys?"
        )
