"""A recording of cued contractions from the simulated forearm, as velocity control is taught."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.simulation.arm import Arm
from msafe_trainer.simulation.electrodes import Electrodes
from msafe_trainer.simulation.limb import ALL_JOINTS, effort_to_copy, limb_joints

# Seconds into one contraction, and how much of its pose is cued then.
_TIMES_S, _SHARES = (0.0, 0.5, 0.8, 2.0, 2.3, 2.8), (0, 0, 1, 1, 0, 0)
_REST_S, _PAUSE_S = 3.0, 1.0
_SIZE_ERROR = 0.06


def simulate_contractions(
    efforts: Sequence[float] = (0.7, 0.35, 1.0),
    seed: int = 0,
    rate_hz: float = 1000.0,
    *,
    joints: Sequence[str] = ("grip", "wrist"),
    grasps: Sequence[str] = (),
    pairs: bool = False,
    electrodes: Electrodes | None = None,
) -> Recording:
    """Raw EMG in µV, and the cue from 0 to 1. The simulated wearer has this same arm.

    There is a trial for each effort: 3 s of rest, then every movement once, held for 1.2 s.
    grasps: names for ways of closing `grip`, each with its own pattern.
    pairs: also move every two joints together, in all four combinations of their directions.
    """
    if grasps and "grip" not in joints:
        raise MsafeError(f"grasps close the joint 'grip', and the joints are {list(joints)}")
    limbs = limb_joints(joints)
    arm, random = Arm(seed, rate_hz, electrodes, len(ALL_JOINTS)), np.random.default_rng(seed)
    rests = np.array([joint.rest for joint in ALL_JOINTS])
    shares = np.interp(np.arange(0, _TIMES_S[-1], 1 / rate_hz), _TIMES_S, _SHARES)[:, None]
    grip = limbs[joints.index("grip")] if grasps else None
    trials, start_s = [], 0.0
    for effort in efforts:
        pieces = [(np.zeros((round(_REST_S * rate_hz), len(rests))), "")]
        for ends in _movements(rests, limbs, pairs):
            closes = grip is not None and ends[grip] > rests[grip]
            pieces += [(shares * effort * (ends - rests), g) for g in (grasps if closes else [""])]
        emg, labels = [], []
        for stretch, grasp in pieces:
            made = stretch * random.normal(1, _SIZE_ERROR)
            speed = np.gradient(made, axis=0) * rate_hz
            arm.grasp = (grip, grasp) if grip is not None and grasp else None
            emg.append(arm.step(effort_to_copy(made, speed, rests), len(made))[0])
            labels.append(np.where(stretch.any(axis=1), grasp, "").astype(object))
        cue = (rests + np.vstack([stretch for stretch, _ in pieces]))[:, limbs]
        time = start_s + np.arange(len(cue)) / rate_hz
        trials.append(Trial(time, np.vstack(emg), cue, np.concatenate(labels) if grasps else None))
        start_s = time[-1] + _PAUSE_S
    names, channels = tuple(joints), arm.electrodes.labels
    ranges = ((0.0, 1.0),) * len(names)
    return Recording(
        arm.rate_hz, channels, names, names, tuple(trials), ranges=ranges, grasps=tuple(grasps)
    )


def _movements(rests: Floats, limbs: Sequence[int], pairs: bool) -> Iterator[Floats]:
    """The pose at the full effort of each."""
    for moving in [*combinations(limbs, 1), *(combinations(limbs, 2) if pairs else ())]:
        for ends in product((1.0, 0.0), repeat=len(moving)):
            pose = rests.copy()
            pose[list(moving)] = ends
            yield pose
