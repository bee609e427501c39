"""A socket put back on: unchanged, with other gains, shifted, turned, or with crossed leads."""

from dataclasses import replace

import numpy as np
import pytest

from msafe_trainer import MsafeError, evaluate, load
from msafe_trainer.simulation import Electrodes, simulate
from msafe_trainer.training.train import train


@pytest.fixture(scope="module")
def repetition():
    return simulate(20, seed=5)


def changed(recording, change):
    return replace(recording, trials=tuple(replace(t, emg=change(t.emg)) for t in recording.trials))


def skill(model, recording):
    return np.mean([joint.scores.skill for joint in evaluate(model, recording).joints])


def decoder_of(model):
    return model.model_dump(exclude={"training", "history"})


def test_an_unchanged_socket_keeps_its_model_and_its_tables(trained, repetition):
    result = train(repetition, previous=trained.model, reselect=True)
    assert result.recalibration.outcome == "kept"
    assert "Nothing has changed" in result.notes[0]
    assert decoder_of(result.model) == decoder_of(trained.model)
    assert [each.number for each in result.model.history.calibrations] == [1, 2]
    for new, old in zip(result.joints, trained.joints, strict=True):
        assert new.substitutes == old.substitutes != {}
        assert new.without == old.without
    assert all(movement.drive for movement in result.movements)


def test_its_own_recording_changes_neither_a_model_nor_its_verdict(trained, calibration):
    warnings = {"warnings": {"finger": ["It does not follow."], "wrist": []}}
    unfit = trained.model.model_copy(update={"training": trained.model.training | warnings})
    result = train(calibration.between(0, 40), previous=unfit)
    assert result.recalibration.spoiled == "already_learnt"
    assert result.model == unfit
    assert not result.fit_to_wear
    assert [joint.scores for joint in result.joints] == [joint.scores for joint in trained.joints]


def test_a_short_recording_does_not_clear_a_decoder_that_failed_on_a_long_one(trained, repetition):
    warnings = {"warnings": {"finger": ["It does not follow."]}}
    unfit = trained.model.model_copy(update={"training": trained.model.training | warnings})
    result = train(repetition, previous=unfit)
    assert result.fit_to_wear == (decoder_of(result.model) != decoder_of(unfit))


def test_other_gains_are_corrected_without_learning(trained, repetition, fresh):
    gains = np.resize([0.3, 2.5, 1.0], 16)
    result = train(changed(repetition, lambda emg: emg * gains), previous=trained.model)
    assert "gains have changed" in " ".join(result.notes)
    assert result.model.pattern == trained.model.pattern
    assert skill(result.model, changed(fresh, lambda emg: emg * gains)) > 0.85


@pytest.mark.parametrize("decoder", ["trained", "trained_linear"])
def test_a_shifted_socket_is_learnt(decoder, request):
    old = request.getfixturevalue(decoder).model
    moved = Electrodes(gain=tuple(np.random.default_rng(0).lognormal(0, 0.5, 16)), shift_cm=-1.5)
    later = simulate(30, seed=6, electrodes=moved)
    repetition = simulate(20, seed=5, electrodes=moved)
    new = train(repetition, previous=old).model
    assert (new.labels, new.channels, bool(new.pattern)) == (
        old.labels,
        old.channels,
        bool(old.pattern),
    )
    assert skill(old, later) < 0.75
    assert skill(new, later) > 0.88
    assert not evaluate(new, repetition).held_out


@pytest.mark.parametrize("decoder", ["trained", "trained_linear"])
@pytest.mark.parametrize("mishap", ["turned by 3 places", "seem swapped"])
def test_reselect_follows_the_muscles(decoder, mishap, request, repetition, fresh):
    old = request.getfixturevalue(decoder).model
    own, order = [old.channels.index(label) for label in old.labels], np.roll(np.arange(16), 3)
    if "swapped" in mishap:
        order = np.arange(16)
        order[[own[0], own[-1]]] = own[-1], own[0]
    result = train(changed(repetition, lambda emg: emg[:, order]), previous=old, reselect=True)
    assert mishap in " ".join(result.notes)
    assert [order[old.channels.index(label)] for label in result.model.labels] == own
    assert skill(result.model, changed(fresh, lambda emg: emg[:, order])) > 0.9


def test_a_flat_electrode_is_refused_or_replaced(trained, repetition):
    label = trained.model.labels[0]
    flat = changed(repetition, lambda emg: emg * (np.array(repetition.channels) != label))
    with pytest.raises(MsafeError, match=f"{label!r} is flat"):
        train(flat, previous=trained.model)
    result = train(flat, previous=trained.model, reselect=True)
    assert "takes its place" in " ".join(result.notes)
    assert label not in result.model.labels
    assert len(result.model.labels) == len(trained.model.labels)


def test_noise_is_refused(trained, repetition):
    random = np.random.default_rng(0)
    noise = changed(repetition, lambda emg: 50 * random.standard_normal(emg.shape))
    result = train(noise, previous=trained.model)
    assert (result.fit_to_wear, result.recalibration.spoiled) == (False, "no_pattern")
    assert result.model == trained.model


def test_ten_recalibrations_on_real_days_improve_the_next_morning(real_data):
    def day(name):
        return load(
            real_data / f"month/armband-s01/{name}.csv", "emg_*", ["flexion", "rotation", "grip"]
        )

    model = first = train(day("train")).model
    outcomes = []
    for number in range(2, 12):
        result = train(day(f"refit-{number:02}"), previous=model, reselect=True)
        outcomes.append(result.recalibration.outcome)
        model = result.model
    assert outcomes.count("updated") >= 6
    assert "refused" not in outcomes
    unseen = [day(f"later-{number:02}") for number in (3, 7, 12)]
    assert min(skill(model, each) for each in unseen) > 0.88
    assert min(skill(first, each) for each in unseen) < 0.7


def test_other_options_and_other_units_are_refused(trained, fresh):
    with pytest.raises(MsafeError, match="--from keeps the model's settings"):
        train(fresh, previous=trained.model, max_sensors=2)
    radians = tuple(replace(trial, position=np.radians(trial.position)) for trial in fresh.trials)
    with pytest.raises(MsafeError, match="of the model's range"):
        train(replace(fresh, trials=radians), previous=trained.model)
