"""Write a model as a self-contained C99 library, for a microcontroller."""

import argparse
import json
import shlex
from dataclasses import asdict
from pathlib import Path

from msafe_protocol.modelfile import load_model
from msafe_runtime.safety.link import unfitness
from msafe_runtime.text import printable
from msafe_trainer.commands.outputs import warn
from msafe_trainer.embedded.constants import Constants, constants_of
from msafe_trainer.embedded.footprint import Footprint, footprint_of
from msafe_trainer.embedded.library import SKETCH, WIRING, library_files, write_library
from msafe_trainer.embedded.selftest import vectors_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument(
        "--c", required=True, type=Path, dest="folder", metavar="DIR", help="the folder to write"
    )
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help="the board's sample rate, if not the model's"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(arguments: argparse.Namespace) -> int:
    model, folder = load_model(arguments.model), arguments.folder
    constants = constants_of(model, arguments.rate)
    vectors, footprint = vectors_for(constants), footprint_of(constants)
    warnings = [f"NOT FIT TO WEAR. {reason}" for reason in unfitness(model)]
    if not vectors.travel:
        warnings.append("The self-test leaves a joint still, so it says little about that joint.")
    if write_library(library_files(constants, vectors), folder):
        warnings.append(f"{folder / WIRING} was edited, and is kept as it is.")
    warn(warnings)
    facts = {
        "sensors": model.labels,
        "joints": [joint.name for joint in model.joints],
        "control": model.control,
        "grasps": model.grasps,
        "rate_hz": constants.rate_hz,
        "step_rate_hz": constants.step_rate_hz,
        **asdict(footprint),
        "warnings": warnings,
    }
    print(json.dumps(facts) if arguments.json else _summary(constants, footprint, folder))
    return 0


def _summary(constants: Constants, cost: Footprint, folder: Path) -> str:
    model, place = constants.model, shlex.quote(str(folder))
    joints = ", ".join(joint.name for joint in model.joints)
    lines = [
        f"Wrote the C library to {folder}.",
        f"  in          {', '.join(model.labels)}: {model.conditioning.kind} EMG at "
        f"{constants.rate_hz:g} Hz, in the training recording's units",
        f"  out         {joints}: velocity and position, {constants.step_rate_hz:.4g} a second",
        *([f"  grasps      {', '.join(model.grasps)}"] if model.grasps else []),
        f"  flash       about {cost.flash_bytes / 1000:.1f} kB on a Cortex-M4F, of which "
        f"{cost.constant_bytes / 1000:.1f} kB are constants",
        f"  RAM         about {cost.ram_bytes / 1000:.1f} kB: {cost.state_bytes} bytes of state, "
        "and the stack",
        f"  arithmetic  about {cost.multiply_adds} multiply-adds and {cost.libm_calls} libm calls "
        "per step",
        f"Try it:       cc -std=c99 -O2 {place}/*.c -lm -o controller",
        f"On a board:   run {folder / 'selftest'} first. {folder / SKETCH} is a sketch that does.",
    ]
    return "\n".join(map(printable, lines))
