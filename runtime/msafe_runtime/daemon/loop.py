"""The control loop. Its only wait is for samples, and never for longer than `_WAIT_S`."""

import gc
import logging
import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import zmq

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import Request, Status
from msafe_runtime import lsl
from msafe_runtime.daemon.access import Access
from msafe_runtime.daemon.changes import ModelChanges
from msafe_runtime.daemon.feedback import FeedbackInput, LslFeedback, ZmqFeedback
from msafe_runtime.daemon.logs import background_log
from msafe_runtime.daemon.models import Stored
from msafe_runtime.daemon.notify import Notifier
from msafe_runtime.daemon.publisher import Publisher
from msafe_runtime.daemon.reloading import Reloader
from msafe_runtime.daemon.remote import Answer, RemoteControl
from msafe_runtime.daemon.source import Source
from msafe_runtime.daemon.state import State
from msafe_runtime.platforms import monotonic, on_reload, on_stop
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription, match_channels
from msafe_runtime.safety.controller import REPEAT_S, Controller
from msafe_runtime.safety.controls import check_form
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.origins import SourceLock
from msafe_runtime.safety.snapshot import Snapshot
from msafe_runtime.settings import Settings
from msafe_runtime.usage.recorder import UsageRecorder

_WAIT_S = REPEAT_S + 0.002
_STATUS_S = 1.0
_REVIEW_S = 0.1
_log = logging.getLogger(__name__)


def serve(
    controller: Controller,
    stored: Stored,
    access: Access,
    reread: Callable[[], Settings],
    config: Path | None,
) -> None:
    """Run until told to stop. `reread` gives the settings again, for a reload."""
    with background_log(), np.errstate(all="ignore"), ExitStack() as stack:
        reloader = stack.enter_context(closing(Reloader(reread, controller.settings)))
        if controller.settings.watch:
            reloader.watch(lambda: [controller.settings.model, *filter(None, [config])])
        _Daemon(controller, stored, access, reloader, stack).run()


