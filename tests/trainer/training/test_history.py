"""A model's history under both control laws: it learns, refuses, forgets and stays bounded."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.history import GROUP_ROWS, Calibration
from msafe_protocol.modelfile import decode_model, encode_model
from msafe_runtime.cli import main
from msafe_trainer import (
    MsafeError,
    drop_calibration,
    evaluate,
    load_model,
    save_model,
    strip_history,
    train,
)
from msafe_trainer.signals.matching import signals_for
from msafe_trainer.simulation import Electrodes, simulate_contractions
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.patterns import patterns_of
from msafe_trainer.training.history.placed import as_before, best_placed
from msafe_trainer.training.history.pooling import recall
from msafe_trainer.training.history.rows import as_signals, excerpt
from msafe_trainer.training.history.screening import screen
from msafe_trainer.training.history.today import Today

GOLDEN = Path(__file__).parents[3] / "protocol/vectors/history-v3.msafe"
RATE_HZ = 500


def arm(seed, efforts=(1.0,), grasps=(), shift_cm=0.0):
    electrodes = Electrodes(channels=8, shift_cm=shift_cm)
    return simulate_contractions(efforts, seed, RATE_HZ, grasps=grasps, electrodes=electrodes)


@pytest.fixture(scope="module")
def position():
    return train(arm(0, (0.7, 0.4, 1.0))).model


@pytest.fixture(scope="module")
def velocity():
    return train(arm(0, (0.7, 0.4, 1.0), ("power", "key")), control="velocity").model


@pytest.fixture(params=["position", "velocity"])
def model(request):
    return request.getfixturevalue(request.param)


def decoder_of(model):
    return model.model_dump(exclude={"training", "history"})


def accuracy(model, recording):
    scores = [joint.scores for joint in evaluate(model, recording).joints]
    return min(own.recognised if own.skill is None else own.skill for own in scores)


def with_trial(recording, **changes):
    return replace(recording, trials=(replace(recording.trials[0], **changes),))


def wrong_order(recording):
    grip, wrist = recording.trials[0].position.T
    return with_trial(recording, position=np.column_stack([grip, 1 - wrist]))


def missing_movement(recording):
    emg, rows = recording.trials[0].emg.copy(), recording.trials[0].position[:, 1] > 0.5
    rows = np.convolve(rows, np.ones(RATE_HZ // 2), "same") > 0
    emg[rows] = np.resize(emg[: 2 * RATE_HZ], emg[rows].shape)
    return with_trial(recording, emg=emg)


def loose_electrode(recording, model):
    emg, channel = recording.trials[0].emg.copy(), recording.channels.index(model.labels[1])
    emg[:, channel] = np.random.default_rng(0).normal(0, emg[:, channel].std(), len(emg))
    return with_trial(recording, emg=emg)


def test_a_shifted_armband_is_learnt_and_can_be_dropped(model):
    usual, shifted = (arm(7, (0.9,), model.grasps, shift_cm) for shift_cm in (0, 1.4))
    result = train(arm(1, grasps=model.grasps, shift_cm=1.4), previous=model, reselect=True)
    new = decode_model(encode_model(result.model))
    assert (result.recalibration.outcome, result.fit_to_wear) == ("updated", True)
    assert (len(new.labels), new.grasps) == (len(model.labels), model.grasps)
    assert accuracy(new, shifted) > max(accuracy(model, shifted) + 0.1, 0.8)

    again = decode_model(encode_model(drop_calibration(new, 2).model))
    assert again.sensors == model.sensors
    assert [each.number for each in again.history.calibrations] == [1]
    assert accuracy(again, usual) > accuracy(model, usual) - 0.05
    assert accuracy(again, shifted) < accuracy(new, shifted) - 0.1


@pytest.mark.parametrize("spoil", [wrong_order, missing_movement, loose_electrode])
def test_a_spoiled_calibration_is_named_and_changes_nothing(model, spoil):
    recording = spoil(arm(2, grasps=model.grasps), *[model] * (spoil is loose_electrode))
    result = train(recording, previous=model, reselect=True)
    found = result.recalibration
    assert (found.outcome, found.spoiled) == ("refused", spoil.__name__)
    blamed = {wrong_order: ("wrist+", "wrist-"), missing_movement: ("wrist+",)}
    assert found.movements == blamed.get(spoil, ())
    assert found.electrodes == model.labels[1:2] * (spoil is loose_electrode)
    assert strip_history(result.model) == strip_history(model)
    assert result.model.history.calibrations == model.history.calibrations


def test_another_person_is_known_once_there_are_a_few_days(position):
    history, codec = position.history, keeping.codec_of(position.history, position)
    for number, shift_cm in enumerate((0.4, -0.3, 0.0), 2):
        signals = replace(
            signals_for(position, arm(number, shift_cm=shift_cm)), scales=np.array(history.scales)
        )
        patterns = codec.encode(patterns_of(signals, position, history.movements))
        history = keeping.with_calibration(
            history, Calibration(number=number, change="", patterns=patterns)
        )
    model, today = position.model_copy(update={"history": history}), arm(9, shift_cm=0.6)
    assert screen(best_placed(as_before(Today(model, today, True, ()))).comparison) is None

    # Another arm has its muscles in about the same places, and uses them in other proportions.
    (trial,), random = today.trials, np.random.default_rng(0)
    efforts = np.abs(trial.position - [joint.rest for joint in model.joints])
    other = with_trial(today, emg=trial.emg * np.exp(efforts @ random.normal(0, 1.3, (2, 8))))
    result = train(other, previous=model, reselect=True)
    assert result.recalibration.spoiled == "other_person"
    assert strip_history(result.model) == strip_history(model)


def test_a_lasting_change_wins_the_third_time_and_stays(position):
    model, outcomes = position, []
    for seed in (1, 1, 2, 3, 4):
        result = train(wrong_order(arm(seed)), previous=model)
        outcomes.append(result.recalibration.outcome)
        model = result.model
    # The same recording twice counts once.
    assert outcomes[:4] == ["refused", "refused", "refused", "updated"]
    assert outcomes[4] != "refused"
    assert accuracy(model, wrong_order(arm(7))) > 0.85


def test_a_movement_that_can_no_longer_be_made_stops_blocking_the_others(position):
    model, outcomes = position, []
    for seed in (1, 2, 3, 4):
        result = train(missing_movement(arm(seed)), previous=model)
        outcomes.append(result.recalibration.outcome == "refused")
        model = result.model
    assert outcomes == [True, True, False, False]
    assert accuracy(model, arm(7)) > 0.85


def test_a_joint_that_is_omitted_on_purpose_keeps_what_it_had(position):
    whole = arm(3, shift_cm=0.5)
    last = np.flatnonzero(whole.trials[0].position[:, 1] != 0.5)[0]
    grip_alone = replace(whole, trials=(whole.trials[0].take(slice(last)),))
    with pytest.raises(MsafeError, match="'wrist' moves through 0%"):
        train(grip_alone, previous=position)
    result = train(grip_alone, previous=position, omit=["wrist+", "wrist-"])
    assert result.recalibration.outcome != "refused"
    assert accuracy(result.model, arm(7)) > 0.8


def test_a_stripped_model_decodes_alike_and_starts_a_new_history(model):
    bare = strip_history(model)
    assert decoder_of(bare) == decoder_of(model)
    assert len(encode_model(bare)) < len(encode_model(model)) - 10_000
    turned = arm(4, grasps=model.grasps)
    turned = with_trial(turned, emg=np.roll(turned.trials[0].emg, 3, axis=1))
    result = train(turned, previous=bare, reselect=True)
    assert "turned by 3 places" in result.recalibration.summary
    assert result.fit_to_wear
    assert [bool(each.date) for each in result.model.history.calibrations] == [False, True]


def test_stored_rows_give_the_signals_back(velocity):
    signals = signals_for(velocity, arm(5, grasps=velocity.grasps))
    codec, rows = keeping.codec_of(velocity.history, velocity), slice(0, 1600)
    content = codec.encode(excerpt(signals, rows, GROUP_ROWS), GROUP_ROWS)
    back = as_signals([codec.decode(content, GROUP_ROWS)], signals)
    np.testing.assert_allclose(back.position, signals.position[rows], atol=0.02)
    assert np.mean(back.grasp == signals.grasp[rows]) > 0.99
    for name in ("envelope", "detail"):
        ours, true = (
            getattr(s, name)[rows].reshape(50, 32, -1).mean(axis=1) for s in (back, signals)
        )
        assert np.abs(ours - true).mean() < 0.04 * np.abs(true).mean()


def test_the_history_stays_bounded_for_years(model):
    history, (first,) = model.history, model.history.calibrations
    day = first.model_copy(update={"excerpts": first.excerpts[:1], "change": "learnt; skill " * 3})
    for number in range(2, 366):
        history = keeping.with_calibration(history, day.model_copy(update={"number": number}))
    assert [each.number for each in history.calibrations] == list(range(1, 366))
    for number in range(366, 430):
        history = keeping.with_calibration(history, day.model_copy(update={"number": number}))
    old = decode_model(content := encode_model(model.model_copy(update={"history": history})))
    assert len(content) < 240_000
    assert (old.history.calibrations[0], len(old.history.calibrations)) == (first, 400)

    today = signals_for(model, arm(6, grasps=model.grasps))
    means = keeping.codec_of(history, model).decode(first.patterns)
    past, weights = recall(history, model, today, means, range(8), 0.2)
    assert len(past.time) < 70_000
    assert weights.sum() == pytest.approx(1)


def test_the_commands_list_strip_and_refuse(position, tmp_path, capsys):
    path, bare = tmp_path / "model.msafe", tmp_path / "bare.msafe"
    save_model(position, path)
    assert main(["inspect", str(path), "--json"]) == 0
    (listed,) = json.loads(capsys.readouterr().out)["calibrations"]
    assert (listed["number"], listed["change"], len(listed["date"])) == (1, "fitted on 43 s", 10)
    assert main(["history", str(path), "--strip", "-o", str(bare)]) == 0
    assert load_model(bare) == strip_history(position)
    assert main(["inspect", str(bare), "--json"]) == 0
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["version"] == 2
    for words, cause in (
        (["--drop", "1", "-o", str(bare)], "no recording left"),
        (["--drop", "5", "-o", str(bare)], "no calibration 5"),
        (["--strip", "-o", str(path)], "would overwrite"),
        (["--strip"], "-o MODEL"),
    ):
        assert main(["history", str(path), *words]) == 2
        assert cause in capsys.readouterr().err


def test_a_damaged_history_is_refused(position):
    (first,) = position.history.calibrations
    cut = first.model_copy(update={"excerpts": (first.excerpts[0][:-1],)})
    history = position.history.model_copy(update={"calibrations": (cut,)})
    with pytest.raises(MsafeError, match="the history's rows do not fit"):
        decode_model(encode_model(position.model_copy(update={"history": history})))


def test_the_golden_history_opens_whole_and_recalibrates():
    model = load_model(GOLDEN)
    assert encode_model(model) == GOLDEN.read_bytes()
    assert [each.date for each in model.history.calibrations] == ["2027-01-15"] * 2
    assert model.history.refused.kind == "wrong_order"
    result = train(arm(8, grasps=model.grasps), previous=model)
    assert result.fit_to_wear
    assert result.model.history.calibrations[:2] == model.history.calibrations
