"""The time and peak memory of training, each as a whole process. Linux only.

Times are also given as multiples of the yardstick of preset.py, measured in the same run.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from preset import yardstick_s
from real_cases import case_files, joints_of
from tables import print_head, print_row

from msafe_trainer.simulation import Electrodes, simulate, write_csv

# name → seconds, rate and channels.
SIMULATED = {
    "2 min, 16 channels, 2 kHz": (120, 2000, 16),
    "20 min, 16 channels, 2 kHz": (1200, 2000, 16),
    "2 min, 128 channels, 2 kHz": (120, 2000, 128),
}
ARM = ("--emg=emg_*", "--joint=finger", "--joint=wrist")


def make(path, seconds, rate_hz, channels, seed=0):
    write_csv(simulate(seconds, seed, rate_hz, electrodes=Electrodes(channels=channels)), path)


def measure(*words):
    """Seconds, and peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "msafe_runtime", "train", *words]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def main(folder):
    yardstick, table, model = yardstick_s(), folder / "arm.csv", folder / "model.msafe"
    print(f"yardstick: {yardstick:.2f} s")
    print_head("recording", "joints", "time", "× yardstick", "memory", "model")

    def show(name, joints, *words):
        seconds, megabytes = measure(*words, "-o", model)
        cells = f"{seconds:.1f} s", f"{seconds / yardstick:.1f}", f"{megabytes:.0f} MB"
        print_row(name, str(joints), *cells, f"{model.stat().st_size / 1000:.1f} kB")
        return seconds, megabytes

    def simulated(*shape):
        # In another process, because a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(make, table, *shape).result()
        return table

    for path in (*case_files("*-s0[12]"), *case_files("wrist-*"), *case_files("*-s01", "wear")):
        joints = [f"--joint={joint}" for joint in joints_of(path)]
        show(path.parent.name, len(joints), path, "--emg=emg_*", *joints)
    for path in (*case_files("[ce]*-s01", "wear"), *case_files("*-1", "arrays")):
        joints = [f"--joint={joint}" for joint in joints_of(path)]
        words = path, "--emg=emg_*", *joints, "--control=velocity"
        show(f"{path.parent.name}, velocity control", len(joints), *words)
    short, long, _ = (
        show(f"simulated, {name}", 2, simulated(*shape), *ARM) for name, shape in SIMULATED.items()
    )
    measure(simulated(60, 2000, 16), *ARM, "-o", model)
    show("`--from`, simulated, 20 s, 2 kHz", 2, simulated(20, 2000, 16, 1), "--from", model)
    (shifted,) = case_files("shift-s01", "wear")
    measure(shifted, "--emg=emg_*", "--joint=grip", "--joint=flexion", "-o", model)
    again = shifted.with_name("refit.csv"), "--from", model, "--reselect"
    show("`--from --reselect`, shift-s01", 2, *again)
    print(f"\nTen times the length: {long[0] / short[0]:.1f} × the time", end=", ")
    print(f"{long[1] / short[1]:.1f} × the memory (target: at most 10 ×)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
