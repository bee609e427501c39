"""Commands and status, onto the wire. A PUB socket drops what a subscriber cannot take."""

import os
from statistics import median

import msgpack
import zmq

from msafe_protocol import wire
from msafe_runtime.safety.origins import SourceLock
from msafe_runtime.safety.snapshot import Output, Snapshot

_FLUSH_MS = 250


class Publisher:
    """latencies_s: one entry per chunk since the last status, appended by the loop."""

    def __init__(self, socket: "zmq.Socket[bytes]", now: float) -> None:
        """socket: a PUB socket that is not yet bound."""
        socket.linger = _FLUSH_MS
        # Subscribers send only subscriptions and their handshake.
        socket.maxmsgsize = 4096
        self._send, self._started_at = socket.send, now
        self._pack = msgpack.Packer().pack
        self._boot, self._seq = os.urandom(8).hex(), 0
        self.latencies_s: list[float] = []

    def commands(self, outputs: list[Output]) -> None:
        for state, velocity, position, sample_time, activity, ttl_ms, *more in outputs:
            grasp, locked, position_control, doubt = more
            fields = {
                "v": wire.VERSION,
                "boot": self._boot,
                "seq": self._seq,
                "state": state,
                "velocity": velocity,
                "position": position,
                "sample_time": sample_time,
                "ttl_ms": ttl_ms,
                "activity": activity,
                "grasp": grasp,
                "locked": locked,
                "position_control": position_control,
                "doubt": doubt,
            }
            self._send(b"vel " + self._pack(fields))
            self._seq += 1

    def status(self, status: wire.Status) -> None:
        self.latencies_s.clear()
        self._send(status.to_frame())

    def describe(
        self,
        snapshot: Snapshot,
        model: wire.ModelStatus,
        sources: SourceLock,
        feedback: tuple[int, int],
        calibration: wire.CalibrationStatus,
        now: float,
    ) -> wire.Status:
        """feedback: how many reports were taken, and how many dropped."""
        condition, stream, latencies_s = snapshot.condition, snapshot.stream, self.latencies_s
        return wire.Status(
            boot=self._boot,
            state=condition.state,
            reason=condition.reason,
            remedy=condition.remedy,
            uptime_s=now - self._started_at,
            model=model,
            joints=snapshot.joints,
            stream=wire.StreamStatus(
                name=snapshot.settings.stream.name,
                connected=stream is not None,
                channels=len(stream.labels) if stream else None,
                declared_rate_hz=stream.rate_hz if stream else None,
                measured_rate_hz=snapshot.measured_rate_hz,
                source=str(sources.origin) if sources.origin else None,
                other_sources=sources.others,
            ),
            sensors={
                label: wire.SensorStatus(
                    health=snapshot.health.get(label, "unknown"),
                    activity=snapshot.activity.get(label),
                )
                for label in snapshot.model.labels
            },
            latency=wire.LatencyStatus(
                median_ms=1000 * median(latencies_s), max_ms=1000 * max(latencies_s)
            )
            if latencies_s
            else None,
            feedback=wire.FeedbackStatus(
                source=snapshot.settings.feedback.source,
                fresh=snapshot.feedback_fresh,
                received=feedback[0],
                dropped=feedback[1],
            ),
            lost=snapshot.lost,
            unfamiliar=snapshot.unfamiliar,
            warnings=snapshot.warnings,
            grasps=list(snapshot.model.grasps),
            grasp=snapshot.grasp,
            locked=snapshot.locked,
            releasing=snapshot.releasing,
            hand=snapshot.hand,
            controls=snapshot.controls,
            calibration=calibration,
        )