class _Daemon:
    def __init__(
        self,
        controller: Controller,
        stored: Stored,
        access: Access,
        reloader: Reloader,
        stack: ExitStack,
    ) -> None:
        self._controller, settings = controller, controller.settings
        self._stopping = False
        self._reported: Condition | None = None
        self._warned: list[str] = []
        self._news: object = None
        self._status_at = self._review_at = -math.inf
        on_stop(self._stop)
        on_reload(reloader.ask)
        controller.lsl_ahead_s = lsl.library().local_clock() - monotonic()
        self._bind(access, stack)

        # After the binding, so that a second daemon started by mistake leaves the files alone.
        self._state = state = State(controller.model, settings)
        controller.restore(state.position, state.grasp, state.controls)
        if state.position:
            places = ", ".join(f"{name} at {z:.2f}" for name, z in state.position.items())
            _log.info("starting%s with %s", " locked" * state.controls.locked, places)
        self._sources = SourceLock(settings.stream.source_id, state.source)
        self._source = Source(settings.stream.name, self._check_stream, self._sources)
        stack.callback(self._source.close)
        self._notifier = stack.enter_context(closing(Notifier()))
        self._changes = ModelChanges(controller, stored, reloader, self._notifier)
        stack.callback(self._changes.close)
        self._usage = UsageRecorder(settings.usage, monotonic()) if settings.usage.dir else None
        self._clipper = self._usage.clipper if self._usage else None

    def _bind(self, access: Access, stack: ExitStack) -> None:
        controller, context = self._controller, access.context(stack)
        settings = controller.settings
        socket = stack.enter_context(context.socket(zmq.PUB))
        self._publisher = Publisher(socket, monotonic())
        _log.info("publishing on %s", access.bind(socket, settings.publish))
        self._feedback = FeedbackInput()
        if settings.feedback.endpoint:
            socket = stack.enter_context(context.socket(zmq.SUB))
            socket.linger = 0
            self._feedback = ZmqFeedback(socket, controller)
            _log.info("taking feedback on %s", access.bind(socket, settings.feedback.endpoint))
        elif settings.feedback.stream:
            self._feedback = LslFeedback(settings.feedback.stream, controller)
        stack.callback(self._feedback.close)
        self._remote = None
        if settings.remote:
            socket = stack.enter_context(context.socket(zmq.ROUTER))
            self._remote = RemoteControl(socket, self._answer, self._status_now)
            _log.info("taking requests on %s", access.bind(socket, settings.remote))
        for endpoint in access.unprotected:
            _log.warning("warning: anyone on the network can use %s", endpoint)

    def _stop(self) -> None:
        self._stopping = True

    def _check_stream(self, stream: StreamDescription) -> None:
        controller = self._controller
        match_channels(controller.model, stream, controller.settings.stream.channels)

    def run(self) -> None:
        controller, remote, state = self._controller, self._remote, self._state
        # Otherwise a full collection would walk every imported module in the middle of a step.
        gc.freeze()
        try:
            self._publisher.commands(controller.tick(monotonic()))
            self._notifier.ready()
            while not self._stopping:
                now = self._step()
                self._notifier.feed_watchdog(now)
                if remote and now >= remote.due_at:
                    remote.serve(now)
                if state.kept:
                    state.note(controller.memory(now), self._sources.origin, now)
                news = self._changes.advance()
                if news or controller.condition is not self._reported or now >= self._review_at:
                    self._report(now)
        finally:
            # Status first, so that the very last message is the zero.
            last = controller.stop(now := monotonic())
            try:
                self._report(now)
            finally:
                self._publisher.commands(last)
                state.close(controller.memory(now), self._sources.origin, self._stopping)
                if self._usage:
                    self._usage.close(self._stopping)

    def _step(self) -> float:
        """Wait for a chunk, and publish what follows from it or from its absence."""
        controller, source, publisher = self._controller, self._source, self._publisher
        wanted, connection = controller.wanted, source.connection
        stamps = None
        if wanted and connection:
            wait_s = controller.due_at - monotonic() if controller.condition is faults.ACTIVE else 1
            try:
                samples, stamps = connection.pull(wanted, min(max(wait_s, 0.0), _WAIT_S))
            except RuntimeError:
                source.drop()
                controller.disconnect(source.trouble)
                wanted = 0
        else:
            self._adopt(_WAIT_S)
        now = monotonic()
        self._feedback.poll(now)
        if stamps is not None and len(stamps):
            publisher.commands(controller.receive(samples, stamps, now))
            publisher.latencies_s.append(monotonic() - now)
            if self._clipper and connection:
                self._clipper.add(samples, connection.stream)
        else:
            publisher.commands(controller.tick(now, source.objection))
        if wanted:
            self._adopt(0.0)
        return now

    def _adopt(self, timeout_s: float) -> None:
        controller, source = self._controller, self._source
        if connection := source.adopt(timeout_s):
            stream = connection.stream
            try:
                controller.connect(stream)
            except MsafeError:
                source.drop()
                return
            _log.info(
                "connected to %r: %d channels at %g Hz, from %s",
                *(stream.name, len(stream.labels), stream.rate_hz, connection.offer.origin),
            )
        elif source.connection is None:
            controller.disconnect(source.trouble)

    def _answer(self, request: Request) -> Answer:
        try:
            check_form(request)
        except MsafeError as error:
            return Answer(False, str(error))
        answer = self._obey(request)
        if self._usage and request.request != "status":
            self._usage.note_request(request, answer.ok, answer.message)
        return answer

    def _obey(self, request: Request) -> Answer:
        controller, name, now = self._controller, request.request, monotonic()
        try:
            if name == "undo":
                return self._changes.undo()
            if name == "calibrate":
                self._changes.check_can_recalibrate()
            message = controller.request(request, now)
        except MsafeError as error:
            return Answer(False, str(error))
        if name == "status":
            return Answer(True, message)
        self._publisher.commands(controller.tick(now, self._source.objection))
        _log.info("%s: %s", name, message)
        self._review_at, revision = -math.inf, controller.memory(now).controls.revision
        return Answer(True, message, lambda: self._state.has_stored(revision))

    def _snapshot(self, now: float) -> Snapshot:
        """The controller's, with the daemon's own warnings added."""
        snapshot, sources = self._controller.snapshot(now), self._sources
        if snapshot.stream and sources.others and not self._source.objection:
            other = faults.another_source(snapshot.stream.name, str(sources), sources.others)
            snapshot.warnings.append(f"{other.reason}. {other.remedy}")
        snapshot.warnings.extend([*self._state.warnings, *self._changes.stored.warnings])
        if self._usage:
            snapshot.warnings.extend(self._usage.warnings)
        return snapshot

    def _status(self, snapshot: Snapshot, now: float) -> Status:
        changes, counts = self._changes, (self._feedback.received, self._feedback.dropped)
        return self._publisher.describe(
            snapshot, changes.model, self._sources, counts, changes.calibration(), now
        )

    def _status_now(self) -> Status:
        return self._status(self._snapshot(now := monotonic()), now)

    def _report(self, now: float) -> None:
        """Log what is new, and publish a status if there is news or one is due."""
        snapshot, self._review_at = self._snapshot(now), now + _REVIEW_S
        condition, warnings = snapshot.condition, snapshot.warnings
        for warning in warnings:
            if warning not in self._warned:
                _log.warning("warning: %s", warning)
        if condition != self._reported:
            line = condition.state + (f": {condition.reason}" if condition.reason else "")
            routine = condition in (faults.ACTIVE, faults.WARMING_UP, faults.STOPPED)
            _log.info("%s", line if routine else f"{line}. {condition.remedy or ''}")
            self._notifier.status(line)
        self._reported, self._warned = condition, warnings
        wearer = snapshot.locked, snapshot.releasing, snapshot.controls, snapshot.grasp
        holding = snapshot.hand and snapshot.hand.holding
        news = condition, warnings, wearer, holding, self._changes.count
        if news != self._news or now >= self._status_at:
            self._publisher.status(status := self._status(snapshot, now))
            self._news, self._status_at = news, now + _STATUS_S
            if self._usage:
                self._usage.note_model(status.model, status.calibration)
        if self._usage:
            self._usage.observe(snapshot, self._controller.joints.velocities(), now)
