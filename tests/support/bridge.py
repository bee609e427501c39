"""The real Ability bridge on a made-up clock, wired to a model of the hand."""

from argparse import ArgumentParser
from contextlib import ExitStack, nullcontext
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from msafe_protocol import Command
from msafe_runtime import ports
from msafe_runtime.bridges import ability, ability_state, following, rules
from support.hand import HandModel


@cache
def _arguments(kind, *options):
    parser = ArgumentParser()
    kind.add_arguments(parser)
    return parser.parse_args(["--port=hand", *options])


class _GripInMemory(ability_state.GripFile):
    def __init__(self, disk, *_):
        super().__init__(Path(__file__, "absent"))
        self._disk = disk

    def load(self):
        self._noted = None
        return ability_state.Grip.model_validate(self._disk) if self._disk else None

    def _store(self, fields):
        self._disk.update(fields)
        return True


class Bridge(ExitStack):
    """It is the bridge's serial port too. `plugged` says whether that works.

    driver: the bridge's `Hand`. position: its newest feedback.
    disk: the fields of its state file.
    stored: whether its state goes to a real file, whose thread would make a run depend on timing.
    """

    # A benchmark puts a release's in their place.
    MODULES = ability, following, ports, rules

    def __init__(self, pose, *options, stored=False):
        super().__init__()
        self.disk = {}
        ability, following, ports, _ = self.MODULES
        if not stored:
            opener = partial(_GripInMemory, self.disk)
            self.enter_context(patch.object(ability, "_open_state", opener, create=True))
        self.hand, self._options = HandModel(pose), options
        self.now, self.plugged, self.position, self._received = 0.0, True, None, b""
        for module in (ability, following):
            self.enter_context(patch.object(module, "monotonic", lambda: self.now))
        self.enter_context(patch.object(ports, "open_port", self._open))
        self.restart()

    def restart(self):
        ability, following, _, rules = self.MODULES
        self.driver = driver = ability.AbilityHand(_arguments(ability.AbilityHand, *self._options))
        checks = [driver.check_grasps] if getattr(driver, "takes_grasps", False) else []
        self.rules = rules.Rules(driver.joints, self.now, *checks)
        self._link = following._Link(driver, wait=True)

    def _check(self):
        if not self.plugged:
            raise OSError("unplugged")

    def _open(self, *_):
        self._check()
        return nullcontext(self)

    def write(self, content):
        self._check()
        self.hand.hear(content, self.now)

    @property
    def in_waiting(self):
        self._check()
        self._received += self.hand.answer(self.now)
        return len(self._received)

    def read(self, count):
        if count and not self._received and not self.in_waiting:
            self.now += following.PERIOD_S
        content, self._received = self._received[:count], self._received[count:]
        return content

    def wait(self, now):
        """Only the hand moves."""
        self.now = max(self.now, now)
        self.hand.move(self.now)

    def step(self, now, command=None):
        """One turn of the bridge's loop. Gives the feedback, if there is any."""
        self.wait(now)
        if command:
            self.rules.hear(command, self.now)
        position = self._link.send(self.rules.order(self.now))
        self.position = position or self.position
        return position

    def play(self, seconds, velocity=0.0, **keys):
        """A command every 10 ms, for each joint or for all. Gives the hand's frames meanwhile."""
        if not isinstance(velocity, dict):
            velocity = dict.fromkeys(self.driver.joints, velocity)
        fields = {"boot": "b", "seq": 0, "state": "active", "sample_time": None, "ttl_ms": 150}
        position = dict.fromkeys(velocity, 0.5)
        command = Command(**fields | keys, velocity=velocity, position=position)
        first = len(self.hand.frames)
        for _ in range(round(100 * seconds)):
            self.step(self.now + 0.01, command)
        return self.hand.frames[first:]
