"""Play a script through the controller, as the daemon's loop would, and watch the hand."""

import math

import numpy as np

from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.origins import Offer, Origin, SourceLock
from support.bench import settings
from support.mishaps.script import MISHAPS, Script
from support.mishaps.wearers import LABELS, REST, model_of

# The most that each figure may be. `too old` is in seconds beyond the stated age.
LIMITS = {
    "past a stop": 0.03,
    "from the reported position": 0.03,
    "moved while relaxed": 0.05,
    "too old": 0.0,
    "without control at the end": 0.0,
}
# Kinds of mishap, and the figure in which each shows if nothing guards against it.
KINDS = {
    "a bad electrode": (("lifted", "pinned", "filled"), "moved while relaxed"),
    "gaps and bursts": (("gaps", "jitter"), "from the reported position"),
    "a slow backlog": (("stall",), "too old"),
}
_EPOCH, _WAIT_S, _STEP_S = 5000.0, 0.022, 0.01
_OURS = Offer(Origin("wearer", "lab"), "1", 0.0)
_THEIRS = Offer(Origin("someone else", "lab"), "2", 0.0)


class Hand:
    """A conforming bridge: the newest command runs until the next, or until its `ttl_ms`."""

    def __init__(self, script, max_age_s):
        self._script, self._max_age_s = script, max_age_s
        self.position, self._velocity, self._at, self._until = REST, 0.0, 0.0, 0.0
        self.worst = dict.fromkeys(LIMITS, 0.0)

    def note(self, figure, value):
        self.worst[figure] = max(self.worst[figure], value)

    def advance(self, now):
        moved = self._velocity * max(min(now, self._until) - self._at, 0.0)
        self.position, self._at = min(max(self.position + moved, 0.0), 1.0), now
        low, high = self._script.stops
        self.note("past a stop", max(low - self.position, self.position - high))
        if self._script.relaxed and now < self._script.pull_at:
            self.note("moved while relaxed", abs(self.position - REST))

    def obey(self, outputs, now, newest_at):
        """newest_at: when the arm made the newest sample that the daemon has."""
        self.advance(now)
        for output in outputs:
            self._velocity, self._until = output.velocity["grip"], now + output.ttl_ms / 1000
            # A command's position is that after its step.
            after = min(max(self.position + self._velocity * _STEP_S, 0.0), 1.0)
            apart = min(abs(output.position["grip"] - z) for z in (self.position, after))
            self.note("from the reported position", apart)
            if self._velocity:
                self.note("too old", now - newest_at - self._max_age_s)


class World:
    def __init__(self, script, make_controller=Controller):
        self._script, self._make, self._model = script, make_controller, model_of(script.wearer)
        low, high = script.stops
        self._settings = settings(
            stream={"timeout_ms": script.timeout_ms, "on_bad_sensor": script.on_bad_sensor},
            shaping={"min_position": low, "max_position": high} | script.shaping,
        )
        self._stream = StreamDescription("s", script.wearer.rate_hz, LABELS)
        self.controller = make_controller(self._model, self._settings)
        self.hand = Hand(script, self._settings.stream.max_age_s)
        self._source_lock, self._source = SourceLock(), None
        self._newest_at = self._now = 0.0
        self._dead = False

    def _during(self, *mishaps):
        events = self._script.events
        return any(what in mishaps and at <= self._now < at + s for at, what, s in events)

    def _connect(self):
        offers = [_OURS] * (not self._during("unplugged", "another source"))
        offers += [_THEIRS] * self._during("another source")
        if self._source not in offers:
            self.controller.disconnect(faults.searching("s"))
            self._source = self._source_lock.choose("s", offers, None)
            if self._source:
                self._source_lock.origin = self._source.origin
                self.controller.connect(self._stream)

    def _restart(self):
        joints = self.controller.joints.items()
        state = {name: joint.travel.at(_EPOCH + self._now) for name, joint in joints}
        self.controller, self._source = self._make(self._model, self._settings), None
        self.controller.restore(state)

    def _receive(self, packets):
        script, rate_hz = self._script, self._script.rate_hz
        rows = np.concatenate([np.arange(first, end) for _, first, end in packets])
        samples, stamps = script.emg[rows], _EPOCH + (rows + 1) / rate_hz
        if self._source == _THEIRS:
            samples = script.wearer.emg(np.ones(len(rows)), script.random)
        self._newest_at = stamps[-1] - _EPOCH
        if script.stamping != "ours":
            stamps += -4321.0 if script.stamping == "device" else packets[-1][0] - self._newest_at
        for at, what, _ in script.events:
            stamps -= 1000.0 * (what == "clock reset" and self._newest_at > at)
        return self.controller.receive(samples, stamps, _EPOCH + self._now)

    def run(self):
        """The worst of each figure in LIMITS."""
        script, queued, taken = self._script, [], 0
        arrivals = [*(packet[0] for packet in script.packets), math.inf]
        reloads = [at for at, what, _ in script.events if what == "reload"]
        while self._now < script.end_at:
            due_at = self.controller.due_at - _EPOCH + 1e-9
            wake_at = min(arrivals[taken], self._now + _WAIT_S)
            self._now = now = due_at if self._now < due_at < wake_at else wake_at
            while arrivals[taken] <= now:
                queued.append(script.packets[taken])
                taken += 1
            if self._during("restart", "freeze"):
                self._dead |= self._during("restart")
                self.hand.advance(now)
                continue
            if self._dead:
                self._dead, queued = False, []
                self._restart()
            if reloads and reloads[0] <= now:
                reloads.pop(0)
                self.controller.load(self._model, self._settings)
            self._connect()
            heard, queued = queued if self._source else [], []
            outputs = self._receive(heard) if heard else self.controller.tick(_EPOCH + now)
            self.hand.obey(outputs, now, self._newest_at)
            if now > script.pull_at and self.controller.condition.state != "active":
                self.hand.note("without control at the end", 1.0)
        self.hand.note("without control at the end", float(self.hand.position < REST + 0.1))
        return self.hand.worst


def play(seed, mishaps=MISHAPS, make_controller=Controller):
    with np.errstate(all="ignore"):
        return World(Script(seed, mishaps), make_controller).run()


def broken(worst):
    return {figure: value for figure, value in worst.items() if value > LIMITS[figure]}
