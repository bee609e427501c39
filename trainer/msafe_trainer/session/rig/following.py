"""A simulated wearer who follows the prosthesis through a guided recalibration."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from msafe_protocol.client import Subscriber
from msafe_protocol.wire import CalibrationStatus, JointStatus
from msafe_runtime.platforms import monotonic
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.wearer import Wearer

_LOOK_S = 0.02


def sights(
    joints: dict[str, JointStatus], cue: CalibrationStatus, position: dict[str, float]
) -> dict[str, Sight]:
    """What the wearer copies: a joint's pose, or full effort while a steered joint is moving."""
    seen = {}
    for name, joint in joints.items():
        hand, rest = position[name], joint.rest
        if joint.low > joint.high:
            hand, rest = 1 - hand, 1 - rest
        if joint.steered:
            hand = {f"{name}+": 1.0, f"{name}-": 0.0}.get(cue.movement or "", rest)
        seen[name] = Sight(hand, rest, grasp=(cue.grasp or "") if name == "grip" else "")
    return seen


@contextmanager
def following(wearer: Wearer, endpoint: str) -> Iterator[threading.Event]:
    """While the block lasts, the wearer follows each recalibration of the daemon at `endpoint`.

    The event is set meanwhile. Nothing else should then show the wearer anything.
    """
    finished, busy = threading.Event(), threading.Event()

    def watch() -> None:
        status = None
        with Subscriber(endpoint) as daemon:
            while not finished.is_set():
                status = daemon.status(0 if busy.is_set() else _LOOK_S) or status
                if status and status.calibration.phase == "moving":
                    busy.set()
                    if command := daemon.command(_LOOK_S):
                        seen = sights(status.joints, status.calibration, command.position)
                        wearer.see(monotonic(), seen)
                elif busy.is_set():
                    wearer.see(monotonic(), {})
                    busy.clear()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield busy
    finally:
        finished.set()
        thread.join()
