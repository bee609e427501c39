"""A trained model on a simulated arm that relaxes, strains, and loses an electrode."""

from dataclasses import replace

import numpy as np
import pytest

from msafe_runtime.law.position import PositionLaw
from msafe_trainer import evaluate, from_arrays, predict, train
from msafe_trainer.simulation import Arm, effort_for

RATE_HZ = 1000


def wear(model, start, *phases):
    """The positions, 0…1, while the arm holds each (seconds, pose). None is relaxed."""
    arm = Arm(9, RATE_HZ)
    emg = [
        arm.step(effort_for(np.full(2, pose), np.zeros(2)) if pose else np.zeros(2), s * RATE_HZ)[0]
        for s, pose in phases
    ]
    low, high = np.array([(joint.low, joint.high) for joint in model.joints]).T
    position = np.tile(low + start * (high - low), (sum(map(len, emg)), 1))
    names = {"channels": model.channels, "joints": ["finger", "wrist"]}
    prediction = predict(model, from_arrays(np.vstack(emg), position, RATE_HZ, **names))
    return (prediction.position - low) / (high - low)


@pytest.mark.parametrize("start", [0.0, 0.7, 1.0])
def test_a_relaxed_hand_settles_at_rest_and_stays(trained, start):
    path = wear(trained.model, start, (70, None))
    assert np.ptp(path[1000:], axis=0).max() < 0.01
    assert path[-1] == pytest.approx([joint.rest for joint in trained.model.joints], abs=0.02)


def test_hold_keeps_the_grip_and_leaves_either_end_stop(trained, calibration):
    model = train(calibration, previous=trained.model, on_relax="hold").model
    path = wear(model, 0.0, (1, None), (3, 0.85), (20, None))
    assert path[399].min() > 0.7
    assert np.abs(path[400:] - path[399]).max() < 0.1
    assert np.ptp(path[700:], axis=0).max() < 0.003
    assert wear(model, 1.0, (1, None), (3, 0.1))[-1].max() < 0.3


def test_more_effort_gives_more_movement_and_half_the_effort_half_the_pose(trained):
    rest = np.array([joint.rest for joint in trained.model.joints])
    poses = [0.55, 0.65, 0.75, 0.85, 0.95]
    paths = np.array([wear(trained.model, rest, (1, None), (6, pose))[-300:] for pose in poses])
    held = paths.mean(axis=1)
    assert (np.diff(held, axis=0) > 0.04).all()
    assert np.abs(held.T - poses).max() < 0.08
    assert paths.std(axis=1).max() < 0.04


@pytest.mark.parametrize("level", [0.0, -1e300, 1e-9, 1e300])
def test_any_input_gives_a_bounded_command(trained, level):
    decoder, random = PositionLaw(trained.model, 100.0), np.random.default_rng(0)
    fastest = [joint.max_speed for joint in trained.model.joints]
    for step in range(300):
        envelope = level * random.random(len(trained.model.sensors)) ** 20
        velocity = np.array(decoder.step(envelope, [0.0, 1.0] if step % 2 else [0.5, 0.5]))
        assert (np.abs(velocity) <= fastest).all()
        assert not step % 2 or velocity[0] >= 0 >= velocity[1]


def without(recording, label):
    keep = np.array(recording.channels) != label
    return replace(recording, trials=tuple(replace(t, emg=t.emg * keep) for t in recording.trials))


def test_a_lost_electrode_costs_no_more_than_training_said(trained, fresh):
    for label in trained.model.labels:
        result = evaluate(trained.model, without(fresh, label))
        assert f"{label!r} is constant throughout" in " ".join(result.notes)
        for joint, promised in zip(result.joints, trained.joints, strict=True):
            assert joint.scores.skill > promised.without[label] - 0.15 > 0.3
    assert "decoded as lost" in predict(trained.model, without(fresh, label)).notes[0]


def test_the_hand_eases_off_on_emg_unlike_the_calibration(trained, fresh):
    assert evaluate(trained.model, fresh).unfamiliar < 0.02
    gains = np.where(np.array(fresh.channels) == trained.model.labels[0], 1, 0.03)
    strange = replace(fresh, trials=tuple(replace(t, emg=6 * t.emg * gains) for t in fresh.trials))
    result = evaluate(trained.model, strange)
    assert result.unfamiliar > 0.3
    assert "Recalibrate" in " ".join(result.notes)

    decoder, scales = PositionLaw(trained.model, 100.0), [s.scale for s in trained.model.sensors]
    rest = [joint.rest for joint in trained.model.joints]
    speeds = [decoder.step(np.eye(len(scales))[0] * scales * 4, rest) for _ in range(200)]
    assert decoder.unfamiliar
    assert not np.any(speeds[100:])
