"""Training and judging velocity control."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import msafe
from msafe_runtime.cli import main
from msafe_runtime.law.interface import build_law
from msafe_trainer.judging.recognition import recognise
from msafe_trainer.signals.matching import for_model, signals_for
from msafe_trainer.simulation import simulate, write_csv
from support.gestures import PATTERNS, POSES, RATE_HZ, emg_of, recording_of, trained


def test_its_figures_are_its_own_and_agree_with_a_fresh_recording():
    result = trained()
    fresh = msafe.evaluate(result.model, recording_of(seed=5))
    assert (result.fit_to_wear, fresh.fit_to_wear, fresh.held_out) == (True, True, True)
    for scores in (result.steering, fresh.steering):
        names = [movement.name for movement in scores.movements]
        assert names == ["grip closed", "grip open", "wrist bent forward", "wrist bent back"]
        for movement in scores.movements:
            assert movement.recognised > 0.9
            assert 0 < movement.start_s < 0.2
            assert movement.stop_s < 0.15
        assert scores.all_wrong_travel < 0.01
        assert max(scores.creep_per_min.values()) < 0.01
        assert [(grasp.name, grasp.confused) for grasp in scores.grasps] == [
            ("power", False),
            ("key", False),
        ]
    assert not msafe.evaluate(result.model, recording_of()).held_out


def test_evaluate_says_what_a_movement_is_taken_for():
    swapped = PATTERNS | {"bend": PATTERNS["open"]}
    evaluation = msafe.evaluate(trained().model, recording_of(swapped, seed=5))
    assert not evaluation.fit_to_wear
    assert "'wrist bent forward' is recognised 0% of the time, and taken for 'grip open'" in str(
        evaluation.joints[1].warnings
    )
    assert "It moves unasked" in str(evaluation.joints[0].warnings)


def test_contractions_that_differ_each_time_are_not_fit():
    """A network can learn them by heart, so only held-out figures show it."""
    random, names = np.random.default_rng(0), [*POSES][1:] * 3
    script = [
        ("rest", 1, 3),
        *(own for _ in names for own in ((random.random(6) ** 2, 1, 2), ("rest", 1, 2))),
    ]
    labels = np.repeat(
        ["rest", *(own for name in names for own in (name, "rest"))],
        [s * RATE_HZ for *_, s in script],
    )
    recording = msafe.from_arrays(emg_of(script), None, RATE_HZ, labels=labels, poses=POSES)
    result = msafe.train(recording, control="velocity")
    assert not result.fit_to_wear
    assert not any(result.model.spare)
    assert all(
        own.recognised > 0.8 for own in msafe.evaluate(result.model, recording).steering.movements
    )


def test_it_advises_which_of_two_confused_grasps_to_drop():
    patterns = PATTERNS | {"pinch": PATTERNS["key"]}
    result = msafe.train(
        recording_of(patterns, grasps=("power", "key", "pinch")), control="velocity"
    )
    assert result.steering.drop == ("pinch",)
    assert any("is taken for" in note and "Drop 'pinch'" in note for note in result.notes)
    assert result.fit_to_wear


def test_it_keeps_the_electrode_that_only_one_grasp_needs_and_none_that_is_idle():
    patterns = {name: [*own[:4], 0, 0] for name, own in PATTERNS.items()}
    patterns["key"] = [*patterns["power"][:5], 0.4]
    labels = msafe.train(recording_of(patterns), control="velocity").model.labels
    assert "ch6" in labels
    assert "ch5" not in labels


def test_it_trains_from_measured_movement_within_a_budget():
    result = msafe.train(simulate(60, seed=1), control="velocity", max_sensors=4, require="emg_1")
    assert len(result.model.labels) == 4
    assert all("emg_1" in own.sensors for own in result.sets)
    assert result.model.movements == ("finger+", "finger-", "wrist+", "wrist-")
    assert result.model.grip == "finger"
    assert np.mean([own.recognised for own in result.steering.movements]) > 0.6


@pytest.mark.parametrize("lost", [None, 1])
def test_the_judge_decodes_as_the_daemon_does(lost):
    model = trained().model
    signals = signals_for(
        model, for_model(recording_of(seed=2, repeats=1), model, need_movement=True)
    )
    law, rest = build_law(model, signals.rate_hz), [joint.rest for joint in model.joints]
    law.lose(lost)
    live = np.array([law.step(row, rest) for row in np.hstack([signals.envelope, signals.detail])])
    found = recognise(model, signals, np.arange(len(live)), lost)
    assert np.ptp(live, axis=0).min() > 0.5
    np.testing.assert_allclose(found.velocities(slice(34, None)), live[34:], atol=1e-9)


def test_the_commands_and_the_decoder_agree(tmp_path, capsys):
    names = {name: tmp_path / name for name in ("in.csv", "m.msafe", "out.csv")}
    recording, model, out = map(str, names.values())
    write_csv(recording_of(), names["in.csv"])
    assert main(["train", recording, "--control", "velocity", "-o", model, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["control"], len(facts["steering"]["movements"])) == ("velocity", 4)
    assert main(["inspect", model]) == 0
    assert "Grasps:  power, key" in capsys.readouterr().out
    for _ in range(2):
        assert main(["predict", model, recording, "-o", out]) == 0
    with names["out.csv"].open() as file:
        rows = list(csv.DictReader(file))

    decoder, (trial,) = msafe.Decoder(msafe.load_model(model)), msafe.load(recording).trials
    decoder.reset(trial.position[0])
    steps = [decoder.push(chunk) for chunk in np.array_split(trial.emg, 997)]
    assert [row["grasp"] for row in rows] == [name for step in steps for name in step.grasp]
    assert decoder.grasp == rows[-1]["grasp"]
    grip = np.concatenate([step.position[:, 0] for step in steps])
    np.testing.assert_allclose([float(row["grip_position"]) for row in rows], grip, atol=1e-9)
    assert np.ptp(grip) > 0.9


def test_the_kernels_of_a_movement_give_its_effort():
    model = trained().model
    kernels = msafe.kernels(model, lags=201)
    assert kernels.joints == model.movements
    signals = signals_for(model, for_model(recording_of(), model, need_movement=True))
    scaled = signals.envelope / [sensor.scale for sensor in model.sensors]
    opening, resting = (
        scaled[abs(signals.position[:, 0] - z) < 0.01].mean(axis=0) for z in (0, 0.5)
    )
    weights = kernels.values[model.movements.index("grip-")].mean(axis=(1, 2))
    assert weights @ (opening - resting) == pytest.approx(0.85, abs=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "position"}, "Grasps need"),
        ({"control": "speed"}, "the control laws are position and velocity"),
        ({"control": "velocity", "on_relax": "hold"}, "on.relax.* belongs to position control"),
        ({"control": "velocity", "rows": 100}, "rows.* belongs to position control"),
    ],
)
def test_options_of_the_other_law_are_refused(options, message):
    with pytest.raises(msafe.MsafeError, match=message):
        msafe.train(recording_of(repeats=1), **options)


def test_a_joint_that_is_never_held_is_named():
    recording = recording_of(repeats=1)
    (trial,) = recording.trials
    position = trial.position * [1, 0] + [0, 0.5]
    position[1000:1150, 1] = 1
    with pytest.raises(msafe.MsafeError, match="'wrist' is never held"):
        msafe.train(
            replace(recording, trials=(replace(trial, position=position),)), control="velocity"
        )


def test_a_joint_that_stays_where_it_was_left_teaches_no_contraction():
    recording = recording_of()
    (trial,) = recording.trials
    position = trial.position.copy()
    for start in np.flatnonzero(np.diff(1 * (trial.labels == "bend")) > 0):
        position[start + RATE_HZ : start + round(3.7 * RATE_HZ), 1] = 1
    slack = replace(recording, trials=(replace(trial, position=position),))
    result = msafe.train(slack, control="velocity")
    assert result.steering.movements[2].recognised > 0.75
    assert max(result.steering.creep_per_min.values()) < 0.01
