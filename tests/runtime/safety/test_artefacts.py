"""Artefacts on all electrodes at once, under both laws. The EMG and the artefacts are simulated."""

from functools import cache

import numpy as np
import pytest

from msafe_runtime.safety import faults
from msafe_runtime.safety.cocontraction import CoContraction
from msafe_trainer.simulation import simulate_contractions
from support import artefacts
from support.bench import Bench, states, trace
from support.mishaps.wearers import Wearer, model_of, noisy_grip
from support.worn import trained

AT_S = 1.5


@cache
def trained_arm():
    """The velocity model, and 4 s each of rest and of a gentle contraction that closes the grip."""
    model = trained()
    recording = simulate_contractions(efforts=(0.35,), grasps=model.grasps, seed=1)
    emg = np.vstack([trial.emg for trial in recording.trials])
    emg = emg[:, [recording.channels.index(label) for label in model.labels]]
    grip = np.concatenate([trial.position[:, 0] for trial in recording.trials])
    closing = np.flatnonzero(grip > grip.max() - 0.01)[:1000]
    return model, np.tile(emg[:500], (8, 1)), np.tile(emg[closing], (4, 1))


def arm(wearer, effort):
    if wearer == "velocity":
        model, rest, closing = trained_arm()
        return model, closing if effort else rest
    return model_of(wearer), wearer.emg(
        np.full(4 * wearer.rate_hz, effort), np.random.default_rng(0)
    )


def play(model, emg):
    """The commands from AT_S on, and the conditions and warnings meanwhile."""
    bench, first = Bench(model), round(AT_S * model.conditioning.rate_hz)
    samples = np.zeros((len(emg), len(model.channels)))
    samples[:, [model.channels.index(label) for label in model.labels]] = emg
    outputs, said = bench.play(samples[:first])[-1:], set()
    for part in np.array_split(samples[first:], 25):
        outputs += bench.play(part)
        said |= {bench.controller.condition, *bench.controller.snapshot(bench.now).warnings}
    return outputs, said


def moved(outputs):
    return max(np.ptp(trace(outputs, "position", joint)) for joint in outputs[0].position)


@pytest.mark.parametrize("kind", [artefacts.stimulator, artefacts.phone])
@pytest.mark.parametrize("wearer", [Wearer("raw", 2000, pattern=True), "velocity"], ids=str)
def test_interference_leaves_a_relaxed_hand_still_is_named_and_passes(wearer, kind):
    model, emg = arm(wearer, 0)
    named = 0
    for seed in range(4):
        spoilt, end_s = kind(emg, model, np.random.default_rng(seed), AT_S)
        outputs, said = play(model, spoilt)
        assert moved(outputs) < 0.05, seed
        assert outputs[-1].state == "active" or end_s > 2.8
        named += bool(said & {*faults.INTERFERENCE.values()})
    assert named >= 3


@pytest.mark.parametrize("rate_hz", [200, 464, 1000])
def test_pulses_stop_the_hand_for_as_long_as_they_last(rate_hz):
    model, emg = arm(Wearer("raw", rate_hz), 0)
    time = np.arange(len(emg)) / rate_hz - AT_S
    on_time = np.arange(len(emg)) % round(0.04 * rate_hz) == 0
    emg += np.outer((time >= 0) & (time < 1.2) & on_time, [900, -500, 300])
    outputs, said = play(model, emg)
    assert states(outputs) == ["active", "bad_signal", "warming_up", "active"]
    assert said & {*faults.INTERFERENCE.values()}
    assert moved(outputs) < 0.03


@pytest.mark.parametrize("wearer", [Wearer("envelope", 100, True), Wearer("raw", 1000)], ids=str)
def test_a_cough_does_not_open_a_steady_grip_and_is_told_of(wearer):
    model, emg = arm(wearer, 0.6)
    for seed in range(3):
        outputs, said = play(
            model, artefacts.cough(emg, model, np.random.default_rng(seed), AT_S)[0]
        )
        position = trace(outputs, "position", "grip")
        assert position[0] > 0.6
        assert position[0] - position.min() < 0.05
        assert said == {faults.ACTIVE, faults.COCONTRACTION}
        assert any(output.doubt for output in outputs)


