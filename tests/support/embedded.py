"""Build and run an exported library, on this machine and on an emulated Cortex-M4F."""

import subprocess
import tempfile
from typing import NamedTuple

import numpy as np

from msafe_trainer.embedded.constants import constants_of
from msafe_trainer.embedded.library import library_files, write_library
from msafe_trainer.embedded.literals import definitions
from msafe_trainer.embedded.reference import Commands
from msafe_trainer.embedded.selftest import vectors_for

ARM_PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
ARM_PROGRAMS = "arm-none-eabi-gcc", "qemu-system-arm"
CORTEX = "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2"
STRICT = "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Werror"
SANITIZED = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def export(model, folder, rate_hz=None):
    constants = constants_of(model, rate_hz)
    write_library(library_files(constants, vectors_for(constants)), folder)
    return folder


def build_host(folder, *flags):
    call("cc", *STRICT, *flags, *folder.glob("*.c"), "-lm", "-o", folder / "controller")
    return folder / "controller"


def run_host(program, samples, measured=None, without=None):
    """The host program's commands, in the shape of Python's."""
    table = samples if measured is None else np.hstack([samples, measured])
    flags = ["--status", "--signal"] + ["--feedback"] * (measured is not None)
    flags += ["--without", without] if without else []
    line = ",".join(["%.9g"] * table.shape[1]) + "\n"
    with tempfile.TemporaryFile("w+") as file:
        for part in np.array_split(table, len(table) // 10_000 + 1):
            file.write(line * len(part) % tuple(part.ravel().tolist()))
        file.seek(0)
        rows = np.array([row.split(",") for row in call(program, *flags, stdin=file).splitlines()])
    status = rows.shape[1] - 3 - samples.shape[1]
    motion = rows[:, : status // 2 * 2].astype(float)
    return Commands(
        *(motion[:, 0::2], motion[:, 1::2]),
        *(rows[:, status].tolist(), rows[:, status + 1 : -2].tolist()),
        rows[:, status - 1].tolist() if status % 2 else [None] * len(rows),
        *(rows[:, -2].tolist(), (rows[:, -1] == "unfamiliar").tolist()),
    )


class Counts(NamedTuple):
    """Bytes, and instructions per control step: the mean while active, and the most."""

    flash: int
    ram: int
    state: int
    mean: int
    worst: int


def count_on_cortex(folder, samples):
    """Flash is the library linked alone, with all that it takes from libm and libc."""
    image, script = folder / "library.elf", folder / "selftest/cortex_m4/run.sh"
    alone = "--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections,--entry=msafe_push"
    call("arm-none-eabi-gcc", *CORTEX, *alone, folder / "msafe.c", "-lm", "-o", image)
    code, data, zeroed = map(int, call("arm-none-eabi-size", image).splitlines()[1].split()[:3])
    (folder / "samples.h").write_text(definitions({"Samples.": {"SAMPLES": samples}}))
    counter = __file__.replace("embedded.py", "count_instructions.c")
    mean, worst, state, stack = map(int, call("sh", script, f"-I{folder}", counter).split())
    return Counts(code + data, data + zeroed + state + stack, state, mean, worst)
