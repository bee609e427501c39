"""The same mishaps, and the bridge's own, while the real Ability bridge holds an object."""

import numpy as np

from msafe_protocol.wire import Request
from support import artefacts
from support.bridge import Bridge
from support.mishaps.script import MISHAPS, Script
from support.mishaps.wearers import REST, model_of
from support.mishaps.world import EPOCH, World

BRIDGE = "bridge restart", "bridge freeze", "replug", "no replies", "lock"
# Each is the function of that name in `artefacts`, and lasts this long at most.
ARTEFACTS = {"stimulator": 2.0, "phone": 2.0, "cough": 0.6}
ALL = (*MISHAPS, *BRIDGE, *ARTEFACTS)
# The most that each figure may be. Angles are in degrees.
LIMITS = {
    "share of the push lost": 0.2,
    "push added": 0.5,
    "grip opened": 1.0,
    "sent back by a stop": 0.5,
    "not opened on request": 0.0,
}
_CLOSE_AT, _STOPPING_S, _SETTLE_S = 0.6, 0.8, 0.7


class HoldingScript(Script):
    """The wearer closes, keeps the grip from `gripped_at`, and asks to open from `pull_at`.

    early: whether the mishaps begin while the hand is still closing.
    object_at, give: where the object stops the fingers, and how far it yields to a degree of push.
    light_push: if set, the object is found only when the fingers have stopped, with this push.
    """

    PULL, PULL_S = -1.0, 1.2

    def __init__(self, seed, law, mishaps=ALL):
        random = np.random.default_rng([seed, 1])
        self.early, self.feedback = random.random() < 0.25, random.random() < 0.75
        self.late_s = random.choice([0, 0, 0.03, 0.1, 0.2])
        self.object_at, self.give = random.uniform(55, 62), random.choice([0, 0, 0.3, 1.0])
        light = law != "return" and random.random() < 0.5
        self.light_push = random.uniform(4, 9) if light else None
        # A pose that follows the effort also wavers with it, so it is kept well inside the object.
        self._peak, self._eased = (2.0, random.uniform(1.7, 2.0)) if law == "return" else (1.0, 0.0)
        self._closed_at = _CLOSE_AT + (random.uniform(0.4, 0.7) if light else 1.0)
        self.stopped_at = self._closed_at + _STOPPING_S
        self.gripped_at = self.stopped_at + _SETTLE_S
        first_at = _CLOSE_AT + 0.2 if self.early else self.gripped_at + 0.1
        super().__init__(seed, mishaps, law, (first_at, first_at + 1.5))
        for at, what, _ in self.events:
            if what in ARTEFACTS:
                spoil = getattr(artefacts, what)
                self.emg, _ = spoil(self.emg, model_of(self.wearer), random, at * self.pace)

    def _draw(self, at, what):
        return (at, what, ARTEFACTS[what]) if what in ARTEFACTS else super()._draw(at, what)

    def _efforts(self, time, random):
        times = _CLOSE_AT, _CLOSE_AT + 0.25, self._closed_at, self._closed_at + 0.25
        return np.interp(time, times, [0, self._peak, self._peak, self._eased])

    def __str__(self):
        grip = f"a push of {self.light_push:.1f}" if self.light_push else f"at {self.object_at:.0f}"
        return (
            f"object {grip}, give {self.give}, replies {self.late_s} s late, "
            f"{'with' if self.feedback else 'no'} feedback, {super().__str__()}"
        )


class HoldingWorld(World):
    def __init__(self, script, bridge, *parts):
        feedback = {"endpoint": "ipc://unused"} if script.feedback else {}
        super().__init__(script, *parts, feedback=feedback)
        self._bridge, self._hand = bridge, bridge.hand
        self._hand.late_s, self._hand.give, self._hand.lets_go = script.late_s, script.give, False
        if not script.light_push:
            self._hand.objects[0] = script.object_at
        self.worst = dict.fromkeys(LIMITS, 0.0)
        self._grip = self._halted = self._report = None
        self._bridge_dead = self._locked = False
        self._most_closed = self._status_at = 0.0

    def _before_step(self):
        if self._report and self._script.feedback:
            self._feed_back(self._report)
        self._report = None
        if self._locked != (locked := self._during("lock")):
            self._locked = locked
            self._request("lock" if locked else "unlock")

    def _restart(self):
        super()._restart()
        self._locked = False

    def _feed_back(self, position):
        driver, now = self._bridge.driver, self._now
        # The status is costly to make, and it changes slowly.
        if now >= self._status_at:
            self._status, self._status_at = driver.status(), now + 0.1
        self.controller.feed_back(position, EPOCH + now, self._status, driver.goals())

    def _request(self, name):
        self.controller.request(Request(request=name), EPOCH + self._now)

    def _move(self, outputs):
        bridge, now = self._bridge, self._now
        bridge.plugged, self._hand.mute = not self._during("replug"), self._during("no replies")
        if self._during("bridge restart", "bridge freeze"):
            self._bridge_dead |= self._during("bridge restart")
            bridge.wait(now)
        else:
            if self._bridge_dead:
                self._bridge_dead = False
                bridge.restart()
            self._report = bridge.step(now, outputs[-1] if outputs else None)
        self._judge(bridge.rules.expires_at <= now or self._locked or not self._is_active())

    def _judge(self, stopped):
        script, hand, now, at = self._script, self._hand, self._now, self._hand.pose[0]
        # A finger that was closing may go on to its target, but never back.
        closing = hand.targets and hand.targets[0] >= at and now < script.gripped_at
        if not stopped or self._halted is None:
            self._halted = at if stopped and closing else None
        else:
            self._halted = max(self._halted, at)
            self.note("sent back by a stop", self._halted - at)
        if now >= script.pull_at:
            return
        self._most_closed = at
        if script.early or now < script.stopped_at:
            return
        if now < script.gripped_at:
            self._wedge_object()
            return
        self._grip = self._grip or (hand.push(0), at)
        push, gripped = self._grip
        self.note("grip opened", gripped - hand.pose[0])
        # A hand that hears nothing for 300 ms stops pushing, whatever the bridge does.
        if hand.targets:
            self.note("share of the push lost", 1 - hand.push(0) / push)
            self.note("push added", hand.push(0) - push)

    def _wedge_object(self):
        hand = self._hand
        if hand.push(0) < 3:
            push = self._script.light_push or 5.0
            hand.pose[0] = hand.targets[0] - push
            hand.objects[0] = hand.pose[0] - push * hand.give

    def _finish(self):
        self.note("not opened on request", float(self._hand.pose[0] > self._most_closed - 3))


def play(seed, law, mishaps=ALL, world=HoldingWorld, bridge=Bridge):
    start = [100 * REST, 0, 0, 0, 0, 0]
    with np.errstate(all="ignore"), bridge(start, "--map=grip=index") as own:
        return world(HoldingScript(seed, law, mishaps), own).run()


def broken(worst):
    return {figure: value for figure, value in worst.items() if value > LIMITS[figure]}
