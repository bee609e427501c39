"""A simulated wearer who picks something up now and then, and follows each recalibration."""

import argparse
import time
from itertools import cycle

from msafe_runtime import platforms
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.following import following
from msafe_trainer.session.rig.wearer import Wearer, streaming
from msafe_trainer.simulation.limb import ALL_JOINTS, limb_joints

_JOINTS, _GRASPS = ("grip", "wrist"), ("power", "key")
# Seconds, and the joints that the wearer drives toward 0 or 1 meanwhile.
_ROUTINE: list[tuple[float, dict[str, float]]] = [
    (4.0, {}),
    (2.0, {"grip": 1}),
    (0.8, {}),
    (0.7, {"wrist": 1}),
    (0.8, {}),
    (0.7, {"wrist": 0}),
    (0.8, {}),
    (2.0, {"grip": 0}),
    (8.0, {}),
]
_LOOK_S = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream")
    parser.add_argument("publish")


def contract(wearer: Wearer, efforts: dict[str, float], grasp: str = "") -> None:
    """efforts: joint → 0 or 1, for full effort that way. The wearer relaxes the others."""
    sights = {}
    for name, limb in zip(_JOINTS, limb_joints(_JOINTS), strict=True):
        rest = ALL_JOINTS[limb].rest
        sights[name] = Sight(efforts.get(name, rest), rest, grasp=grasp if name == "grip" else "")
    wearer.see(platforms.monotonic(), sights)


def run(arguments: argparse.Namespace) -> int:
    stops: list[bool] = []
    platforms.on_stop(lambda: stops.append(True))
    with (
        streaming(Wearer(), arguments.stream) as wearer,
        following(wearer, arguments.publish) as busy,
    ):
        for grasp in cycle(_GRASPS):
            for seconds, efforts in _ROUTINE:
                if busy.is_set():
                    break
                contract(wearer, efforts, grasp)
                until = platforms.monotonic() + seconds
                while not (stops or busy.is_set()) and platforms.monotonic() < until:
                    time.sleep(_LOOK_S)
            if stops:
                break
            time.sleep(_LOOK_S)
    return 0
