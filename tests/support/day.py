"""`msafe wear` with a simulated wearer behind a mock amplifier, and a mock hand."""

import os
import signal
import time

import pytest

from msafe_protocol.modelfile import save_model
from msafe_trainer import train
from msafe_trainer.session.home.wearer import contract
from msafe_trainer.session.rig.following import following
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.simulation import simulate_contractions
from support.devices import AbilityHand, TrignoUtility
from support.home import PATIENT, Phone, Wear, free_port, state_of
from support.live import until

FINGERS, CUP = range(4), 50.0
# A busy machine can stall any process for longer than the hand's own timeout.
ATTEMPTS = 4


class Armband(TrignoUtility):
    FRAME_S = 0.01

    def __init__(self, wearer):
        super().__init__(None, ragged=False)
        self._wearer, self.loose = wearer, []

    def frame(self):
        # Several ticks cost little more than one, so a busy machine can catch up.
        late = min(max(int((time.monotonic() - self._due) / self.FRAME_S), 0), 20)
        self._due += late * self.FRAME_S
        samples = self._wearer.tick(self._due - self.FRAME_S, 1 + late)[0].astype("<f4")
        samples[:, self.loose] = 0
        return samples.tobytes()


class Day:
    def __init__(self, rig, more=""):
        self.model = train(simulate_contractions(grasps=["power", "key"]), control="velocity").model
        save_model(self.model, rig.model)
        self.wearer, self.phone = Wearer(), Phone(port := free_port())
        self.armband = rig.stack.enter_context(Armband(self.wearer))
        self.hand = rig.stack.enter_context(AbilityHand(rig.folder / "hand", [0.0] * 6))
        rig.stack.enter_context(following(self.wearer, rig.endpoint))
        (config := rig.folder / "wear.toml").write_text(f"""
            model = "model.msafe"
            publish = "{rig.endpoint}"
            hand = {{kind = "ability", port = "hand"}}
            page = {{port = {port}}}
            [amplifier]
            kind = "trigno"
            host = "127.0.0.1"
            command_port = {self.armband.ports[0]}
            data_port = {self.armband.ports[1]}
            rate = 1000
            labels = {list(self.model.channels)}
            {PATIENT}
            {more}
        """)
        self.wear = Wear(rig, config)
        self.phone.sees("Working")

    def until(self, condition, what):
        return until(condition, lambda: f"{what}; at {self.hand.pose}:\n{self.wear.log()}")

    def tap(self, request):
        self.until(lambda: self.phone.tap(request) == "", f"{request} to be taken")

    def holds(self):
        return all(self.hand.push(finger) > 1 for finger in FINGERS)

    def is_open(self):
        return max(self.hand.pose[:4]) < 15

    def pick_up(self):
        self.hand.objects = dict.fromkeys(FINGERS, CUP)
        contract(self.wearer, {"grip": 1}, "power")
        self.until(self.holds, "a grip")
        self.wear.status(lambda status: status.hand and status.hand.holding)
        contract(self.wearer, {})
        self.phone.sees("It is holding something")

    def put_down(self):
        contract(self.wearer, {"grip": 0})
        self.until(self.is_open, "the hand to open")
        contract(self.wearer, {})
        self.hand.objects = {}

    def keeps_its_grip(self, mishap):
        """Through the mishap, no finger is ever told to leave the cup."""
        for _ in range(ATTEMPTS):
            first, timeouts = len(self.hand.frames), self.hand.timeouts
            mishap()
            count = len(self.hand.frames)
            self.until(lambda n=count: len(self.hand.frames) > n + 50, "the hand to be driven")
            if self.hand.timeouts == timeouts:
                assert min(min(targets[:4]) for _, targets, _ in self.hand.frames[first:]) > CUP
                return
            locked = self.wear.status().locked
            self.tap("unlock")
            self.pick_up()
            self.tap("lock" if locked else "unlock")
        pytest.fail(f"the hand timed out and let go:\n{self.wear.log()}")

    def kill(self, module):
        """And wait until all is running again."""
        wear, count = self.wear, 2 if module == "bridge" else 1
        self.until(lambda: len(wear.pids(module)) == count, f"the {module}")
        self.until(
            lambda: all(state_of(pid) == "S" for pid in wear.pids(module)[1:]),
            "the standby's imports",
        )
        sign = {"run": "daemon: active", "acquire": "daemon: active", "controls": "page: serving"}
        sign = sign.get(module, "the hand's process was killed")
        before = wear.log().count(sign)
        os.kill(wear.pids(module)[0], signal.SIGKILL)
        wear.says(sign, before + 1)
        wear.status()

    def recalibrate(self):
        for _ in range(ATTEMPTS):
            self.tap("release")
            self.wear.status(lambda status: status.state == "active" and not status.releasing)
            self.tap("calibrate")
            deadline, closed = time.monotonic() + 300, 0.0
            while (status := self.wear.status(bool)).calibration.phase in ("moving", "training"):
                assert time.monotonic() < deadline
                closed = max(closed, self.hand.pose[0])
                time.sleep(0.2)
            if status.calibration.phase != "stopped":
                assert closed > 40, "the hand made the movements"
                return status
        pytest.fail(self.wear.log())
