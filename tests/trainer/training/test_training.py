from dataclasses import replace

import msgpack
import numpy as np
import pytest

from msafe_protocol.modelfile import encode_model
from msafe_trainer import MsafeError, evaluate, from_arrays, predict, strip_history, train
from msafe_trainer.simulation import Electrodes, simulate
from msafe_trainer.training import linear
from msafe_trainer.training.kernels import export


def finger_only(recording, change=lambda emg: emg):
    return from_arrays(
        [change(trial.emg.copy()) for trial in recording.trials],
        [trial.position[:, 0] for trial in recording.trials],
        recording.rate_hz,
        channels=recording.channels,
        joints=["finger"],
    )


@pytest.fixture(scope="module")
def short():
    return simulate(36, seed=3, rate_hz=500, electrodes=Electrodes(channels=8))


@pytest.mark.parametrize(("decoder", "least"), [("trained", 0.9), ("trained_linear", 0.96)])
def test_it_keeps_each_joints_muscles_and_decodes_a_fresh_recording(decoder, least, request, fresh):
    trained, electrodes = request.getfixturevalue(decoder), Electrodes()
    assert len(trained.model.labels) <= 5
    assert electrodes.unrelated not in trained.model.labels
    assert len(encode_model(strip_history(trained.model))) < 24_000
    result = evaluate(trained.model, fresh)
    assert trained.fit_to_wear
    assert result.fit_to_wear
    assert result.held_out
    for joint in (*trained.joints, *result.joints):
        muscles = {electrodes.under(sensor) for sensor in joint.sensors}
        assert muscles >= {f"{joint.name} flexor", f"{joint.name} extensor"}
        assert joint.scores.velocity_r2 > least - 0.05
        assert joint.scores.skill > max(least, joint.baseline.skill)
        assert joint.scores.crosstalk < 0.04
        assert joint.scores.delay_s <= 0.125
        assert joint.scores.drift_per_min < 0.01


@pytest.mark.parametrize("decoder", ["trained", "trained_linear"])
def test_it_reports_what_other_sockets_would_give(decoder, request):
    trained = request.getfixturevalue(decoder)
    one, four = (min(joint.budgets[n].free_run_r2 for joint in trained.joints) for n in (0, 3))
    assert four > one + 0.5
    for joint in trained.joints:
        sizes = [len(budget.sensors) for budget in joint.budgets]
        assert sizes[:5] == [1, 2, 3, 4, 5]
        own = joint.budgets[len(trained.model.labels) - 1]
        assert (own.sensors, own.free_run_r2) == (trained.model.labels, joint.scores.free_run_r2)
        assert joint.stability[Electrodes().unrelated] == 0
        assert max(joint.stability[sensor] for sensor in joint.sensors) > 0.7


def test_held_out_blocks_choose_neither_sensors_nor_tuning(short, monkeypatch):
    used = {"select": [], "tune": []}
    for name, calls in used.items():
        real = getattr(linear, name)

        def spy(features, blocks, *rest, real=real, calls=calls):
            calls.append(set(blocks))
            return real(features, blocks, *rest)

        monkeypatch.setattr(linear, name, spy)
    train(finger_only(short), decoder="linear")
    everything, *folds = used["select"]
    assert used["tune"] == used["select"]
    assert sorted(block for fold in folds for block in everything - fold) == sorted(everything)


def test_the_same_input_gives_the_same_bytes_and_sparsity_costs_little(short, monkeypatch):
    recording = finger_only(short)
    first, second = (encode_model(train(recording, decoder="pattern").model) for _ in range(2))
    assert first == second
    model = train(recording, decoder="linear").model
    assert msgpack.unpackb(encode_model(model))["version"] == 1
    monkeypatch.setattr(export, "SPARSE_TOLERANCE", 0)
    dense = train(recording, decoder="linear").model
    assert len(encode_model(model)) < len(encode_model(dense))
    ours, exact = (predict(m, recording, "measured").velocity for m in (model, dense))
    assert np.linalg.norm(ours - exact) < 0.005 * np.linalg.norm(exact)


def test_the_socket_limits_all_joints_together(short):
    result = train(short, max_sensors=3, require="emg_8", exclude="emg_[12]")
    labels = set(result.model.labels)
    assert len(labels) == 3
    assert labels & {"emg_1", "emg_2", "emg_8"} == {"emg_8"}
    starved = train(short, max_sensors=1)
    assert "max_sensors" in " ".join(w for joint in starved.joints for w in joint.warnings)


def test_a_near_copy_is_a_substitute_and_never_a_second_sensor(calibration):
    def spoil(emg):
        emg[:, 0] = emg[:, 10] + np.random.default_rng(0).normal(0, 0.01, len(emg))
        emg[:, 2], emg[:, 3] = emg[:, 12], 7.0
        return emg

    (joint,) = train(finger_only(calibration, spoil)).joints
    assert joint.scores.free_run_r2 > 0.9
    assert "emg_4" not in joint.sensors
    for pair in ({"emg_1", "emg_11"}, {"emg_3", "emg_13"}):
        (kept,) = pair & set(joint.sensors)
        assert {kept, joint.substitutes[kept]} == pair


def test_emg_that_says_nothing_is_not_fit_to_wear(short):
    random = np.random.default_rng(0)
    result = train(finger_only(short, lambda emg: random.normal(size=emg.shape)))
    assert not result.fit_to_wear
    assert result.joints[0].scores.free_run_r2 < 0.2
    assert "EMG says little about this joint" in result.joints[0].warnings[0]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_sensors": 0}, "max_sensors"),
        ({"require": "emg_99"}, "`require` names 'emg_99'"),
        ({"require": "emg_1", "exclude": "emg_1"}, "both required and excluded"),
        ({"require": "emg_1,emg_2", "max_sensors": 1}, "2 sensors are required"),
        ({"exclude": "*"}, "leaves no channel"),
        ({"preset": "paper", "on_relax": "hold"}, "not part of the published method"),
        ({"preset": "paper", "decoder": "linear"}, "not part of the published method"),
        ({"decoder": "deep"}, "'auto', 'pattern' or 'linear'"),
        ({"reselect": True}, "belongs to recalibration"),
        ({"windows": 1}, "windows"),
    ],
)
def test_options_that_cannot_be_met(short, options, reason):
    with pytest.raises(MsafeError, match=reason):
        train(short, **options)


def test_recordings_that_cannot_train(short):
    with pytest.raises(MsafeError, match="too short for its folds"):
        train(simulate(5))
    still = tuple(replace(trial, position=trial.position * [1, 0]) for trial in short.trials)
    with pytest.raises(MsafeError, match="'wrist' never moves"):
        train(replace(short, trials=still))
