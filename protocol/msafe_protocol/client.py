"""A bridge's end of the wire. Like ZeroMQ's sockets, each object belongs to one thread."""

import math
import time
from collections.abc import Mapping
from typing import Self

import zmq
from pydantic import ValidationError

from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.keys import ClientKeys
from msafe_protocol.wire import Command, Feedback, Status


def connect(
    kind: int, endpoint: str, keys: ClientKeys | None, *, newest_only: bool
) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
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
        socket.close()
        why = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else "not UTF-8"
        raise MsafeError(
            f"cannot connect to {endpoint!r}: {why}. "
            "Give an endpoint such as tcp://127.0.0.1:5555 or ipc:///run/msafe/commands"
        ) from error
    return socket


def _receive(socket: "zmq.Socket[bytes]", timeout_s: float | None) -> bytes | None:
    timeout_ms = None if timeout_s is None else math.ceil(max(timeout_s, 0) * 1000)
    return socket.recv() if socket.poll(timeout_ms) else None


class _Client:
    _sockets: "tuple[zmq.Socket[bytes], ...]"

    def close(self) -> None:
        for socket in self._sockets:
            socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Subscriber(_Client):
    """Reads a daemon's newest command and status, however slowly it is called.

    It may be made before the daemon starts, and it reconnects when the daemon restarts.
    """

    def __init__(self, endpoint: str, keys: ClientKeys | None = None) -> None:
        # CONFLATE keeps one message per socket, whatever its topic.
        self._commands = connect(zmq.SUB, endpoint, keys, newest_only=True)
        self._statuses = connect(zmq.SUB, endpoint, keys, newest_only=True)
        self._sockets = (self._commands, self._statuses)
        self._commands.subscribe(Command.topic + b" ")
        self._statuses.subscribe(Status.topic + b" ")
        self._emptied_at = time.monotonic()

    def command(self, timeout_s: float | None = None) -> Command | None:
        """The newest command not yet returned, or None if none comes in time: then stop the motors.

        An `active` command that may have waited for longer than its `ttl_ms` could be the last
        words of a dead daemon. It is passed over for the next, which can take up to `ttl_ms` more
        than `timeout_s`.
        """
        command = self._next_command(0)
        if command is None:
            command = self._next_command(timeout_s)
        elif command.state == "active":
            ttl_s = command.ttl_ms / 1000
            if time.monotonic() - self._emptied_at > ttl_s:
                command = self._next_command(None if timeout_s is None else max(timeout_s, ttl_s))
        self._emptied_at = time.monotonic()
        return command

    def _next_command(self, timeout_s: float | None) -> Command | None:
        frame = _receive(self._commands, timeout_s)
        return None if frame is None else Command.from_frame(frame)

    def status(self, timeout_s: float | None = None) -> Status | None:
        """The newest status not yet returned, or None if none comes in time."""
        frame = _receive(self._statuses, timeout_s)
        return None if frame is None else Status.from_frame(frame)


class FeedbackSender(_Client):
    """Tells a daemon started with `--feedback ENDPOINT` where the prosthesis really is."""

    def __init__(self, endpoint: str, keys: ClientKeys | None = None) -> None:
        self._socket = connect(zmq.PUB, endpoint, keys, newest_only=True)
        self._sockets = (self._socket,)

    def send(self, position: Mapping[str, float]) -> None:
        """Send joint → 0…1 of the calibrated range. It never blocks."""
        try:
            message = Feedback(position={name: float(at) for name, at in position.items()})
        except ValidationError as error:
            raise MsafeError(f"cannot send this feedback: {explain(error)}") from error
        self._socket.send(message.to_frame())
