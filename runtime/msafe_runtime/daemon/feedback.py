"""The prosthesis's own position, from `pos` messages or from an LSL stream. Neither ever blocks."""

import zmq

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import MAX_FEEDBACK_BYTES, Feedback
from msafe_runtime.daemon.access import has_message
from msafe_runtime.daemon.source import Source
from msafe_runtime.safety.channels import StreamDescription, find_label, listing
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.origins import SourceLock

# A flood must not keep the loop from its samples.
_MOST_PER_POLL = 32
# Past this, ZeroMQ itself drops the message with its connection, before it takes any memory.
_MAX_FRAME_BYTES = 2**20 + 2**16


class FeedbackInput:
    """No feedback. `received` and `dropped` count what the other kinds were sent."""

    received = dropped = 0

    def poll(self, now: float) -> None:
        """Give the controller whatever has arrived."""

    def close(self) -> None:
        pass


class ZmqFeedback(FeedbackInput):
    def __init__(self, socket: "zmq.Socket[bytes]", controller: Controller) -> None:
        """socket: a SUB socket that is not yet bound."""
        self._socket, self._controller = socket, controller
        socket.maxmsgsize = _MAX_FRAME_BYTES
        socket.rcvhwm = 16
        # Everything, so that a bridge with the wrong topic shows up in the count.
        socket.subscribe(b"")
        self._in_multipart = False

    def poll(self, now: float) -> None:
        for _ in range(_MOST_PER_POLL):
            # Asking is several times cheaper than the exception from an empty socket.
            if not has_message(self._socket):
                return
            frame = self._socket.recv()
            continued, self._in_multipart = self._in_multipart, bool(self._socket.get(zmq.RCVMORE))
            if continued:
                continue
            if not self._in_multipart and self._take(frame, now):
                self.received += 1
            else:
                self.dropped += 1

    def _take(self, frame: bytes, now: float) -> bool:
        if len(frame) > MAX_FEEDBACK_BYTES:
            return False
        try:
            report = Feedback.from_frame(frame)
            return self._controller.feed_back(report.position, now, report.hand, report.goal)
        except MsafeError:
            return False


class LslFeedback(FeedbackInput):
    def __init__(self, name: str, controller: Controller) -> None:
        self._controller = controller
        self._source = Source(name, self._match, SourceLock())
        self._matched: object = None
        self._columns: dict[str, tuple[int, float, float]] = {}

    def _match(self, stream: StreamDescription) -> dict[str, tuple[int, float, float]]:
        """Joint → its channel, and the values that stand for positions 0 and 1."""
        controller = self._controller
        joints = [
            joint
            for joint in controller.model.joints
            if joint.name in controller.feedback.reporting
        ]
        in_range_units = controller.settings.feedback.units == "range"
        by_position = not any(stream.labels) and len(stream.labels) == len(joints)
        columns = {}
        for index, joint in enumerate(joints):
            column = index if by_position else find_label(joint.name, stream)
            if column is None:
                column = find_label(joint.column, stream)
            if column is None or not stream.numeric:
                raise MsafeError(
                    f"stream {stream.name!r} has no numeric channel {joint.name!r}, only "
                    f"{listing(stream.labels)}. Label one channel with each joint's name"
                )
            low, high = (0.0, 1.0) if in_range_units else (joint.low, joint.high)
            columns[joint.name] = column, low, high
        return columns

    def poll(self, now: float) -> None:
        source, controller = self._source, self._controller
        source.adopt(0.0)
        connection = source.connection
        controller.feedback.trouble = None if connection else source.trouble.cause
        if connection is None:
            return
        try:
            if self._matched != (key := (connection.stream, controller.model.joints)):
                self._columns, self._matched = self._match(connection.stream), key
            samples, stamps = connection.pull(1, 0.0)
        except (RuntimeError, MsafeError):
            source.drop()
            return
        if len(stamps):
            newest = samples[-1].tolist()
            position = {
                name: (newest[column] - low) / (high - low)
                for name, (column, low, high) in self._columns.items()
            }
            if controller.feed_back(position, now):
                self.received += len(stamps)
            else:
                self.dropped += len(stamps)

    def close(self) -> None:
        self._source.close()
