"""Random mixes of mishaps against the real controller and bridge, on a virtual clock.

The EMG and the hand are simulated. tests/support/mishaps holds the simulation and its limits. Exits
1 if a limit is broken, or if the release 31acdc1, which let go of objects, breaks none.
"""

import argparse
import io
import logging
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.bench import Bench  # noqa: E402
from support.bridge import Bridge  # noqa: E402
from support.mishaps import holding, world  # noqa: E402
from support.mishaps.script import Script  # noqa: E402
from support.mishaps.wearers import LAWS, WEARERS, model_of  # noqa: E402

RELEASE = "31acdc1"
HANDS = {"holding": (holding, holding.HoldingScript), "free": (world, Script)}
logging.disable()


def released_modules(*names):
    """These modules of its runtime, from this repository's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "protocol", "runtime"], cwd=ROOT)
    ours = "msafe_runtime", "msafe_protocol"
    today = {name: sys.modules.pop(name) for name in [*sys.modules] if name.startswith(ours)}
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            path = Path(folder, member.name.partition("/")[2])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
        sys.path.insert(0, folder)
        modules = [import_module(f"msafe_runtime.{name}") for name in names]
        sys.path.remove(folder)
    sys.modules.update(today)
    return modules


def against_the_release(sequences):
    """Whether its daemon and bridge broke a limit. It had no lock and no velocity control."""
    controller, *modules = released_modules(
        "safety.controller", "bridges.ability", "bridges.following", "ports", "bridges.rules"
    )

    class ReleasedBridge(Bridge):
        MODULES = modules

    class ReleasedWorld(holding.HoldingWorld):
        def __init__(self, script, bridge):
            super().__init__(script, bridge, controller.Controller)

        def _feed_back(self, position):
            self.controller.feed_back(position, world.EPOCH + self._now)

    mishaps = tuple(name for name in holding.ALL if name != "lock")
    found = [
        holding.broken(holding.play(seed, LAWS[seed % 2], mishaps, ReleasedWorld, ReleasedBridge))
        for seed in range(sequences)
    ]
    figures = dict(Counter(figure for each in found for figure in each))
    print(f"release {RELEASE}: {sum(map(bool, found))} of {sequences} broke a limit: {figures}")
    return any(found)


def play(hand, laws, seed):
    return HANDS[hand][0].play(seed, law=laws[seed % len(laws)])


def run(pool, hand, laws, seeds):
    """Whether every sequence kept the limits."""
    simulation, script = HANDS[hand]
    worst, failures = dict.fromkeys(simulation.LIMITS, 0.0), 0
    results = pool.map(partial(play, hand, laws), seeds, chunksize=10)
    for count, (seed, figures) in enumerate(zip(seeds, results, strict=True), 1):
        worst = {figure: max(value, figures[figure]) for figure, value in worst.items()}
        if found := simulation.broken(figures):
            failures += 1
            print(f"seed {seed}: {found}\n  {script(seed, law=laws[seed % len(laws)])}", flush=True)
        if count % 250 == 0 or count == len(seeds):
            values = ", ".join(f"{figure} {value:.3f}" for figure, value in worst.items())
            print(f"{hand}: {failures} of {count} broke a limit. Worst: {values}", flush=True)
    return not failures


def resident_mb():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1e3


def soak(hours):
    """One controller, with a gap and a dead electrode every minute, and reloads. Linux only."""
    wearer, random = WEARERS[-1], np.random.default_rng(0)
    bench = Bench(model_of(wearer), stream={"on_bad_sensor": "continue"})
    sizes, active = [], 0
    for minute in range(round(60 * hours)):
        emg = wearer.emg(wearer.efforts(60, random), random)
        emg[1000:1200, 0] = np.nan
        active += sum(output.state == "active" for output in bench.play(emg, chunk_s=0.05))
        bench.wait(0.3)
        bench.log.clear()
        if minute % 10 == 0:
            bench.controller.load(bench.controller.model, bench.controller.settings)
        sizes.append(resident_mb())
    print(
        f"{hours:g} hours of signal ({active / len(sizes) / 60:.0f}% active): "
        f"{sizes[len(sizes) // 20]:.1f} MB after a twentieth of them, {sizes[-1]:.1f} MB at the end"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--sequences", type=int, default=10_000, help="for each hand")
    add("--first", type=int, default=100_000, help="the first seed")
    add("--hand", choices=HANDS, action="append", help="(default: both)")
    add("--law", choices=LAWS, action="append", help="(default: each in turn)")
    add("--release", type=int, default=100, help="how many sequences the release gets")
    add("--hours", type=float, default=24, help="of signal for the memory test")
    add("--processes", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.sequences)
    with ProcessPoolExecutor(arguments.processes) as pool:
        kept = [run(pool, hand, arguments.law or LAWS, seeds) for hand in arguments.hand or HANDS]
    caught = not arguments.release or against_the_release(arguments.release)
    if arguments.hours:
        soak(arguments.hours)
    sys.exit(not (all(kept) and caught))


if __name__ == "__main__":
    main()
