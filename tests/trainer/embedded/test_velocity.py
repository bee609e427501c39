"""Velocity control in C gives Python's commands and grasps, on simulated EMG."""

import subprocess

import numpy as np
import pytest

from msafe_trainer.embedded.reference import commands_for
from msafe_trainer.simulation import simulate_contractions
from support import artefacts
from support.embedded import SANITIZED, STRICT, build_host, call, export, run_host
from support.models import small_model
from support.worn import trained


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """The model, its program, and a contraction for each movement and grasp."""
    model = trained()
    model = model.model_copy(update={"spare": (True, True, *[False] * (len(model.sensors) - 2))})
    recording = simulate_contractions(efforts=(0.8,), grasps=model.grasps, seed=1)
    columns = [recording.channels.index(label) for label in model.labels]
    samples = np.vstack([trial.emg[:, columns] for trial in recording.trials])
    program = build_host(export(model, tmp_path_factory.mktemp("velocity")), *SANITIZED)
    return model, program, samples.astype(np.float32).astype(float)


def agreed(model, program, samples, measured=None, without=None):
    ours = run_host(program, samples, measured, without)
    theirs = commands_for(model, 1000.0, samples, measured, "continue" if without else "stop")
    for field in ("status", "health", "grasp", "artefact", "unfamiliar"):
        assert getattr(ours, field) == getattr(theirs, field), field
    np.testing.assert_allclose(ours.position, theirs.position, rtol=0, atol=1e-4)
    np.testing.assert_allclose(ours.velocity, theirs.velocity, rtol=0, atol=2e-3)
    return ours


def test_every_movement_and_grasp_and_the_grasp_outlives_a_fault(board):
    model, program, samples = board
    # The hand reports that it is open, so that each grasp can be chosen.
    measured = np.tile([0.1, 0.5], (len(samples), 1))
    ours = agreed(model, program, samples, measured)
    assert (ours.velocity.max(0) > 0.1).all()
    assert (ours.velocity.min(0) < -0.1).all()
    assert {*ours.grasp} == {*model.grasps}

    step = ours.grasp.index("key") + 100
    broken = samples[: 10 * step + 2000].copy()
    broken[10 * step] = np.nan
    ours = agreed(model, program, broken, measured[: len(broken)])
    assert (ours.status[step], ours.grasp[step + 40]) == ("bad_signal", "key")


def test_a_lost_electrode(board):
    model, program, samples = board
    samples = samples[:9000].copy()
    samples[:, 1] = np.nan
    assert {*run_host(program, samples[:2000]).status} == {"bad_signal"}
    ours = agreed(model, program, samples, without=model.labels[1])
    assert np.ptp(ours.position, axis=0).max() > 0.1
    for label in (model.labels[2], "no such label"):
        done = subprocess.run(
            [program, "--without", label], input="", capture_output=True, text=True
        )
        assert (done.returncode, "cannot do without it" in done.stderr) == (2, True)


def test_unfamiliar_emg(board):
    model, program, samples = board
    gains = np.resize([2.5, 0.15], samples.shape[1])
    ours = agreed(model, program, (gains * samples[:8000]).astype(np.float32).astype(float))
    assert np.mean(ours.unfamiliar) > 0.15


def test_artefacts(board):
    model, program, samples = board
    seen, random = set(), np.random.default_rng(0)
    for kind in (artefacts.stimulator, artefacts.phone, artefacts.cough):
        spoilt = samples[:7000]
        for at_s in (0.5, 4.0):
            spoilt = kind(spoilt, model, random, at_s)[0]
        seen |= {*agreed(model, program, spoilt.astype(np.float32).astype(float)).artefact}
    assert seen == {"none", "pulses", "buzz", "cocontraction"}


def test_a_grasp_can_be_restored_and_the_self_test_checks_the_law(board, tmp_path):
    export(small_model(), tmp_path)
    export(trained(), tmp_path)
    assert not (tmp_path / "msafe_pattern.h").exists()
    (tmp_path / "restore.cpp").write_text(
        '#include "msafe.h"\nint main() { msafe_state s; msafe_init(&s, NULL);\n'
        "return !msafe_set_grasp(&s, 1) || msafe_set_grasp(&s, 2) || msafe_read(&s).grasp != 1; }"
    )
    call("cc", *STRICT, "-c", "msafe.c", cwd=tmp_path)
    call("sh", "-c", "c++ restore.cpp msafe.o && ./a.out", cwd=tmp_path)

    path = tmp_path / "msafe_steering.h"
    path.write_text(path.read_text().replace("FULL_SPEED *", "1.02f * FULL_SPEED *"))
    call("cc", *STRICT, *tmp_path.glob("selftest/*.c"), "msafe.c", "-lm", cwd=tmp_path)
    assert subprocess.run([tmp_path / "a.out"], capture_output=True).returncode == 1
