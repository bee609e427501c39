"""The signal checks on every channel of the real recordings under $MSAFE_DATA, also doubled.

A case's limits come from its train.csv, and a file under formats/ is its own calibration. Exits 1
on any false alarm. The XDF files hold no EMG.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.safety.health import HealthMonitor, measure_limits
from msafe_runtime.safety.interference import Interference
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.loading import load_signals
from msafe_trainer.signals.envelope import choose_conditioning

FORMATS = {
    "ninapro/*.mat": {"emg": "emg*", "rate_hz": 100},
    "headerless/*.txt": {"emg": "1-4", "rate_hz": 464},
    "c3d/*.c3d": {"emg": "*EMG*"},
    **{pattern: {} for pattern in ("delsys/*.csv", "opensignals/*.txt", "edf/*.edf")},
}
# How many neighbours a model might select, and among how many channels they are tried.
GROUPS, MOST_GROUPED = (1, 2, 3, 4, 6), 16
# A file or its folder, and a channel, where an alarm is right.
TRUE_ALARMS = {
    # It holds nothing but mains hum, so twice as much of it is a fault.
    ("truncated_trigno_sample.csv", "Mini sensor 10: EMG 10"),
    # Their baselines jump at once, most by over 1.5 times the swing of their strongest contraction.
    *(("array-s01-1", f"emg_{k}") for k in (24, 25, 26, 30, 35, 41, 43)),
    *(("array-s01-1", f"emg_{k}") for k in (50, 51, 52, 55, 56, 58, 59)),
    ("array-s01-3", "emg_23"),
}


def alarms(conditioning, limits, emg):
    """Each (channels, fault). Interference is looked for on all channels, and on neighbours."""
    rate_hz, raw, count = conditioning.rate_hz, conditioning.kind == "raw", len(limits)
    conditioner = Conditioner(conditioning, rate_hz, count)
    rows, length = conditioner.process(emg), conditioner.decimation
    monitor, found = HealthMonitor(limits, raw, rate_hz, length), set()
    for step, row in enumerate(rows.tolist()):
        monitor.step(emg[step * length : (step + 1) * length], row)
        found.update(((k,), word) for k, word in monitor.failed.items())
        found.update([(range(count), monitor.interference)] * bool(monitor.interference))
    for size in GROUPS * raw:
        for first in range(0, min(count, MOST_GROUPED) - size + 1, size):
            own = slice(first, first + size)
            detector = Interference(limits[own], rate_hz, length)
            for end in range(detector.block, len(rows) * length + 1, detector.block):
                block, row = emg[end - detector.block : end, own], rows[end // length - 1, own]
                detector.step(block, row.tolist())
                found.update([(range(count)[own], detector.fault)] * bool(detector.fault))
    return found


def check(calibration, files, options):
    """Channel-seconds of signal, and a line for each alarm."""
    own = load_signals([calibration], ReadOptions(**options))
    conditioning, trials = choose_conditioning(own), [trial.emg for trial in own.trials]
    limits = measure_limits(trials, conditioning)
    # A converter's counts swing about the middle of their range.
    counts = conditioning.kind == "raw" and min(trial.min() for trial in trials) >= 0
    centre = np.vstack(trials).mean(0) * counts
    seconds, lines = 0.0, []
    for path in files:
        for number, trial in enumerate(load_signals([path], ReadOptions(**options)).trials, 1):
            seconds += trial.emg.size / own.rate_hz
            for gain in (1, 2):
                for where, word in alarms(
                    conditioning, limits, centre + gain * (trial.emg - centre)
                ):
                    named = ", ".join(own.channels[k] for k in where)
                    right = {(part, named) for part in path.parts} & TRUE_ALARMS
                    place = f"{path.parent.name}/{path.name} × {gain}, trial {number}"
                    lines.append(f"{'true ' if right else 'FALSE'} {place}: {named} {word}")
    return seconds, lines


def main():
    if not (folder := os.environ.get("MSAFE_DATA")):
        sys.exit("Set MSAFE_DATA to the folder of real recordings.")
    cases = sorted(Path(folder).glob("*/*/train.csv"))
    jobs = [(path, sorted(path.parent.glob("*.csv")), {"emg": "emg_*"}) for path in cases]
    for pattern, options in FORMATS.items():
        jobs += [(path, [path], options) for path in Path(folder, "formats").glob(pattern)]
    with ProcessPoolExecutor() as pool:
        seconds, found = zip(*pool.map(check, *zip(*jobs, strict=True)), strict=True)
    lines = [line for own in found for line in own]
    files = sum(len(job[1]) for job in jobs)
    false = [line for line in lines if line.startswith("FALSE")]
    total = f"{len(false)} false alarms in {files} files, {sum(seconds) / 3600:.1f} channel-hours"
    print(*lines, total, sep="\n")
    sys.exit(bool(false))


if __name__ == "__main__":
    main()
