"""What goes onto a board: the self-test, the counts on an emulated Cortex-M4F, and the sketch."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from msafe_trainer import load_model
from msafe_trainer.embedded.constants import constants_of
from msafe_trainer.embedded.footprint import footprint_of
from msafe_trainer.embedded.library import SKETCH, WIRING
from msafe_trainer.embedded.reference import commands_for
from msafe_trainer.embedded.selftest import vectors_for
from support.embedded import (
    ARM_PACKAGES,
    ARM_PROGRAMS,
    CORTEX,
    STRICT,
    call,
    count_on_cortex,
    export,
)
from support.models import bursts, small_model
from support.tools import require

API = "init", "push", "read", "lose", "set_grasp"
HERE = Path(__file__).parent
VECTORS = HERE.parents[2] / "protocol/vectors"


@pytest.fixture(params=["trained", "version 1", "envelope"])
def case(request, trained, fresh):
    """A model, and healthy samples for it."""
    if request.param == "trained":
        columns = [fresh.channels.index(label) for label in trained.model.labels]
        return trained.model, fresh.trials[0].emg[:3000, columns]
    if request.param == "envelope":
        return small_model(100.0, "envelope"), bursts(3, 100, "envelope")[:, [1, 2, 4, 5]]
    samples = np.loadtxt(VECTORS / "samples-v1.csv", delimiter=",", skiprows=1)
    return load_model(VECTORS / "model-v1.msafe"), samples


def test_on_a_cortex_m4f(case, tmp_path):
    require(ARM_PACKAGES, *ARM_PROGRAMS)
    model, samples = case
    export(model, tmp_path)
    assert call("sh", tmp_path / "selftest/cortex_m4/run.sh") == "self-test passed\n"

    counts, printed = count_on_cortex(tmp_path, samples), footprint_of(constants_of(model))
    assert printed.state_bytes == counts.state
    assert counts.flash <= printed.flash_bytes < counts.flash + 8000
    assert counts.ram <= printed.ram_bytes < counts.ram + 600
    assert printed.multiply_adds < counts.mean <= counts.worst

    # Double precision would show as calls of __aeabi_d…, and a global as a symbol of data.
    call("arm-none-eabi-gcc", *CORTEX, *STRICT, "-c", "msafe.c", cwd=tmp_path)
    symbols = re.findall(r" (\w) (\S+)\n", call("arm-none-eabi-nm", tmp_path / "msafe.o"))
    assert {kind for kind, _ in symbols} <= set("TUtr")
    assert {n for kind, n in symbols if kind == "T"} == {f"msafe_{name}" for name in API}
    needed = {name for kind, name in symbols if kind == "U"}
    assert needed <= {"logf", "expf", "powf", "sqrtf", "memset", "memcpy", "memmove"}


def test_the_self_test_moves_every_joint_and_passes_through_a_fault(case):
    vectors = vectors_for(constants_of(case[0]))
    (status,) = (part["STATUS"] for part in vectors.tables.values() if "STATUS" in part)
    assert vectors.travel > 0.05
    assert re.fullmatch("0+1+2+0+1+", "".join(map(str, status)))


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("msafe_constants.h", "COMPRESSION 0.5f", "COMPRESSION 0.51f"),
        ("msafe_pattern.h", "logf(*amplitude)", "1.01f * logf(*amplitude)"),
        ("msafe_joint.h", "joint->trail[i] = 0.0f", "joint->trail[i] = 1e-6f"),
    ],
)
def test_the_self_test_fails_on_a_wrong_build(name, right, wrong, tmp_path):
    path = export(load_model(VECTORS / "model-v2.msafe"), tmp_path) / name
    path.write_text(path.read_text().replace(right, wrong))
    call("cc", *STRICT, *tmp_path.glob("selftest/*.c"), "msafe.c", "-lm", cwd=tmp_path)
    done = subprocess.run([tmp_path / "a.out"], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:16]) == (1, "self-test FAILED")


@pytest.mark.parametrize(
    ("board", "pins"), [("CONFIG_IDF_TARGET_ESP32", "36,39,32,33"), ("ANY_OTHER", "A0,A1,A2,A3")]
)
def test_the_wiring_names_pins_that_the_board_has(board, pins, tmp_path):
    wiring = export(small_model(), tmp_path) / WIRING
    text = call("cpp", "-P", f"-D{board}", "-include", tmp_path / "msafe_model.h", wiring)
    assert f"EMG_PINS[4]={{{pins},}}" in "".join(text.split())


def test_the_sketch_drives_servos_and_stops_when_it_falls_behind(tmp_path):
    model = small_model(464.0)
    sketch, wiring = export(model, tmp_path) / SKETCH, tmp_path / WIRING
    units = "UNITS_PER_COUNT = 1.0f, ZERO_COUNT = 0.0f"
    edited = wiring.read_text().replace(units, "UNITS_PER_COUNT = 1 / 256.0f, ZERO_COUNT = 2048")
    wiring.write_text(edited)
    call("cc", *STRICT, "-c", *sketch.rglob("*.c"), cwd=tmp_path)
    flags = "-std=gnu++11", "-Wall", "-Wextra", "-Werror", f"-I{HERE / 'arduino'}", f"-I{sketch}"
    call("c++", *flags, HERE / "arduino/board.cpp", *tmp_path.glob("*.o"), cwd=tmp_path)

    counts = np.round(2048 + 256 * bursts(25, 464.0)[:, [1, 2, 4, 5]]).astype(int)
    stall = 2000
    log = call(tmp_path / "a.out", 5 * stall, input=" ".join(map(str, counts.ravel())))
    pulses = np.array(re.findall(r"servo (\d) (\d+) at (\d+)", log), int).reshape(-1, 2, 3)[1:]
    assert (pulses[..., 0] == [2, 3]).all()
    expected = commands_for(model, 464.0, (counts - 2048) / 256).position[:stall]
    assert np.abs(pulses[:stall, :, 1] - (1000 + 1000 * expected)).max() < 0.6
    assert pulses[stall - 1, 0, 2] == pytest.approx(1e6 * 5 * stall / 464, abs=100)
    assert not np.ptp(pulses[stall - 1 : stall + 50, :, 1], axis=0).any()
    said = [line for line in log.splitlines() if not line.startswith("servo")]
    assert said == ["active", "stopped: the board fell behind the sample rate", "active"]
