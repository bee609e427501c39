"""The exported C on every real case: its distance from Python, and its counts on a Cortex-M4F.

The counts come from qemu. They are not timings: no board has run it. It fails on a missed target.
"""

import argparse
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from real_cases import case_files, load_case
from tables import print_head, print_row

from msafe_trainer import load_model, save_model, train
from msafe_trainer.embedded.constants import constants_of
from msafe_trainer.embedded.reference import commands_for

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.embedded import build_host, count_on_cortex, export, run_host

DECODERS = {
    "velocity": {"control": "velocity"},
    "pattern": {"decoder": "pattern"},
    "linear": {"decoder": "linear"},
}
MOST_ERROR = 1e-3
MOST_FLASH, MOST_RAM, MOST_PER_S = 64_000, 8_000, 5e6
COUNTED_S = 20
# The targets' own size: this case has three joints at 1 kHz, and is made to keep six electrodes.
SIX_CASE, SIX = "effort-s01", {"require": [f"emg_{k}" for k in range(1, 7)], "max_sensors": 6}


def an_hour_of(model, samples):
    """The samples over and over, with new gains each time, so that no rounding repeats."""
    random, count = np.random.default_rng(0), round(3600 * model.conditioning.rate_hz)
    raw = model.conditioning.kind == "raw"
    origin = samples.mean(0) if raw else np.array([s.limits.low for s in model.sensors])
    gains = random.uniform(0.8, 1.2, (count // len(samples) + 1, 1, samples.shape[1]))
    return (origin + gains * (samples - origin)).reshape(-1, samples.shape[1])[:count]


def compare(model, program, samples):
    """The greatest error of position, the steps over the bound, and those of another status."""
    ours = run_host(program, samples)
    theirs = commands_for(model, model.conditioning.rate_hz, samples)
    errors = np.abs(ours.position - theirs.position).max(axis=1)
    differing = np.not_equal(ours.status, theirs.status).sum()
    return errors.max(), (errors > MOST_ERROR).sum(), differing


def measure(path, decoder, arguments, **options):
    name = path.parent.name + "-six" * bool(options)
    with tempfile.TemporaryDirectory() as scratch:
        stored = Path(arguments.models or scratch, f"{name}.{decoder}.msafe")
        if not stored.exists():
            save_model(train(load_case(path), **DECODERS[decoder], **options).model, stored)
        model, test = load_model(stored), load_case(path.with_name("test.csv"))
        columns = [test.channels.index(label) for label in model.labels]
        samples = np.vstack([trial.emg[:, columns] for trial in test.trials])
        folder = export(model, Path(scratch, "c"))
        program = build_host(folder, "-O2")
        gaps = [compare(model, program, samples)]
        if any(fnmatch(name, pattern) for pattern in arguments.hour):
            gaps.append(compare(model, program, an_hour_of(model, samples)))
        counted = samples[: round(COUNTED_S * model.conditioning.rate_hz)]
        return name, decoder, model, gaps, count_on_cortex(folder, counted)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="*", metavar="GLOB", help="the cases to run")
    parser.add_argument("--decoder", choices=DECODERS, help="only this one")
    parser.add_argument(
        "--hour", nargs="*", default=["*"], metavar="GLOB", help="the cases that also run an hour"
    )
    parser.add_argument("--models", type=Path, metavar="DIR", help="keep trained models for reuse")
    arguments = parser.parse_args()
    if arguments.models:
        arguments.models.mkdir(exist_ok=True)
    paths = case_files(arguments.only, "*")
    paths = [path for path in paths if path.parts[-3] in ("cases", "wear")]
    runs = [(path, SIX) for path in paths if path.parent.name == SIX_CASE]
    runs += [(path, {}) for path in paths]
    jobs = [
        delayed(measure)(path, decoder, arguments, **options)
        for decoder in ([arguments.decoder] if arguments.decoder else DECODERS)
        for path, options in runs
        # Velocity control is for held movements, which the measured cases do not have.
        if decoder != "velocity" or "wear" in path.parts
    ]
    print_head(
        *("case", "decoder", "electrodes", "joints", "rate", "error, test file", "error, hour"),
        *("steps over 10⁻³", "steps of another status", "flash", "RAM", "instructions a second"),
        "longest step",
    )
    missed = []
    for name, decoder, model, gaps, counts in Parallel(-1, return_as="generator")(jobs):
        errors, over, differing = zip(*gaps, strict=True)
        rate_hz, sensors, joints = model.conditioning.rate_hz, len(model.sensors), len(model.joints)
        per_s = counts.mean * constants_of(model).step_rate_hz
        print_row(
            *(name, decoder, str(sensors), str(joints), f"{rate_hz:.0f} Hz"),
            *(f"{error:.1e}" for error in errors),
            *[""] * (2 - len(errors)),
            *(str(sum(over)), str(sum(differing))),
            *(f"{counts.flash / 1000:.1f} kB", f"{counts.ram / 1000:.1f} kB"),
            *(f"{per_s / 1e6:.2f} M", str(counts.worst)),
        )
        fits = counts.flash <= MOST_FLASH and counts.ram <= MOST_RAM and per_s < MOST_PER_S
        has_target = sensors <= 6 and joints <= 3 and round(rate_hz) <= 1000
        if sum(over) or (has_target and not fits):
            missed.append(f"{name} ({decoder})")
    print(
        f"\nTargets: every error within {MOST_ERROR}; and up to six electrodes and three joints at "
        f"1 kHz, {MOST_FLASH} bytes of flash, {MOST_RAM} of RAM and {MOST_PER_S:.0f} instructions."
    )
    print(f"Missed on: {', '.join(missed) or 'none'}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
