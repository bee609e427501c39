"""The C stops when Python's controller stops, and for the same reason, under the sanitizers."""

from pathlib import Path

import numpy as np
import pytest

from msafe_trainer import load_model
from msafe_trainer.embedded.reference import commands_for
from support import artefacts
from support.embedded import SANITIZED, build_host, export, run_host
from support.mishaps.wearers import noisy_grip
from support.models import bursts, small_model

VECTORS = Path(__file__).parents[3] / "protocol/vectors"
WILD = [np.nan, np.inf, -np.inf, 1e308, 3e38, -3e38, 9e29, -9e29, 1e19, 1e6, 1e-45, 0]


def wave(x, rate_hz, hz):
    return np.sin(2 * np.pi * hz * np.arange(len(x)) / rate_hz)


def share(x):
    return np.arange(len(x)) / len(x)


# What becomes of a second of one channel, whose amplitude is about 1.
MISHAPS = {
    "nan": lambda x, rate: x * np.nan,
    "infinite": lambda x, rate: x + np.inf,
    "zero": lambda x, rate: 0 * x,
    "frozen": lambda x, rate: 0 * x + 0.75,
    "railed": lambda x, rate: 0 * x + 8,
    "noisy rail": lambda x, rate: 8 + x / 64,
    "clipped": lambda x, rate: np.clip(200 * x, -6, 6),
    "loud": lambda x, rate: 12 * x,
    "surge": lambda x, rate: 1000 * x,
    "weak": lambda x, rate: x / 4096,
    "hum": lambda x, rate: x / 8 + 6 * wave(x, rate, 50),
    "other hum": lambda x, rate: x / 8 + 6 * wave(x, rate, 60),
    "slight hum": lambda x, rate: x / 32 + 0.4 * wave(x, rate, 50) * (share(x) > 0.6),
    "offset": lambda x, rate: x + 4,
    "filled packet": lambda x, rate: np.where(share(x) < 0.02, 9, x),
    "spike": lambda x, rate: np.where(share(x) == 0, 40, x),
    "spike at rest": lambda x, rate: np.where(share(x) == 0.8, 8, x / 32),
}


@pytest.fixture(scope="module", params=[("raw", 1000.0), ("raw", 200.0), ("envelope", 100.0)])
def board(request, tmp_path_factory):
    """A model, its program, and a maker of healthy samples, in a converter's steps."""
    kind, rate_hz = request.param
    model = small_model(rate_hz, kind)

    def healthy(seconds, seed):
        return np.round(512 * bursts(seconds, rate_hz, kind, seed)[:, [1, 2, 4, 5]]) / 512

    return model, build_host(export(model, tmp_path_factory.mktemp(kind)), *SANITIZED), healthy


def agreed(model, program, samples, measured=None):
    ours = run_host(program, samples, measured)
    theirs = commands_for(model, model.conditioning.rate_hz, samples, measured)
    assert ours.status == theirs.status
    assert ours.health == theirs.health
    assert ours.artefact == theirs.artefact
    np.testing.assert_allclose(ours.position, theirs.position, rtol=0, atol=1e-4)
    assert not ours.velocity[np.not_equal(ours.status, "active")].any()
    return ours


def test_every_mishap_has_pythons_verdict_at_pythons_step(board):
    model, program, healthy = board
    rate_hz, verdicts = model.conditioning.rate_hz, set()
    for seed, (name, spoil) in enumerate(MISHAPS.items()):
        samples = healthy(4, seed)
        second = slice(start := round((0.9 + 0.013 * seed) * rate_hz), start + round(rate_hz))
        for channel in (0, 3):
            spoilt = samples.copy()
            spoilt[second, channel] = spoil(samples[second, channel], rate_hz)
            ours = agreed(model, program, spoilt.astype(np.float32).astype(float))
            assert ours.status[-1] == "active", name
            verdicts |= {health[channel] for health in ours.health}
    assert verdicts == {"unknown", "ok", "flat", "railed", "too_strong", "too_weak", "not_finite"}