def test_a_rise_that_looks_like_more_effort_turns_no_joint_back_toward_rest():
    model = model_of(Wearer("envelope", 100, pattern=True))
    check, held = CoContraction(model, 100), np.array([0.6, 0.5, 0.4])
    held *= [sensor.scale for sensor in model.sensors]
    for _ in range(100):
        check.restrain(held.tolist(), [0.5], [0.0], None)
    allowed = [check.restrain((1.3 * held).tolist(), [0.9], [v], None) for v in [-1, 1] * 40]
    assert allowed[4:8] == [[0], [1]] * 2
    assert allowed[-2:] == [[-1], [1]]


@pytest.mark.parametrize(("asked", "warned"), [(0.0, False), (-1.0, True)])
def test_a_brief_rise_brings_a_warning_only_if_it_held_a_joint_back(asked, warned):
    model = model_of(Wearer("envelope", 100, pattern=True))
    check, scales = CoContraction(model, 100), np.array([own.scale for own in model.sensors])
    held = False
    for rise, velocity in [(0, 0.0)] * 100 + [(0.4, asked)] * 30 + [(0, 0.0)] * 60:
        levels = np.array([0.6, 0.1, 0.05]) + rise
        check.restrain((levels * scales).tolist(), [0.9], [velocity], None)
        held |= check.holding
    assert held
    assert bool(check.noticed) == warned


def test_a_buzz_is_found_under_a_strong_contraction():
    model, emg = arm(Wearer("raw", 2000, pattern=True), 0.9)
    time = np.arange(len(emg)) / 2000 - AT_S
    emg += 400 * ((time >= 0) & (time < 1.4) & (time * 216.7 % 1 < 0.125))[:, None]
    outputs, said = play(model, emg)
    position = trace(outputs, "position", "grip")
    assert said & {*faults.INTERFERENCE.values()}
    assert position[0] - position[:200].min() < 0.05


def test_under_velocity_control_a_cough_reverses_nothing_and_starts_nothing():
    model, emg = arm("velocity", 1)
    outputs, _ = play(model, artefacts.cough(emg, model, np.random.default_rng(1), AT_S)[0])
    assert trace(outputs, "velocity", "grip").min() >= 0
    assert np.ptp(trace(outputs, "position", "wrist")) < 0.01


@pytest.mark.parametrize(("law", "position"), [("return", 0.5), ("hold", 0.9), ("velocity", 0.9)])
def test_a_second_muscle_that_stays_tense_is_obeyed_after_a_moment(law, position):
    model = model_of(Wearer("envelope", 100, pattern=True, law=law))
    check, scales = CoContraction(model, 100), np.array([own.scale for own in model.sensors])
    for _ in range(100):
        check.restrain((scales * [0.4, 0.3, 0.02]).tolist(), [position], [0.0], None)
    tense = (scales * [0.4, 0.3, 0.4]).tolist()
    allowed = [check.restrain(tense, [position], [-1.0], None)[0] for _ in range(100)]
    assert not any(allowed[2:55])
    assert allowed[70:] == [-1] * 30


@pytest.mark.parametrize("after_a_fault", [False, True])
def test_a_pose_that_follows_the_effort_is_kept_through_any_rise_until_it_eases(after_a_fault):
    model, emg = noisy_grip(after_a_fault)
    outputs, _ = play(model, emg)
    position = trace(outputs, "position", "grip")
    assert ("bad_signal" in states(outputs)) == after_a_fault
    assert position[0] > 0.7
    assert position[0] - position[:-100].min() < 0.05
    assert position[-30 if after_a_fault else -70] < position[-100] - 0.1


def test_hum_that_the_notch_removes_is_no_buzz_and_moves_nothing_after_a_fault():
    wearer = Wearer("raw", 464, pattern=True)
    model, emg = arm(wearer, 0)
    emg += np.outer(np.sin(2 * np.pi * 50 * np.arange(len(emg)) / 464), [300, 300, 20])
    emg[800:900, 2] = np.nan
    outputs, said = play(model, emg)
    assert states(outputs) == ["active", "bad_signal", "warming_up", "active"]
    assert not said & {*faults.INTERFERENCE.values()}
    assert moved(outputs) < 0.02
