"""The pattern stage: what it can learn that kernels cannot, and how it is judged."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from msafe_trainer import evaluate, from_arrays
from msafe_trainer.judging.batch_decoder import BatchDecoder
from msafe_trainer.judging.decoders import ModelDecoder, Run
from msafe_trainer.signals.matching import signals_for
from msafe_trainer.training import with_pattern
from msafe_trainer.training.pattern import fitting
from msafe_trainer.training.train import train

RATE_HZ = 50


def gestures(patterns, poses, rests=None):
    """Simulated envelopes: ten rounds of each pattern, at random efforts, with its pose."""
    random, count = np.random.default_rng(0), 10 * len(poses)
    kinds, efforts = np.arange(count) % len(poses), random.uniform(0.5, 1, (count, 1))
    held = np.repeat([0, 1, 0], [50, 75, 25])[:, None]
    emg, position = (
        uniform_filter1d(
            np.vstack([held * row for row in np.array(table)[kinds] * efforts]), 15, axis=0
        )
        for table in (patterns, poses)
    )
    if rests is not None:
        position = position + np.repeat(rests, len(position) // len(rests))[:, None]
    emg = (0.03 + emg) * random.lognormal(0, 0.2, emg.shape)
    joints = ["grip", "wrist"][: position.shape[1]]
    return from_arrays(emg, position, RATE_HZ, channels=list("abc"), joints=joints)


@pytest.fixture(scope="module")
def shared_muscles():
    """Either of two muscles closes the grip, and both together turn the wrist instead."""
    return gestures([[1, 0, 0], [0, 1, 0], [1, 1, 0]], [[1.0, 0], [1.0, 0], [0, 1.0]])


def test_it_tells_movements_apart_that_share_their_muscles(shared_muscles):
    ours, kernels = train(shared_muscles), train(shared_muscles, decoder="linear")
    assert ours.model.labels == ("a", "b")
    assert min(joint.scores.skill for joint in ours.joints) > 0.9
    assert min(joint.strong.skill for joint in ours.joints) > 0.9
    assert min(joint.scores.skill for joint in kernels.joints) < 0.7
    grip, wrist = ours.movements
    assert (wrist.joint, wrist.direction, set(wrist.electrodes)) == ("wrist", 1, {"a", "b"})
    assert not any(movement.weak or movement.confused for movement in (grip, wrist))
    assert not any(map(ours.model.can_lose, range(2)))


def test_movements_with_one_pattern_are_named_as_confused():
    result = train(gestures([[1, 1, 0], [1, 1, 0]], [[1.0, 0], [0, 1.0]]), decoder="pattern")
    assert any(movement.confused for movement in result.movements)
    assert [movement.confused_with for movement in result.movements] == ["wrist", "grip"]
    assert not result.fit_to_wear


def test_a_wandering_rest_is_named_as_the_cause():
    result = train(gestures([[1, 0, 0], [1, 0.2, 0]], [[0.4], [0.4]], rests=[0, 0.6, 0.2, 0.9]))
    assert "resting pose wanders" in result.joints[0].warnings[0]


def test_the_stage_is_left_out_where_it_does_not_pay(monkeypatch):
    recording = gestures([[1, 0, 0], [0, 1, 0]], [[1.0], [-1.0]])
    real = with_pattern.PoseTrainer.fit_folds

    def with_dead_networks(trainer, advance):
        proposals, parts = real(trainer, advance)
        spoilt = [replace(p.network, layers=tuple(0 * x for x in p.network.layers)) for p in parts]
        return proposals, [replace(p, network=n) for p, n in zip(parts, spoilt, strict=True)]

    monkeypatch.setattr(with_pattern.PoseTrainer, "fit_folds", with_dead_networks)
    result = train(recording)
    assert result.model.pattern is None
    assert result.fit_to_wear
    assert "pattern stage is left out" in " ".join(result.notes)


def test_held_out_blocks_teach_no_network_that_is_scored_on_them(shared_muscles, monkeypatch):
    real, seen_blocks = fitting.learn, []

    def spy(examples, training_set, *rest):
        seen_blocks.append(set(examples.blocks[training_set.rows].tolist()))
        return real(examples, training_set, *rest)

    monkeypatch.setattr(fitting, "learn", spy)
    train(shared_muscles, decoder="pattern")
    everything, *folds = seen_blocks
    assert sorted(block for fold in folds for block in everything - fold) == sorted(everything)


@pytest.mark.parametrize("lost", [None, 1])
def test_the_replay_gives_the_decoders_numbers(trained, fresh, lost):
    signals = signals_for(trained.model, fresh)
    envelope, true = signals.envelope.copy(), signals.position
    envelope[900:1200, signals.channels.index(trained.model.labels[0])] *= 30
    runs = [
        Run(envelope[rows], [true[0], np.array([0.0, 1.0])], [true[rows], true[rows] * np.nan])
        for rows in (slice(0, 1400), slice(1600, 1900), slice(5, 25))
    ]
    ours, theirs = (
        kind(trained.model, signals, lost).run_all(runs) for kind in (BatchDecoder, ModelDecoder)
    )
    for replayed, stepped in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(replayed, stepped, atol=1e-9)


def test_a_holding_joint_with_one_movement_is_not_fit(shared_muscles):
    result = train(shared_muscles, on_relax="hold")
    for verdict in (result, evaluate(result.model, shared_muscles)):
        assert "no movement for 'grip open'" in verdict.joints[0].warnings[0]


@pytest.mark.parametrize("decoder", ["pattern", "linear"])
def test_a_holding_model_is_judged_by_what_it_is_meant_to_do(decoder):
    recording = gestures([[1, 0, 0], [0, 1, 0]], [[1.0], [-1.0]])
    result = train(recording, on_relax="hold", decoder=decoder)
    assert result.fit_to_wear
    assert evaluate(result.model, recording).fit_to_wear

    (joint,) = result.model.joints
    stuck = joint.model_copy(
        update={"relax": joint.relax.model_copy(update={"effort_threshold": 9})}
    )
    (judged,) = evaluate(result.model.model_copy(update={"joints": (stuck,)}), recording).joints
    assert "Under `hold` it makes only 0%" in judged.warnings[0]


def test_the_table_of_electrode_counts_promises_what_a_fit_gives():
    recording = gestures([[1, 0, 0.2], [0, 1, 0], [0.2, 0, 1]], [[1.0, 0], [-1.0, 0], [0, 1.0]])
    promised = train(recording, max_sensors=2).joints
    for joint, fitted in zip(promised, train(recording, require=list("abc")).joints, strict=True):
        assert joint.budgets[2].velocity_r2 is None
        assert joint.budgets[2].free_run_r2 == pytest.approx(fitted.scores.free_run_r2, abs=0.04)