def test_artefacts_have_pythons_verdict_at_pythons_step(board):
    model, program, healthy = board
    seen, random = set(), np.random.default_rng(0)
    for kind in (artefacts.stimulator, artefacts.phone, artefacts.cough):
        # At rest, and while two of the muscles hold a contraction.
        for gains in ([0.1] * 4, [1, 1, 0.1, 0.1]):
            steady = healthy(1, 0)[: round(0.1 * model.conditioning.rate_hz)]
            samples = gains * random.permutation(np.tile(steady, (30, 1))) * 4
            spoilt = kind(samples, model, random, 1.2)[0]
            seen |= {*agreed(model, program, spoilt.astype(np.float32).astype(float)).artefact}
    assert "cocontraction" in seen
    assert bool(seen & {"pulses", "buzz"}) == (model.conditioning.kind == "raw")


def test_a_pose_is_kept_beneath_a_rise_as_in_python(tmp_path):
    program = build_host(export(noisy_grip(False)[0], tmp_path), *SANITIZED)
    for after_a_fault in (False, True):
        model, emg = noisy_grip(after_a_fault)
        position = agreed(model, program, emg).position[:, 0]
        assert position[200:400].min() > 0.7
        assert position[-1] < 0.55


@pytest.mark.parametrize("gain", [0.5, 1, 2])
def test_no_false_alarm(board, gain):
    model, program, healthy = board
    assert set(agreed(model, program, gain * healthy(20, 7)).status) == {"warming_up", "active"}


def test_feedback_is_followed_and_its_loss_stops_the_hand(board):
    model, program, healthy = board
    samples, rate_hz = healthy(5, 3), model.conditioning.rate_hz
    time = np.arange(len(samples))[:, None] / rate_hz
    measured = 0.5 + 0.6 * np.sin(time * [2, 3])
    measured[np.arange(len(samples)) % 3 > 0] = np.nan
    measured[(time < 0.2) | ((time > 1.5) & (time < 2) & [False, True])] = np.nan
    measured[(time > 3) & (time < 3.5) & [True, False]] = 90
    status = np.array(agreed(model, program, samples, measured).status)
    expected = ["no_feedback", "active", "no_feedback", "active", "no_feedback", "active"]
    assert status[[10, 170, 190, 290, 340, 490]].tolist() == expected


def assert_survives(model, program, healthy):
    random, rate_hz = np.random.default_rng(0), round(model.conditioning.rate_hz)
    parts = []
    for value in WILD:
        for chance in (0.01, 1):
            part = healthy[:rate_hz].copy()
            hit = random.random(part.shape) < chance
            part[hit] = value * random.choice([-1, 1], hit.sum())
            parts.append(part)
    samples = np.vstack([*parts, *[healthy] * 4])
    measured = random.choice([*WILD, *[0.5] * 20], (len(samples), len(model.joints)))
    for ours in (run_host(program, samples), run_host(program, samples, measured)):
        assert (np.abs(ours.velocity) <= [joint.max_speed + 1e-6 for joint in model.joints]).all()
        assert (np.abs(ours.position - 0.5) <= 0.5).all()
        assert not ours.velocity[np.not_equal(ours.status, "active")].any()
        assert not ours.velocity[100:600].any()
        assert ours.status[-1] == "active"


def test_wild_numbers_stop_the_hand_and_leave_no_trace(board):
    model, program, healthy = board
    assert_survives(model, program, healthy(4, 0))


def test_wild_numbers_and_the_pattern_stage(tmp_path):
    model = load_model(VECTORS / "model-v2.msafe")
    healthy = np.loadtxt(VECTORS / "samples-v1.csv", delimiter=",", skiprows=1)
    assert_survives(model, build_host(export(model, tmp_path), *SANITIZED), healthy)
