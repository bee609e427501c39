"""A bridge's end of the wire. Like ZeroMQ's sockets, each object belongs to one thread."""

import math
import os
import time
from collections.abc import Mapping
from typing import Self

import zmq
from pydantic import ValidationError

from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.keys import ClientKeys
from msafe_protocol.wire import Command, Feedback, HandStatus, Status

_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_RETRY_S = 1.0
# A wait is cut into looks this far apart, so that a longer gap shows that the process was held up.
_LOOK_S = 0.02
# What piled up meanwhile has all come through after this much steady looking.
_CAUGHT_UP_S = 0.1


def connect(
    socket: "zmq.Socket[bytes]", endpoint: str, keys: ClientKeys | None, newest_only: bool
) -> None:
    socket.linger = 0
    # Only CONFLATE keeps a slow reader current; high-water marks leave seconds in TCP's buffers.
    socket.conflate = newest_only
    # A daemon that lost power never closes its connections, so only a ping starts a reconnect.
    socket.heartbeat_ivl = 1000
    socket.heartbeat_timeout = 3000
    socket.ipv6 = "[" in endpoint
    try:
        if keys is not None:
            keys.apply(socket)
        socket.connect(endpoint)
    except (zmq.ZMQError, UnicodeError) as error:
        why = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else "not UTF-8"
        raise MsafeError(
            f"cannot connect to {endpoint!r}: {why}. "
            "Give an endpoint such as tcp://127.0.0.1:5555 or ipc:///run/msafe/commands"
        ) from error


class Line:
    """A connection that tries again after a refusal, which ZeroMQ itself takes as final.

    topic: what to subscribe to, or None to publish.
    """

    def __init__(
        self, endpoint: str, keys: ClientKeys | None, topic: bytes | None, newest_only: bool = True
    ) -> None:
        self._endpoint, self._keys = endpoint, keys
        self._topic, self._newest_only = topic, newest_only
        self._open()

    def _open(self) -> None:
        kind = zmq.PUB if self._topic is None else zmq.SUB
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        self._socket = socket
        self._refusals = socket.context.socket(zmq.PAIR)
        # Unbounded, because a full monitor would block every socket of the process.
        self._refusals.linger = self._refusals.rcvhwm = 0
        address = f"inproc://refusals-{os.urandom(8).hex()}"
        socket.monitor(address, _REFUSALS)
        self._refusals.connect(address)
        self._retry_at = time.monotonic() + _RETRY_S
        if self._topic is not None:
            socket.subscribe(self._topic)
        try:
            connect(socket, self._endpoint, self._keys, self._newest_only)
        except MsafeError:
            self.close()
            raise

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.monitor(None, 0)
            self._socket.close(linger=0)
            self._refusals.close()

    def renew(self) -> None:
        """Connect afresh. Whatever was on its way is lost."""
        self.close()
        self._open()

    def _retry(self) -> None:
        if (now := time.monotonic()) >= self._retry_at:
            self._retry_at = now + _RETRY_S
            if self._refusals.poll(0):
                self.renew()

    def poll(self, timeout_s: float) -> bool:
        """Whether a frame is waiting, or comes within this time."""
        if self._socket.poll(math.ceil(max(timeout_s, 0) * 1000)):
            return True
        self._retry()
        return False

    def receive(self, timeout_s: float) -> bytes | None:
        return self._socket.recv() if self.poll(timeout_s) else None

    def send(self, frame: bytes) -> None:
        self._retry()
        self._socket.send(frame)


def _deadline(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else time.monotonic() + timeout_s


class _Client:
    _lines: tuple[Line, ...]

    def close(self) -> None:
        for line in self._lines:
            line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Subscriber(_Client):
    """Reads a daemon's newest command and status, however slowly it is called.

    It may be made before the daemon starts, and it reconnects when the daemon restarts or has
    refused its key.
    """

    def __init__(self, endpoint: str, keys: ClientKeys | None = None) -> None:
        # CONFLATE keeps one message per socket, whatever its topic.
        self._commands = Line(endpoint, keys, Command.topic + b" ")
        self._statuses = Line(endpoint, keys, Status.topic + b" ")
        self._lines = (self._commands, self._statuses)
        self._looked_at = self._back_at = time.monotonic()
        self._away_s = 0.0

    def command(self, timeout_s: float | None = None) -> Command | None:
        """The newest command not yet returned, or None if none comes in time: then stop the motors.

        An `active` command that may have waited for longer than its `ttl_ms` could be the last
        words of a dead daemon. It is passed over, with all that is queued behind it, for one from a
        new connection. That can take up to `ttl_ms` more than `timeout_s`.
        """
        deadline, extended = _deadline(timeout_s), False
        while True:
            frame = self._commands.receive(min(deadline - time.monotonic(), _LOOK_S))
            now = self._look()
            if frame is None:
                if now >= deadline:
                    return None
                continue
            command = Command.from_frame(frame)
            ttl_s = command.ttl_ms / 1000
            if command.state != "active" or self._away_s <= ttl_s:
                return command
            self._commands.renew()
            self._looked_at, self._away_s = time.monotonic(), 0.0
            if not extended:
                deadline, extended = max(deadline, self._looked_at + ttl_s), True

    def _look(self) -> float:
        """Note the longest gap between looks whose backlog may still be coming through."""
        now = time.monotonic()
        gap_s, self._looked_at = now - self._looked_at, now
        if gap_s > 1.5 * _LOOK_S:
            self._away_s, self._back_at = max(self._away_s, gap_s), now
        elif now - self._back_at > _CAUGHT_UP_S:
            self._away_s = 0.0
        return now

    def status(self, timeout_s: float | None = None) -> Status | None:
        """The newest status not yet returned, or None if none comes in time."""
        deadline = _deadline(timeout_s)
        while not (frame := self._statuses.receive(min(deadline - time.monotonic(), _RETRY_S))):
            if time.monotonic() >= deadline:
                return None
        return Status.from_frame(frame)


class FeedbackSender(_Client):
    """Tells a daemon started with `--feedback ENDPOINT` where the prosthesis really is."""

    def __init__(self, endpoint: str, keys: ClientKeys | None = None) -> None:
        self._line = Line(endpoint, keys, None)
        self._lines = (self._line,)

    def send(
        self,
        position: Mapping[str, float],
        *,
        goal: Mapping[str, float] | None = None,
        hand: HandStatus | None = None,
    ) -> None:
        """Send joint → 0…1 of the calibrated range, and `pos`'s optional keys. It never blocks."""
        try:
            message = Feedback(
                position={name: float(at) for name, at in position.items()},
                goal={name: float(at) for name, at in goal.items()} if goal else None,
                hand=hand,
            )
        except ValidationError as error:
            raise MsafeError(f"cannot send this feedback: {explain(error)}") from error
        self._line.send(message.to_frame())
