"""Every safety rule, with no socket and no clock: samples and the time in, commands out."""

import math
from collections.abc import Mapping
from operator import truediv
from typing import NamedTuple

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.wire import State
from msafe_runtime.arrays import Floats
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.familiarity import Familiarity
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.health import HealthMonitor
from msafe_runtime.safety.link import Link, check_model
from msafe_runtime.safety.shaping import JointState
from msafe_runtime.settings import Settings

REPEAT_S = 0.02
# A position sensor may read a little past the calibrated range. Much further, it has other units.
FEEDBACK_OVERSHOOT = 0.25


class Output(NamedTuple):
    """The controller's part of a `vel` message."""

    state: State
    velocity: dict[str, float]
    position: dict[str, float]
    sample_time: float | None
    activity: dict[str, float]
    ttl_ms: int


class Controller:
    """Call `receive` with each chunk, and `tick` when a wait for one ends, by `due_at` at latest.

    Times are seconds on one monotonic clock, which LSL's is ahead of by `lsl_ahead_s`. Samples that
    are not finite pass through the filters before they are caught, so run it with numpy's
    floating-point warnings off.

    instead: what to say of a silent stream, if more is known than that it is silent.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.link: Link | None = None
        self.joints: dict[str, JointState] = {}
        self.activity: dict[str, float] = {}
        self.feedback_trouble: str | None = None
        self.instead: Condition | None = None
        self.lsl_ahead_s = 0.0
        self._absent = self.condition = faults.searching(settings.stream.name)
        self._silent = faults.silent(settings.stream.name)
        self._sample_time: float | None = None
        self._sent_at, self._pace = -math.inf, 1.0
        self._monitor: HealthMonitor | None = None
        self.load(model, settings)

    def load(self, model: Model, settings: Settings) -> None:
        """Change model. Joints stay where they are. If it raises, nothing has changed."""
        check_model(model, settings)
        if self.link:
            link = Link(model, self.link.stream, settings, self._monitor)
            # What is known of the stream's timing, a backlog included, outlives the model.
            link.pacing = self.link.pacing
            self.link, self._monitor = link, link.monitor
        joints = {}
        for joint in model.joints:
            shaping = settings.shaping_of(joint.name)
            joints[joint.name] = self.joints.get(joint.name) or JointState(shaping, joint.rest)
            joints[joint.name].reshape(shaping, joint.rest)
        self.model, self.settings, self.joints, self.activity = model, settings, joints, {}
        self.familiarity = Familiarity() if model.reads_pattern else None
        self._labels, self._scales = model.labels, [sensor.scale for sensor in model.sensors]
        self._ttl_ms, self._real_time = settings.stream.timeout_ms, settings.stream.real_time
        feedback = settings.feedback
        self.reporting = [] if feedback.source == "none" else feedback.joints or list(joints)
        self._must_report = self.reporting if feedback.on_stale == "stop" else []
        if self.condition is faults.ACTIVE:
            self.condition = faults.WARMING_UP

    @property
    def due_at(self) -> float:
        """When a command is needed, even if no sample comes: at silence, or at an end stop."""
        due_at = self.link.pacing.silent_at if self.link else math.inf
        for joint in self.joints.values():
            if joint.travel.arrives_at < due_at:
                due_at = joint.travel.arrives_at
        return due_at

    def connect(self, stream: StreamDescription) -> None:
        """Start on a fresh connection. If the model cannot use it, raise and stay disconnected."""
        try:
            self.link = Link(self.model, stream, self.settings, self._monitor)
        except MsafeError as error:
            self.disconnect(faults.refused(str(error)))
            raise
        self._absent, self._monitor = faults.waiting(stream.name), self.link.monitor
        self.link.pacing.wary, self.link.pacing.pace = self._sample_time is not None, self._pace

    def disconnect(self, why: Condition) -> None:
        if self.link:
            self._pace = self.link.pacing.pace
        self.link, self._absent = None, why

    def restore(self, position: Mapping[str, float]) -> None:
        """Start from where an earlier daemon left the joints."""
        for name, joint in self.joints.items():
            joint.position = joint.travel.position = min(max(position[name], 0.0), 1.0)

    def feed_back(self, position: Mapping[str, float], now: float) -> bool:
        """Take the prosthesis's own position, in 0…1. False if the report is of no use."""
        known = {name: position[name] for name in self.reporting if name in position}
        if not known or not all(abs(z - 0.5) <= 0.5 + FEEDBACK_OVERSHOOT for z in known.values()):
            return False
        for name, z in known.items():
            fresh_s = self.settings.feedback.timeout_ms / 1000
            self.joints[name].measure(min(max(z, 0.0), 1.0), now, fresh_s)
        return True

    def receive(self, samples: Floats, stamps: Floats, now: float) -> list[Output]:
        """One command per control step that this chunk completes, or a zero if there is a fault.

        samples: (samples, the stream's channels). stamps: (samples,).
        """
        link = self.link
        if link is None or not len(stamps):
            return self.tick(now)
        if not link.pacing.admit(len(stamps), stamps.item(-1), now, now + self.lsl_ahead_s):
            link.interrupt()
            late = faults.TOO_OLD if link.pacing.late else faults.BACKLOG
            return self._halt(self._fault(link, now) or late, now)

        fault, outputs = self._fault(link, now), []
        last = link.wanted - 1
        for row, envelope in link.steps(samples, decoding=fault is None):
            self.activity = dict(
                zip(self._labels, map(truediv, envelope, self._scales), strict=True)
            )
            if link.monitor.failed and fault is None:
                fault = self._fault(link, now)
            if fault is None:
                self._sample_time = stamps.item(last)
                outputs.append(self._step(link, row, now))
                last += link.conditioner.decimation
        if fault:
            return self._halt(fault, now)
        if outputs or self.condition is faults.ACTIVE:
            return outputs or self._at_stops(now)
        return self._hold(faults.WARMING_UP, now)

    def tick(self, now: float) -> list[Output]:
        """The command that is due, if one is."""
        link = self.link
        if link is None or now >= link.pacing.silent_at:
            self.activity = {}
            why = self._silent if link and link.pacing.started else self._absent
            return self._halt(self.instead if link and self.instead else why, now)
        if fault := self._fault(link, now):
            return self._halt(fault, now)
        if self.condition is faults.ACTIVE:
            return self._at_stops(now)
        return self._hold(self.condition, now)

    def stop(self, now: float) -> list[Output]:
        self.disconnect(faults.STOPPED)
        return self.tick(now)

    def _fault(self, link: Link, now: float) -> Condition | None:
        if link.monitor.failed and link.crippled:
            tried = self.settings.stream.on_bad_sensor == "continue"
            return faults.bad_sensors(self._labels, link.monitor.failed, tried)
        if link.pacing.rate_is_wrong:
            measured_hz = link.pacing.measured_rate_hz or 0.0
            return faults.wrong_rate(link.stream.name, link.stream.rate_hz, measured_hz)
        if self._must_report:
            stale = [name for name in self._must_report if now >= self.joints[name].measured_until]
            if stale:
                return faults.stale_feedback(stale, self.feedback_trouble)
        return None

    def _step(self, link: Link, envelope: Floats, now: float) -> Output:
        joints, pacing, rate_hz = self.joints, link.pacing, link.conditioner.step_rate_hz
        decoded = link.decode(envelope, [j.mirrored(j.position) for j in joints.values()])
        self.condition = faults.ACTIVE if link.law.ready else faults.WARMING_UP
        if self.familiarity and self.condition is faults.ACTIVE:
            self.familiarity.add(link.law.unfamiliar, 1 / rate_hz)
        pacing.bunched_s += 1 / rate_hz
        soonest_s, latest_s = pacing.bunched_s, pacing.usual_gap_s
        if soonest_s > latest_s:
            soonest_s, latest_s = latest_s, soonest_s
        steered = self._real_time and self.condition is faults.ACTIVE
        velocity, position = {}, {}
        for (name, joint), wanted in zip(joints.items(), decoded, strict=True):
            if steered:
                joint.step(wanted, rate_hz, now, link.monitor.doubted)
                velocity[name], position[name] = joint.follow(now, 1 / rate_hz, soonest_s, latest_s)
                continue
            if self._real_time:
                joint.halt(now)
            else:
                joint.step(wanted, rate_hz, now, link.monitor.doubted)
                joint.place(joint.position, now)
            velocity[name], position[name] = joint.velocity, joint.position
        return self._output(velocity, position, now)

    def _at_stops(self, now: float) -> list[Output]:
        """While the next step is overdue, stop each joint that reaches an end stop."""
        if now < self.due_at:
            return []
        velocity, position = {}, {}
        for name, joint in self.joints.items():
            velocity[name], position[name] = joint.coast(now)
        return [self._output(velocity, position, now)]

    def _halt(self, fault: Condition, now: float) -> list[Output]:
        if self.link:
            self.link.halt()
        return self._hold(fault, now)

    def _hold(self, condition: Condition, now: float) -> list[Output]:
        due = condition.state != self.condition.state or now - self._sent_at >= REPEAT_S
        self.condition = condition
        if not due and not any(joint.travel.velocity for joint in self.joints.values()):
            return []
        for joint in self.joints.values():
            joint.halt(now)
        position = {name: joint.position for name, joint in self.joints.items()}
        return [self._output(dict.fromkeys(position, 0.0), position, now)]

    def _output(self, velocity: dict[str, float], position: dict[str, float], now: float) -> Output:
        self._sent_at, ttl_ms = now, self._ttl_ms
        if self._real_time:
            joints = self.joints
            for name, speed in velocity.items():
                if speed and (longest_ms := 1000 * joints[name].longest_s(speed)) < ttl_ms:
                    ttl_ms = round(longest_ms)
            for name, speed in velocity.items():
                joints[name].travel.command(speed, now, ttl_ms / 1000)
        state = self.condition.state
        return Output(state, velocity, position, self._sample_time, self.activity, ttl_ms)
