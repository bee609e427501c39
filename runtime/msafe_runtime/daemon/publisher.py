"""Commands and status, onto the wire. A PUB socket drops what a subscriber cannot take."""

import hashlib
import os
from statistics import median

import msgpack
import zmq

from msafe_protocol import wire
from msafe_protocol.modelfile import encode_model
from msafe_runtime.daemon.feedback import FeedbackInput
from msafe_runtime.safety.controller import Controller, Output
from msafe_runtime.safety.link import unfitness
from msafe_runtime.safety.origins import Loyalty

_LAST_WORDS_MS = 250


class Publisher:
    """latencies_s: one entry per chunk since the last status, appended by the loop."""

    def __init__(self, socket: "zmq.Socket[bytes]", controller: Controller, now: float) -> None:
        """socket: a PUB socket that is not yet bound."""
        socket.linger = _LAST_WORDS_MS
        # Subscribers send only subscriptions and their handshake.
        socket.maxmsgsize = 4096
        self._send, self._controller, self._started_at = socket.send, controller, now
        self._pack = msgpack.Packer().pack
        self._boot, self._seq = os.urandom(8).hex(), 0
        self._model = self._describe_model(0)
        self.latencies_s: list[float] = []

    def commands(self, outputs: list[Output]) -> None:
        for state, velocity, position, sample_time, activity, ttl_ms in outputs:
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
            }
            self._send(b"vel " + self._pack(fields))
            self._seq += 1

    def note_reload(self, error: str | None) -> None:
        if error is None:
            self._model = self._describe_model(self._model.reloads + 1)
        else:
            self._model = self._model.model_copy(update={"reload_error": error})

    def _describe_model(self, reloads: int) -> wire.ModelStatus:
        controller = self._controller
        return wire.ModelStatus(
            path=controller.settings.model,
            sha256=hashlib.sha256(encode_model(controller.model)).hexdigest(),
            reloads=reloads,
            unfit=unfitness(controller.model),
        )

    def status(
        self, feedback: FeedbackInput, loyalty: Loyalty, warnings: list[str], now: float
    ) -> None:
        controller, latencies_s = self._controller, self.latencies_s
        link, model, activity = controller.link, controller.model, controller.activity
        live = link is not None and now < link.pacing.silent_at
        health = link.monitor.health if link and live else None
        reporting = [controller.joints[name] for name in controller.reporting]
        status = wire.Status(
            boot=self._boot,
            state=controller.condition.state,
            reason=controller.condition.reason,
            remedy=controller.condition.remedy,
            uptime_s=now - self._started_at,
            model=self._model,
            joints={
                joint.name: wire.JointStatus(
                    low=joint.high if state.shaping.invert else joint.low,
                    high=joint.low if state.shaping.invert else joint.high,
                    rest=state.rest,
                    sensors=list(model.sensors_of(model.joints.index(joint))),
                    steered=model.control == "velocity" and joint.name not in model.follows_effort,
                )
                for joint, state in zip(model.joints, controller.joints.values(), strict=True)
            },
            stream=wire.StreamStatus(
                name=controller.settings.stream.name,
                connected=link is not None,
                channels=len(link.stream.labels) if link else None,
                declared_rate_hz=link.stream.rate_hz if link else None,
                measured_rate_hz=link.pacing.measured_rate_hz if link and live else None,
                source=str(loyalty.origin) if loyalty.origin else None,
                other_sources=loyalty.others,
            ),
            sensors={
                label: wire.SensorStatus(
                    health=health[k] if health else "unknown", activity=activity.get(label)
                )
                for k, label in enumerate(model.labels)
            },
            latency=wire.LatencyStatus(
                median_ms=1000 * median(latencies_s), max_ms=1000 * max(latencies_s)
            )
            if latencies_s
            else None,
            feedback=wire.FeedbackStatus(
                source=controller.settings.feedback.source,
                fresh=bool(reporting) and all(now < joint.measured_until for joint in reporting),
                received=feedback.received,
                dropped=feedback.dropped,
            ),
            lost=[model.labels[link.lost]] if link and link.lost is not None else [],
            unfamiliar=controller.familiarity.unfamiliar_share if controller.familiarity else None,
            warnings=warnings,
        )
        latencies_s.clear()
        self._send(status.to_frame())
