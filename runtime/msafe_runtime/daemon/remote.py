"""The remote control's socket. The loop serves it between control steps, for a bounded time."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import zmq

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import MAX_REQUEST_BYTES, Reply, Request, Status
from msafe_runtime.daemon.access import has_message
from msafe_runtime.platforms import monotonic

_IDLE_S, _BUDGET_S = 0.015, 0.001
_PATIENCE_S = 1.0
_MOST_WAITING = 32
# Past this, ZeroMQ itself drops the message with its connection, before it takes any memory.
_MAX_FRAME_BYTES = 2**16
# The client's identity, a request id, a delimiter and the request.
_MOST_FRAMES = 4


class Answer(NamedTuple):
    """settled: whether what was asked for is on the disk, so that the reply may go."""

    ok: bool
    message: str
    settled: Callable[[], bool] = lambda: True


class RemoteControl:
    """due_at: when `serve` is next worth calling."""

    def __init__(
        self,
        socket: "zmq.Socket[bytes]",
        answer: Callable[[Request], Answer],
        status: Callable[[], Status],
    ) -> None:
        """socket: a ROUTER that is not yet bound. It takes its clients in turn."""
        self._socket, self._answer, self._status = socket, answer, status
        socket.linger, socket.maxmsgsize = 0, _MAX_FRAME_BYTES
        # A client that floods then waits in its own buffers.
        socket.rcvhwm = 4
        self._frames: list[bytes] = []
        self._waiting: deque[tuple[list[bytes], Answer, float]] = deque()
        self.due_at = 0.0

    def serve(self, now: float) -> None:
        socket, waiting, until = self._socket, self._waiting, monotonic() + _BUDGET_S
        while waiting and (
            waiting[0][1].settled() or now > waiting[0][2] or len(waiting) > _MOST_WAITING
        ):
            self._reply(*waiting.popleft()[:2])
            if monotonic() > until:
                break
        self.due_at = now if waiting else now + _IDLE_S
        while has_message(socket):
            self.due_at, frame = now, socket.recv()
            if len(self._frames) <= _MOST_FRAMES:
                self._frames.append(frame)
            if not socket.get(zmq.RCVMORE):
                frames, self._frames = self._frames, []
                self._take(frames, now)
            if monotonic() > until:
                break

    def _take(self, frames: list[bytes], now: float) -> None:
        cut = frames.index(b"") + 1 if b"" in frames[:-1] else 1
        envelope, body = frames[:cut], frames[cut:]
        try:
            if len(body) != 1 or len(frames) > _MOST_FRAMES or len(body[0]) > MAX_REQUEST_BYTES:
                raise MsafeError(f"a request is one frame of at most {MAX_REQUEST_BYTES} bytes")
            request = Request.from_frame(body[0])
        except MsafeError as error:
            return self._send(envelope, Reply(ok=False, message=f"Cannot read it: {error}."))
        answer = self._answer(request)
        if answer.settled():
            return self._reply(envelope, answer)
        return self._waiting.append((envelope, answer, now + _PATIENCE_S))

    def _reply(self, envelope: list[bytes], answer: Answer) -> None:
        self._send(envelope, Reply(ok=answer.ok, message=answer.message, status=self._status()))

    def _send(self, envelope: list[bytes], reply: Reply) -> None:
        self._socket.send_multipart([*envelope, reply.to_frame()])
