"""Whole recordings from the simulated forearm."""

import os

import numpy as np

from msafe_protocol.atomic import replacing
from msafe_protocol.errors import MsafeError
from msafe_trainer.capture.writer import RecordingWriter
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.simulation.arm import Arm
from msafe_trainer.simulation.electrodes import Electrodes
from msafe_trainer.simulation.limb import JOINTS, effort_for
from msafe_trainer.simulation.movements import intended

TRIAL_S = 20.0
PAUSE_S = 3.0
BLOCK_SAMPLES = 4096


def simulate(
    seconds: float = 120.0,
    seed: int = 0,
    rate_hz: float = 1000.0,
    *,
    electrodes: Electrodes | None = None,
    trials: int | None = None,
) -> Recording:
    """Raw EMG in µV, with the finger and wrist in degrees. Every seed is the same arm.

    Each trial moves the finger, then the wrist, then both, with rests between. Trials alternate
    between steady and random movements, and last about 20 s unless `trials` gives their number.
    """
    if not 1 <= seconds < np.inf:
        raise MsafeError(f"a simulated recording must last at least 1 s, not {seconds:g}")
    if trials is None:
        trials = max(1, round(seconds / TRIAL_S))
    if not 1 <= trials <= seconds:
        raise MsafeError(f"{seconds:g} s holds 1 to {int(seconds)} trials, not {trials}")
    arm = Arm(seed, rate_hz, electrodes)
    random = np.random.default_rng(seed)
    samples = round(seconds * rate_hz / trials)
    made = []
    for number in range(trials):
        effort = effort_for(*intended(samples, rate_hz, number % 2 == 0, random))
        emg = np.empty((samples, arm.electrodes.channels))
        position = np.empty((samples, len(JOINTS)))
        for start in range(0, samples, BLOCK_SAMPLES):
            block = slice(start, start + BLOCK_SAMPLES)
            emg[block], position[block] = arm.step(effort[block], len(effort[block]))
        degrees = np.column_stack([joint.degrees(position[:, k]) for k, joint in enumerate(JOINTS)])
        pause = round(PAUSE_S * rate_hz)
        time = (number * (samples + pause) + np.arange(samples)) / rate_hz
        made.append(Trial(time, emg, degrees))
        arm.step(np.zeros(len(JOINTS)), pause)
    names = tuple(joint.name for joint in JOINTS)
    return Recording(arm.rate_hz, arm.electrodes.labels, names, names, tuple(made))


def write_csv(recording: Recording, path: str | os.PathLike[str]) -> None:
    """A simulated recording as CSV: time, the channels to 0.1 µV, the joints to 0.001.

    One with grasps becomes a new file in msafe's own format, which can hold them.
    """
    if recording.grasps:
        _write_with_grasps(recording, path)
        return
    header = ",".join(["time", *recording.channels, *recording.columns])
    row = ",".join(["%.6f", *["%.1f"] * len(recording.channels), *["%.3f"] * len(recording.joints)])
    with replacing(path) as file:
        file.write(f"{header}\n".encode())
        for trial in recording.trials:
            for start in range(0, len(trial.time), BLOCK_SAMPLES):
                block = slice(start, start + BLOCK_SAMPLES)
                table = np.column_stack(
                    [trial.time[block], trial.emg[block], trial.position[block]]
                )
                file.write((f"{row}\n" * len(table) % tuple(table.ravel().tolist())).encode())


def _write_with_grasps(recording: Recording, path: str | os.PathLike[str]) -> None:
    layout = recording.channels, recording.joints, recording.rate_hz
    with RecordingWriter(path, *layout, {"simulated": True}, recording.grasps) as writer:
        for trial in recording.trials:
            numbers = sum(k * (trial.labels == name) for k, name in enumerate(recording.grasps, 1))
            writer.append(trial.time, trial.emg.round(1), trial.position.round(3), numbers)
