"""Every safety rule, with no socket and no clock: samples and requests in, commands out."""

import math
from collections.abc import Mapping

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.wire import HandStatus, Request
from msafe_runtime.arrays import Floats
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controls import Controls, check_names
from msafe_runtime.safety.familiarity import ADVICE, Familiarity
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.feedback import PositionFeedback
from msafe_runtime.safety.guide import Guide
from msafe_runtime.safety.joints import Joints, Pose
from msafe_runtime.safety.link import Link, check_model, unfit_warning
from msafe_runtime.safety.requests import Requests
from msafe_runtime.safety.snapshot import Memory, Output, Snapshot
from msafe_runtime.settings import Settings

REPEAT_S = 0.02
_UNLOCK_S = 0.2


def decodes_alike(one: Model, other: Model) -> bool:
    fields = type(one).model_fields.keys() - {"training", "history"}
    return type(one) is type(other) and all(getattr(one, k) == getattr(other, k) for k in fields)


class Controller:
    """Call `receive` with each chunk, and `tick` after a request or when a wait for a chunk ends.

    Times are seconds on one monotonic clock, which LSL's is ahead of by `lsl_ahead_s`. Samples that
    are not finite pass through the filters before they are caught, so run it with numpy's
    floating-point warnings off.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.link: Link | None = None
        self.joints = Joints()
        self.feedback = PositionFeedback(self.joints)
        self.requests = Requests(self.joints)
        self.lsl_ahead_s = 0.0
        self._absent = self.condition = faults.searching(settings.stream.name)
        self._silent = faults.silent(settings.stream.name)
        self._sample_time: float | None = None
        self._sent_at, self._pace, self._fade = -math.inf, 1.0, 1.0
        self._last_link: Link | None = None
        self.model, self.settings = model, settings
        self._start_model(model)
        self.load(model, settings)

    def load(self, model: Model, settings: Settings) -> None:
        """Change the model or the settings. If it raises, nothing has changed.

        Joints stay where they are, and only a model that decodes differently stops them.
        """
        check_model(model, settings)
        check_names(model, settings)
        changed = settings.stream != self.settings.stream or not decodes_alike(model, self.model)
        if changed and self.link:
            link = Link(model, self.link.stream, settings, self._last_link)
            # What is known of the stream's timing, a backlog included, outlives the model.
            link.pacing = self.link.pacing
            self.link = self._last_link = link
        if changed:
            self._start_model(model)
        same_joints = {joint.name for joint in model.joints} == self.joints.keys()
        if (changed or settings != self.settings) and not (same_joints and self.requests.releasing):
            self.requests.end_script("the hand's settings were changed")
            self._follow_script()
        self.model, self.settings, self._unfit = model, settings, unfit_warning(model)
        self._ttl_ms, self._real_time = settings.stream.timeout_ms, settings.stream.real_time
        self.requests.configure(model, settings, self.link)
        self.feedback.configure(settings.feedback)

    def _start_model(self, model: Model) -> None:
        self.activity: dict[str, float] = {}
        self.familiarity = Familiarity() if model.reads_pattern else None
        self._following = model.follows_effort
        self._labels = model.labels
        self._sensors = [(k, own.label, own.scale) for k, own in enumerate(model.sensors)]
        if self.condition is faults.ACTIVE:
            self.condition = faults.WARMING_UP

    def restore(
        self, position: Mapping[str, float], grasp: str | None = None, kept: Controls | None = None
    ) -> None:
        """Start from where an earlier daemon left off."""
        for name, z in position.items():
            self.joints[name].position = self.joints[name].travel.position = min(max(z, 0.0), 1.0)
        if grasp in self.model.grasps:
            self.requests.grasp = grasp
        self.requests.apply(kept or self.requests.controls)

    @property
    def wanted(self) -> int:
        """How many more samples complete a control step; 0 without a connection."""
        return self.link.conditioner.wanted if self.link else 0

    @property
    def due_at(self) -> float:
        """When a command is needed, even if no sample comes: at silence, or at an end stop."""
        due_at = self.link.pacing.silent_at if self.link else math.inf
        return due_at if due_at < self.joints.arrives_at else self.joints.arrives_at

    def connect(self, stream: StreamDescription) -> None:
        """Start on a fresh connection. If the model cannot use it, raise and stay disconnected."""
        try:
            self.link = Link(self.model, stream, self.settings, self._last_link)
        except MsafeError as error:
            self.disconnect(faults.refused(str(error)))
            raise
        self._absent, self._last_link = faults.waiting(stream.name), self.link
        self.link.pacing.wary, self.link.pacing.pace = self._sample_time is not None, self._pace
        self.requests.configure(self.model, self.settings, self.link)

    def disconnect(self, why: Condition) -> None:
        if self.link:
            self._pace = self.link.pacing.pace
        self.link, self._absent = None, why

    def feed_back(
        self,
        position: Mapping[str, float],
        now: float,
        hand: HandStatus | None = None,
        goal: Mapping[str, float] | None = None,
    ) -> bool:
        """Take the prosthesis's own position, in 0…1. False if the report is of no use."""
        return self.feedback.take(position, now, hand, goal)

    def request(self, request: Request, now: float) -> str:
        """Do as the wearer asks and say so, or raise with the reason. `undo` is the daemon's."""
        message = self.requests.take(request, self.condition, self.feedback.hand(now), now)
        self._follow_script()
        return message

    def _follow_script(self) -> None:
        if self.requests.script:
            self.condition = faults.SCRIPTED
        elif self.condition is faults.SCRIPTED:
            self.condition = faults.WARMING_UP

    def receive(self, samples: Floats, stamps: Floats, now: float) -> list[Output]:
        """One command per control step that this chunk completes, or a zero if there is a fault.

        samples: (samples, the stream's channels). stamps: (samples,).
        """
        link, script = self.link, self.requests.script
        if link is None or not len(stamps):
            return self.tick(now)
        if not link.pacing.admit(len(stamps), stamps.item(-1), now, now + self.lsl_ahead_s):
            link.interrupt()
            late = faults.TOO_OLD if link.pacing.late else faults.BACKLOG
            return self._halt(self._fault(link, now) or late, now)

        fault, outputs = self._fault(link, now), []
        last = link.conditioner.wanted - 1
        for row, envelope in link.steps(samples):
            self.activity = {label: envelope[k] / scale for k, label, scale in self._sensors}
            fault = fault or link.fault
            if fault is None and script is None:
                self._sample_time = stamps.item(last)
                outputs.append(self._step(link, row, now))
                last += link.conditioner.decimation
        if fault:
            return self._halt(fault, now)
        if isinstance(script, Guide):
            script.record(samples, now)
        if outputs or self.condition is faults.ACTIVE:
            return outputs or self._at_stops(now)
        return self._hold(faults.WARMING_UP, now)

    def tick(self, now: float, instead: Condition | None = None) -> list[Output]:
        """The command that is due, if one is.

        instead: what to say of a silent stream, if more is known than that it is silent.
        """
        link = self.link
        if link is None or now >= link.pacing.silent_at:
            self.activity = {}
            why = self._silent if link and link.pacing.started else self._absent
            return self._halt(instead if link and instead else why, now)
        if fault := self._fault(link, now):
            return self._halt(fault, now)
        if self.condition is faults.ACTIVE and not self.requests.locked:
            return self._at_stops(now)
        return self._hold(self.condition, now)

    def stop(self, now: float) -> list[Output]:
        self.requests.end_script("the hand was switched off")
        self.disconnect(faults.STOPPED)
        return self.tick(now)

    def _fault(self, link: Link, now: float) -> Condition | None:
        if link.fault:
            return link.fault
        if link.pacing.rate_is_wrong:
            measured_hz = link.pacing.measured_rate_hz or 0.0
            return faults.wrong_rate(link.stream.name, link.stream.rate_hz, measured_hz)
        return self.feedback.fault(now) if self.feedback.required else None

    def _step(self, link: Link, envelope: Floats, now: float) -> Output:
        joints, law, rate_hz = self.joints, link.law, link.conditioner.step_rate_hz
        decoded = link.decode(envelope, joints.for_law())
        link.pacing.bunched_s += 1 / rate_hz
        if not law.ready:
            self.condition = faults.WARMING_UP
            return self._output(joints.halt(now), now)
        self.condition = faults.ACTIVE
        if self.familiarity:
            self.familiarity.add(law.unfamiliar, 1 / rate_hz)
        if self.requests.locked:
            # The law runs on, so that the state stays `active` and a bridge keeps its grip.
            self._fade = 0.0
            return self._output(joints.halt(now), now)
        if self._fade < 1:
            self._fade += 1 / (_UNLOCK_S * rate_hz)
            decoded = [min(self._fade, 1.0) * velocity for velocity in decoded]
        self.requests.grasp, doubted = law.grasp, link.monitor.doubted
        if doubted and (hand := self.feedback.hand(now)):
            # The bridge ignores this motion, but the plan would make it up once the doubt is over.
            holding = hand.holding
            decoded = [0.0 if j in holding else v for j, v in zip(joints, decoded, strict=True)]
        if self._real_time:
            return self._output(joints.follow(decoded, rate_hz, link.pacing, now, doubted), now)
        return self._output(joints.integrate(decoded, rate_hz, now, doubted), now, timed=False)

    def _at_stops(self, now: float) -> list[Output]:
        """While the next step is overdue, stop each joint that reaches an end stop."""
        return [self._output(self.joints.coast(now), now)] if now >= self.due_at else []

    def _halt(self, fault: Condition, now: float) -> list[Output]:
        if isinstance(self.requests.script, Guide):
            self.requests.end_script(fault.reason or "")
        if self.link:
            self.link.halt()
        return self._hold(fault, now)

    def _hold(self, condition: Condition, now: float) -> list[Output]:
        """While the law is not in control: a script's command, or else zero."""
        if script := self.requests.script:
            goals = self.requests.goals(self.feedback.hand(now), now)
            if goals is not None:
                self.condition = faults.SCRIPTED
                return [self._output(self.joints.approach(goals, now), now)]
            condition = faults.WARMING_UP if condition is faults.SCRIPTED else condition
        due = script or condition.state != self.condition.state or now - self._sent_at >= REPEAT_S
        self.condition = condition
        return [self._output(self.joints.halt(now), now)] if due or self.joints.moving else []

    def _output(self, pose: Pose, now: float, timed: bool = True) -> Output:
        velocity, position = pose
        self._sent_at, state = now, self.condition.state
        ttl_ms = self.joints.command(velocity, now, self._ttl_ms) if timed else self._ttl_ms
        decoding = (
            self.link if self.condition is faults.ACTIVE and not self.requests.locked else None
        )
        return Output(
            state,
            velocity,
            self.feedback.actual(position),
            self._sample_time,
            self.activity,
            ttl_ms,
            self.requests.grasp,
            self.requests.locked,
            self._following if decoding else (),
            decoding is not None and decoding.in_doubt,
        )

    def memory(self, now: float) -> Memory:
        return Memory(
            self.joints.courses(now), self.model.joints, self.requests.grasp, self.requests.controls
        )

    def snapshot(self, now: float) -> Snapshot:
        link, familiarity, labels = self.link, self.familiarity, self._labels
        live = link if link and now < link.pacing.silent_at else None
        warnings = ([self._unfit] if self._unfit else []) + (link.warnings if link else [])
        if familiarity and familiarity.stays_high:
            warnings.append(ADVICE)
        return Snapshot(
            condition=self.condition,
            model=self.model,
            settings=self.settings,
            joints=self.joints.described,
            stream=link.stream if link else None,
            measured_rate_hz=live.pacing.measured_rate_hz if live else None,
            health=dict(zip(labels, live.monitor.health, strict=True)) if live else {},
            activity=self.activity,
            lost=[] if link is None or link.lost is None else [labels[link.lost]],
            unfamiliar=familiarity.unfamiliar_share if familiarity else None,
            feedback_fresh=self.feedback.is_fresh(now),
            hand=self.feedback.hand(now),
            grasp=self.requests.grasp,
            locked=self.requests.locked,
            releasing=self.requests.releasing,
            controls=self.requests.effect,
            warnings=warnings + self.feedback.warnings(now),
        )
