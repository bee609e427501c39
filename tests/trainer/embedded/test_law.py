"""The C gives the commands that Python gives."""

from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.position import Kernel, PositionModel
from msafe_runtime.law.bases import multiscale_spec, spline_spec
from msafe_trainer import load, load_model
from msafe_trainer.embedded.reference import commands_for
from support.embedded import SANITIZED, build_host, export, run_host
from support.models import bursts, small_model

ROOT = Path(__file__).parents[3]
SENSORS = [1, 2, 4, 5]


def assert_agrees(model, samples, folder, rate_hz=None, flags=()):
    """A tenth of the promised bound, on a signal that moves the hand."""
    ours = run_host(build_host(export(model, folder, rate_hz), *flags), samples)
    theirs = commands_for(model, rate_hz or model.conditioning.rate_hz, samples)
    assert ours.status == theirs.status
    assert "bad_signal" not in ours.status
    assert np.ptp(theirs.position, axis=0).max() > 0.1
    np.testing.assert_allclose(ours.position, theirs.position, rtol=0, atol=1e-4)
    np.testing.assert_allclose(ours.velocity, theirs.velocity, rtol=0, atol=2e-3)


@pytest.mark.parametrize("version", [1, 2])
def test_golden_vectors(version, tmp_path):
    vectors = ROOT / "protocol/vectors"
    model = load_model(vectors / f"model-v{version}.msafe")
    samples, steps = (
        np.loadtxt(vectors / name, delimiter=",", skiprows=1)
        for name in ("samples-v1.csv", f"steps-v{version}.csv")
    )
    ours = run_host(build_host(export(model, tmp_path), *SANITIZED), samples)
    np.testing.assert_allclose(ours.velocity, steps[:, 2::2], rtol=0, atol=1e-4)
    np.testing.assert_allclose(ours.position, steps[:, 3::2], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["default", "hold", "paper"])
def test_the_first_releases_models(name, tmp_path):
    model = load_model(ROOT / f"tests/released/v1/{name}.msafe")
    recording = load([ROOT / "tests/released/v1/recording.csv.gz"], model.labels, ["finger"])
    columns = [recording.channels.index(label) for label in model.labels]
    assert_agrees(model, recording.trials[0].emg[:, columns], tmp_path)


def test_a_trained_model_on_another_day(trained, fresh, tmp_path):
    columns = [fresh.channels.index(label) for label in trained.model.labels]
    samples = np.vstack([trial.emg[:, columns] for trial in fresh.trials])
    assert_agrees(trained.model, samples, tmp_path, flags=["-O2"])


def test_notches_hold_at_a_high_rate_under_hum_and_a_24_bit_offset(tmp_path):
    model, time = small_model(), np.arange(60_000)[:, None] / 10_000
    grown = {"low": -5000.0, "high": 5000.0, "quiet": 100.0, "strong": 8000.0, "peak": 1000.0}
    sensors = tuple(
        sensor.model_copy(
            update={"scale": 1000.0, "limits": sensor.limits.model_copy(update=grown)}
        )
        for sensor in model.sensors
    )
    hum = 500 * np.sin(2 * np.pi * 50 * time) + 500 * np.sin(2 * np.pi * 60 * time)
    samples = np.round(8_000_000 + hum + 2000 * bursts(6, 10_000)[:, SENSORS])
    assert_agrees(model.model_copy(update={"sensors": sensors}), samples, tmp_path, 10_000)


@pytest.mark.parametrize(
    ("kind", "rate_hz", "time_basis", "position_basis"),
    [
        ("raw", 464.0, spline_spec(7), multiscale_spec(0, degree=7)),
        ("envelope", 25.0, multiscale_spec(0, degree=0), spline_spec(4)),
        ("envelope", 500.0, multiscale_spec(3, degree=1), multiscale_spec(2)),
    ],
)
def test_other_bases_and_rates_and_a_joint_without_kernels(
    kind, rate_hz, time_basis, position_basis, tmp_path
):
    model, random = small_model(rate_hz, kind), np.random.default_rng(0)
    first, second = model.joints
    kernels = tuple(
        Kernel.from_dense(own.sensor, random.normal(0, 0.5, time_basis.size * position_basis.size))
        for own in first.kernels
    )
    changes = {
        "time_basis": time_basis,
        "position_basis": position_basis,
        "compression": 0.7,
        "joints": (
            first.model_copy(update={"kernels": kernels, "offset": ()}),
            second.model_copy(update={"kernels": (), "offset": (0.05,) * position_basis.size}),
        ),
    }
    samples = bursts(4, rate_hz, kind, seed=1)[:, SENSORS]
    assert_agrees(PositionModel(**dict(model) | changes), samples, tmp_path, flags=SANITIZED)


def test_a_model_with_no_kernel_at_all(tmp_path):
    model = small_model()
    joints = tuple(j.model_copy(update={"kernels": (), "rest": 0.9}) for j in model.joints)
    assert_agrees(model.model_copy(update={"joints": joints}), bursts(2)[:, SENSORS], tmp_path)


def test_slow_creep_is_not_lost_to_rounding(tmp_path):
    """Each step moves the joint by less than half of a float's last digit."""
    model = small_model(100.0, "envelope")
    joints = tuple(
        j.model_copy(update={"kernels": (), "offset": (1e-6,) * 10}) for j in model.joints
    )
    program = build_host(export(model.model_copy(update={"joints": joints}), tmp_path))
    position = run_host(program, bursts(100, 100, "envelope")[:, SENSORS]).position
    assert position[-1] - position[0] == pytest.approx([1e-4, 1e-4], rel=0.01)
