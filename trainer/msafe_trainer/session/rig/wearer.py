"""A simulated wearer, who sees what the page shows, late, and drives the simulated forearm."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime import lsl, platforms
from msafe_runtime.arrays import Floats
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.habits import TICK_S, USUAL, Habits
from msafe_trainer.session.rig.intent import Mind, samples_in
from msafe_trainer.simulation import Arm, Electrodes
from msafe_trainer.simulation.limb import ALL_JOINTS, effort_to_copy, limb_joints

_MOST_TICKS = 20


def check_can_wear(model: Model) -> None:
    limb_joints([joint.name for joint in model.joints])
    if model.conditioning.kind != "raw" or not set(model.labels) <= set(Electrodes().labels):
        raise MsafeError(
            "this model was not trained on the simulated arm, so the simulated wearer cannot use "
            "it. Make one with `msafe calibrate --simulate`"
        )


class Wearer:
    """`see` and `tick` may be called from different threads, with readings of one clock."""

    def __init__(self, seed: int = 0, habits: Habits = USUAL) -> None:
        self.arm = Arm(seed, joints=len(ALL_JOINTS))
        self._mind = Mind(len(ALL_JOINTS), seed, habits)
        self._ticks = count()

    def see(self, now: float, sights: dict[str, Sight]) -> None:
        """What the page shows from now on. The wearer relaxes any joint that is left out."""
        self._mind.see(now, dict(zip(limb_joints(list(sights)), sights.values(), strict=True)))

    def tick(self, now: float, ticks: int = 1) -> tuple[Floats, Floats]:
        """The ticks that end at `now`: (samples, channels) of EMG, (samples, joints) of pose."""
        poses, counts = [], []
        for ago in reversed(range(ticks)):
            intents = self._mind.tick(now - ago * TICK_S)
            poses.append([(intent.stretch, intent.speed, intent.rest) for intent in intents])
            counts.append(samples_in(next(self._ticks), self.arm.rate_hz))
        self.arm.grasp = next(((k, i.grasp) for k, i in enumerate(intents) if i.grasp), None)
        efforts = effort_to_copy(*np.moveaxis(np.array(poses), -1, 0))
        return self.arm.step(np.repeat(efforts, counts, axis=0), sum(counts))


@contextmanager
def streaming(wearer: Wearer, name: str) -> Iterator[Wearer]:
    """The wearer's raw EMG as an LSL stream, in real time, while the block lasts."""
    arm = wearer.arm
    outlet = lsl.make_outlet(name, arm.electrodes.labels, arm.rate_hz, channel_format="float32")
    finished = threading.Event()

    def push() -> None:
        due = platforms.monotonic() + TICK_S
        while not finished.wait(max(due - platforms.monotonic(), 0)):
            # Several ticks cost little more than one, so a busy machine can catch up.
            ticks = min(1 + max(int((platforms.monotonic() - due) / TICK_S), 0), _MOST_TICKS)
            due += ticks * TICK_S
            outlet.push_chunk(wearer.tick(due - TICK_S, ticks)[0].astype(np.float32))

    thread = threading.Thread(target=push, daemon=True)
    thread.start()
    try:
        yield wearer
    finally:
        finished.set()
        thread.join()
        outlet = None
