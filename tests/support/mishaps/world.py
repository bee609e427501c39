"""Play a script through the controller, as the daemon's loop would, and watch the hand."""

import math

import numpy as np

from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.origins import Offer, Origin, SourceLock
from support.bench import settings
from support.mishaps.script import MISHAPS, Script
from support.mishaps.wearers import LABELS, model_of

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
EPOCH, _WAIT_S, _STEP_S = 5000.0, 0.022, 0.01
_OURS = Offer(Origin("wearer", "lab"), "1", 0.0)
_THEIRS = Offer(Origin("someone else", "lab"), "2", 0.0)


class World:
    """The amplifier's link and the daemon. A subclass adds the bridge and the hand.

    worst: the greatest value so far of each figure.
    """

    def __init__(self, script, make_controller=Controller, feedback=()):
        self._script, self._make, self._model = script, make_controller, model_of(script.wearer)
        low, high = script.stops
        self._settings = settings(
            stream={"timeout_ms": script.timeout_ms, "on_bad_sensor": script.on_bad_sensor},
            shaping={"min_position": low, "max_position": high} | script.shaping,
            feedback=dict(feedback),
        )
        self._stream = StreamDescription("s", script.wearer.rate_hz, LABELS)
        self.controller = make_controller(self._model, self._settings)
        self._source_lock, self._source = SourceLock(), None
        self._newest_at = self._now = 0.0
        self._dead, self._present = False, set()

    def note(self, figure, value):
        if value > self.worst[figure]:
            self.worst[figure] = value

    def _is_active(self):
        return self.controller.condition.state == "active"

    def _before_step(self):
        pass

    def _during(self, *mishaps):
        return bool(self._present) and not self._present.isdisjoint(mishaps)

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
        state = {name: joint.travel.at(EPOCH + self._now) for name, joint in joints}
        self.controller, self._source = self._make(self._model, self._settings), None
        self.controller.restore(state)

    def _receive(self, packets):
        script, rate_hz = self._script, self._script.rate_hz
        rows = np.concatenate([np.arange(first, end) for _, first, end in packets])
        samples, stamps = script.emg[rows], EPOCH + (rows + 1) / rate_hz
        if self._source == _THEIRS:
            samples = script.wearer.emg(np.ones(len(rows)), script.random)
        self._newest_at = stamps[-1] - EPOCH
        if script.stamping != "ours":
            stamps += -4321.0 if script.stamping == "device" else packets[-1][0] - self._newest_at
        for at, what, _ in script.events:
            stamps -= 1000.0 * (what == "clock reset" and self._newest_at > at)
        return self.controller.receive(samples, stamps, EPOCH + self._now)

    def run(self):
        """The worst of each figure."""
        script, queued, taken = self._script, [], 0
        arrivals = [*(packet[0] for packet in script.packets), math.inf]
        reloads = [at for at, what, _ in script.events if what == "reload"]
        while self._now < script.end_at:
            due_at = self.controller.due_at - EPOCH + 1e-9
            wake_at = min(arrivals[taken], self._now + _WAIT_S)
            self._now = now = due_at if self._now < due_at < wake_at else wake_at
            while arrivals[taken] <= now:
                queued.append(script.packets[taken])
                taken += 1
            self._present = {what for at, what, s in script.events if at <= now < at + s}
            if self._during("restart", "freeze"):
                self._dead |= self._during("restart")
                self._move([])
                continue
            if self._dead:
                self._dead, queued = False, []
                self._restart()
            if reloads and reloads[0] <= now:
                reloads.pop(0)
                # Any difference makes it a new model, whose window must fill.
                channels = (*self._model.channels, f"unused at {now}")
                self._model = self._model.model_copy(update={"channels": channels})
                self.controller.load(self._model, self._settings)
            self._connect()
            self._before_step()
            heard, queued = queued if self._source else [], []
            outputs = self._receive(heard) if heard else self.controller.tick(EPOCH + now)
            self._move(outputs)
        self._finish()
        return self.worst


class FreeWorld(World):
    """A conforming bridge: the newest command runs until the next, or until its `ttl_ms`."""

    def __init__(self, script):
        super().__init__(script)
        self._position = self._rest = self._pulled_from = self._model.joints[0].rest
        self._velocity = self._at = self._until = 0.0
        self.worst = dict.fromkeys(LIMITS, 0.0)

    def _move(self, outputs):
        script, now = self._script, self._now
        moved = self._velocity * max(min(now, self._until) - self._at, 0.0)
        self._position, self._at = min(max(self._position + moved, 0.0), 1.0), now
        low, high = script.stops
        self.note("past a stop", max(low - self._position, self._position - high))
        if now < script.pull_at:
            self._pulled_from = self._position
            self.note("moved while relaxed", script.relaxed * abs(self._position - self._rest))
        else:
            # With late packets, the movement before the pull goes on for a while.
            self._pulled_from = min(self._pulled_from, self._position)
            self.note("without control at the end", float(not self._is_active()))
        for output in outputs:
            self._velocity, self._until = output.velocity["grip"], now + output.ttl_ms / 1000
            # A command's position is that after its step.
            after = min(max(self._position + self._velocity * _STEP_S, 0.0), 1.0)
            apart = min(abs(output.position["grip"] - z) for z in (self._position, after))
            self.note("from the reported position", apart)
            if self._velocity:
                self.note("too old", now - self._newest_at - self._settings.stream.max_age_s)

    def _finish(self):
        start = self._rest if self._script.wearer.law == "return" else self._pulled_from
        reached = self._position >= min(start, self._rest) + 0.1
        self.note("without control at the end", float(not reached))


def play(seed, mishaps=MISHAPS, law="return"):
    with np.errstate(all="ignore"):
        return FreeWorld(Script(seed, mishaps, law)).run()


def broken(worst):
    return {figure: value for figure, value in worst.items() if value > LIMITS[figure]}
