"""The memory of all of `msafe wear`, and the gap that a killed bridge leaves. Linux only.

A simulated wearer's 16 channels come at 1 kHz from a mock amplifier. The hand is a mock Ability
Hand, the page is being polled, the button is on gpiozero's mock pins, and EMG clips are on.
"""

import argparse
import os
import re
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from msafe_runtime import lsl
from msafe_trainer.simulation import Electrodes
from support.day import Day
from support.live import Rig

MAPPING = re.compile(r"^\S+ \S+ (\w+) \S+ (\d+) .*?^Rss: +(\d+).*?^Anonymous: +(\d+)", re.M | re.S)


def family(pid):
    files = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for file in files for child in file.read_text().split()]
    return [pid, *(own for child in children for own in family(child))]


def memory_mb(pid):
    """With each library's pages counted once, and as the sum of every process's resident size."""
    own, shared, summed = 0, {}, 0
    for each in family(pid):
        for offset, inode, size, anonymous in MAPPING.findall(
            Path(f"/proc/{each}/smaps").read_text()
        ):
            own, summed = own + int(anonymous), summed + int(size)
            shared[inode, offset] = max(shared.get((inode, offset), 0), int(size) - int(anonymous))
    return np.array([own + sum(shared.values()), summed]) * 1024 / 1e6


def peak_mb(day, work):
    done, sizes = threading.Event(), []

    def watch():
        while not done.wait(0.1):
            day.phone.state()
            # A process may end while it is being read.
            with suppress(OSError):
                sizes.append(memory_mb(day.wear.process.pid))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        work()
    finally:
        done.set()
        thread.join()
    return "{:.0f} MB (resident sizes added up: {:.0f} MB)".format(*np.max(sizes, axis=0))


def takeover_ms(day):
    first = len(day.hand.frames) - 1
    day.kill("bridge")
    count = len(day.hand.frames)
    day.until(lambda: len(day.hand.frames) > count + 50, "the hand to be driven")
    return 1000 * np.diff([at for at, _, _ in day.hand.frames[first:]]).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=3, help="how often to kill the bridge")
    kills = parser.parse_args().kills
    lsl.isolate()
    os.environ["GPIOZERO_PIN_FACTORY"] = "mock"
    with tempfile.TemporaryDirectory() as folder, (rig := Rig(Path(folder))).stack:
        day = Day(rig, "[button]\npin = 17\nbuzzer_pin = 27\n[usage]\nemg_s = 2.0")
        day.wear.says("the button is ready")
        print("in use:", peak_mb(day, lambda: (day.pick_up(), day.put_down())))
        print(f"processes: {len(family(day.wear.process.pid))}")
        day.wearer.arm.put_on(Electrodes(shift_cm=3))
        print("while it recalibrates:", peak_mb(day, day.recalibrate))
        print("the recalibration's outcome:", day.wear.status().calibration.phase)
        day.pick_up()
        gaps = ", ".join(f"{takeover_ms(day):.0f}" for _ in range(kills))
        print(f"between two targets when the bridge is killed: {gaps} ms (the hand allows 300)")


if __name__ == "__main__":
    main()
