"""Gesture labels in place of a measured joint, and choosing a part of a file."""

import shlex

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.arrays import from_arrays
from msafe_trainer.recordings.columns.model_inputs import ModelInputs
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.description import describe
from msafe_trainer.recordings.loading import load_for_model, load_recording, load_signals
from support.recordings import joined, told, write, xdf, xdf_stream

RATE_HZ = 200
EFFORTS = {"Rest": (0, 0, 0), "Fist": (1, 0, 0), "Open": (0, 1, 0), "Wave": (0, 0, 1)}
CUES = ["Rest", "Fist", "Rest", "Open", "Rest", "Wave"] * 3 + ["Rest"]
TIME = np.arange(2 * RATE_HZ * len(CUES)) / RATE_HZ
LABELS = np.repeat(CUES, 2 * RATE_HZ)
ROUNDS = np.minimum(TIME // 12, 2).astype(int) + 1
POSES = ["Rest:grip=0.5", "Fist:grip=1", "Open:grip=0"]


def emg_for(labels, lag_s=0.0, seed=0):
    effort = np.array([EFFORTS[label] for label in labels]) + 0.05
    effort = effort[np.maximum(np.arange(len(labels)) - round(lag_s * RATE_HZ), 0)]
    return (effort * np.random.default_rng(seed).normal(size=effort.shape)).round(4)


EMG = emg_for(LABELS, 0.4)


def csv(path, labels=LABELS, emg=EMG):
    rows = zip(TIME, *emg.T, labels, ROUNDS, strict=True)
    header = ["time", "emg_1", "emg_2", "emg_3", "Gesture", "rep"]
    return write(path, [header, *(list(map(str, row)) for row in rows)])


def check_first_fist(recording, onset_s=2.4):
    """The limb is half way 0.2 s after the muscles set in, and holds the pose while they act."""
    time, grip = joined(recording, "time"), joined(recording, "position")[:, 0]
    time = time - time[0]
    assert time[np.argmax(grip > 0.75)] == pytest.approx(onset_s + 0.2, abs=0.07)
    np.testing.assert_allclose(
        np.interp(onset_s + np.array([-1, 1.5, 3.5, 5.5]), time, grip), [0.5, 1, 0.5, 0], atol=0.01
    )


@pytest.mark.parametrize("lag_s", [0.0, 0.4, 0.7])
def test_text_labels_become_poses_without_the_lag(tmp_path, lag_s):
    path = csv(tmp_path / "a.csv", emg=emg_for(LABELS, lag_s))
    recording = load_recording(path, "emg_*", labels="Gesture", poses=POSES)
    check_first_fist(recording, 2 + lag_s)
    assert (recording.joints, recording.ranges) == (("grip",), ((0, 1),))
    assert recording.duration_s == pytest.approx(32, abs=0.02)
    assert "left out 6.0 s whose labels have no pose: Wave" in told(recording)


def sparse(tmp_path):
    return [csv(tmp_path / "a.csv", np.where(TIME % 2 == 0, LABELS, ""))], "Gesture"


def markers(tmp_path):
    streams = [
        xdf_stream(
            "EMG", TIME + 5000, EMG, RATE_HZ, kind="EMG", labels=["emg_1", "emg_2", "emg_3"]
        ),
        xdf_stream("Cues", 5000 + 2.0 * np.arange(len(CUES)), CUES, 0),
    ]
    return [write(tmp_path / "a.xdf", xdf(*streams))], "Cues"


def events_file(tmp_path):
    rows = [["time", "cue"], *([str(2000 * k), cue] for k, cue in enumerate(CUES))]
    return [csv(tmp_path / "a.csv"), write(tmp_path / "events.csv", rows)], "cue"


def arrays(tmp_path):
    np.savez(tmp_path / "a.npz", emg=EMG, fs=RATE_HZ, y=LABELS)
    return [tmp_path / "a.npz"], "y"


def annotations(tmp_path):
    signals = [edfio.EdfSignal(x, RATE_HZ, label=f"emg_{k}") for k, x in enumerate(EMG.T, 1)]
    notes = [edfio.EdfAnnotation(2 * k, 2, cue) for k, cue in enumerate(CUES)]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "a.edf")
    return [tmp_path / "a.edf"], "annotations"


@pytest.mark.parametrize("save", [sparse, markers, events_file, arrays, annotations])
def test_labels_wherever_they_are_kept(tmp_path, save):
    paths, labels = save(tmp_path)
    recording = load_recording(paths, "emg_*", labels=labels, poses=POSES)
    check_first_fist(recording)
    assert recording.duration_s == pytest.approx(32, abs=0.02)
    assert "--labels" in describe(paths[0]).command


@pytest.mark.parametrize("names", [("0", "1.0", "2", "3"), ("none", "1", "hand_open", "3")])
def test_numbers_and_mixed_labels(tmp_path, names):
    labels = [dict(zip(EFFORTS, names, strict=True))[label] for label in LABELS]
    poses = {names[0]: {"grip": 0.5}, 1: {"grip": 1}, names[2].replace("_o", " O"): {"grip": 0}}
    path = csv(tmp_path / "a.csv", labels)
    recording = load_recording(path, "*", labels=5, poses=poses, where="rep=1-3")
    check_first_fist(recording)
    assert recording.channels == ("emg_1", "emg_2", "emg_3")


def test_a_joint_that_a_pose_does_not_name_stays_at_rest(tmp_path):
    labels = [str(list(EFFORTS).index(label) + 1) for label in LABELS]
    poses = ["2:grip=1", "1:grip=0,wrist=0.4", "4:wrist=1"]
    recording = load_recording(csv(tmp_path / "a", labels), "emg_*", labels="Gesture", poses=poses)
    time, position = joined(recording, "time"), joined(recording, "position")
    np.testing.assert_allclose(
        position[np.searchsorted(time, [4, 12])], [[1, 0.4], [0, 1]], atol=0.01
    )


@pytest.mark.parametrize(
    ("name", "labels", "posed"),
    [
        ("C_{number}_R_{rep}_emg.csv", "C", "{number}"),
        ("R_{rep}_C_{number}.csv", None, "{number}"),
        ("R_{rep}_C_{number}.csv", "file", "C_{number}"),
        ("s1-{name}{rep}.txt", "file", "{name}"),
        ("{name}/{rep}.csv", "file", "{name}"),
    ],
)
def test_one_file_per_gesture_and_repetition(tmp_path, name, labels, posed):
    paths, poses = [], {}
    for number, (gesture, grip) in enumerate(
        {"Fist": 1, "Open": 0, "Rest": 0.5, "Wave": None}.items()
    ):
        if grip is not None:
            poses[posed.format(number=number, name=gesture.lower())] = {"grip": grip}
        for rep in range(3):
            paths.append(tmp_path / name.format(number=number, rep=rep, name=gesture))
            paths[-1].parent.mkdir(exist_ok=True)
            np.savetxt(paths[-1], emg_for([gesture] * 600, seed=rep), "%.4f", ",")
    recording = load_recording(paths, labels=labels, poses=poses, rate_hz=RATE_HZ)
    (trial,) = recording.trials
    grip = trial.position[:, 0]
    held = grip[np.isin(grip.round(3), (0, 0.5, 1)) & (np.abs(np.gradient(grip)) < 1e-4)].round(3)
    assert held[np.diff(held, prepend=-1) != 0].tolist() == [0.5, 1, 0.5, 0] * 3 + [0.5]
    assert trial.emg[grip == 1].std(axis=0) == pytest.approx([1.05, 0.05, 0.05], rel=0.2)
    assert "left out 9.0 s" in told(recording)
    if "R_" in name:
        part = load_recording(paths, labels=labels, poses=poses, rate_hz=RATE_HZ, where="R=2")
        assert part.duration_s == 9


def test_span_and_where_give_a_training_and_a_test_part(tmp_path):
    path = csv(tmp_path / "a.csv")
    for options, rows in [
        ({"span": "2:5.5"}, (TIME >= 2) & (TIME < 5.5)),
        ({"span": (30, None)}, TIME >= 30),
        ({"span": ":50%"}, TIME < 19),
        ({"where": "rep=1,3"}, ROUNDS != 2),
        ({"where": ["rep!=1-2", "gesture=fist"]}, (ROUNDS == 3) & (LABELS == "Fist")),
        ({"where": {"rep": 2}, "span": "20:"}, (ROUNDS == 2) & (TIME >= 20)),
    ]:
        for recording in (
            load_recording(path, "emg_*", **options),
            load_signals(path, ReadOptions(emg="emg_*", **options)),
        ):
            np.testing.assert_array_equal(joined(recording, "emg"), EMG[rows])
            np.testing.assert_array_equal(joined(recording, "time"), TIME[rows])
    part = load_recording(path, "emg_*").between(2, 5.5)
    np.testing.assert_array_equal(joined(part, "emg"), EMG[400:1100])


def test_a_channel_is_judged_on_the_part_that_is_used(tmp_path):
    path = csv(
        tmp_path / "a.csv", emg=np.where((TIME >= 20)[:, None] & [True, False, False], 0, EMG)
    )
    assert len(load_recording(path, "emg_*").channels) == 2
    assert len(load_recording(path, "emg_*", span=":20").channels) == 3


def test_a_ninapro_repetition_comes_with_its_rest(tmp_path):
    stimulus = np.array([list(EFFORTS).index(label) for label in LABELS])
    variables = {"emg": EMG, "stimulus": stimulus, "repetition": ROUNDS * (stimulus > 0), "fs": 200}
    savemat(tmp_path / "a.mat", variables)
    time = joined(load_recording(tmp_path / "a.mat", where="repetition=2"), "time")
    assert (time[0], time[-1], len(time)) == pytest.approx((13, 25, 2400), abs=0.01)


def test_a_model_remembers_its_poses_and_needs_no_labels_to_predict(tmp_path):
    path = csv(tmp_path / "a.csv")
    trained = load_recording(path, "emg_*", labels="Gesture", poses=[*POSES, "Wave:wrist=1"])
    joints = dict(zip(trained.joints, trained.columns, strict=True))
    inputs = ModelInputs(trained.channels, trained.channels, joints, RATE_HZ)
    again = load_for_model(path, inputs)
    np.testing.assert_array_equal(joined(again, "position"), joined(trained, "position"))
    predicted = load_for_model(path, inputs, causal=True)
    np.testing.assert_array_equal(joined(predicted, "emg"), EMG)
    assert np.isnan(joined(predicted, "position")).all()
    with pytest.raises(MsafeError, match="no joint 'elbow'"):
        load_for_model(path, inputs, ReadOptions(poses="Fist:elbow=1"))


def test_inspect_suggests_labels_poses_and_a_test_part(tmp_path):
    description = describe(csv(tmp_path / "a.csv"))
    assert description.labels == {"Gesture": tuple(EFFORTS), "rep": ("1", "2", "3")}
    expected = (
        "--emg emg_* --labels Gesture --pose Rest:grip=0.5 --pose Fist:grip=1 --pose Open:grip=0"
    )
    assert shlex.split(description.command)[3:-2] == expected.split()
    assert "--where rep=3" in description.advice
    assert "add --control velocity" in description.advice


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"labels": "Gesture"}, "The labels are Rest, Fist, Open, Wave"),
        ({"labels": "Gestrue", "poses": POSES}, "no labels 'Gestrue'.*Gesture"),
        ({"labels": "emg_1", "poses": POSES}, r"no label has a pose.*\(\d{4} in all\)"),
        ({"labels": "Gesture", "poses": "Fist=1"}, "LABEL:JOINT=X"),
        ({"labels": "Gesture", "poses": "Fist:grip=90"}, "from 0 to 1"),
        ({"labels": "Gesture", "poses": ["Fist:grip=1", "fist:grip=0"]}, "two positions"),
        ({"labels": "Gesture", "poses": POSES, "joints": "rep"}, "not both"),
        ({"where": "rep=7"}, "leaves no sample.*values 1, 2, 3"),
        ({"where": "rep"}, "COLUMN=VALUES"),
        ({"span": "90:"}, "lasts 38.0 s"),
        ({"span": "9:3"}, "forward"),
        ({"span": "9"}, "FROM:TO"),
    ],
)
def test_slips_are_named(tmp_path, options, cause):
    with pytest.raises(MsafeError, match=cause):
        load_recording(csv(tmp_path / "a.csv"), "emg_[23]", **options)


def test_labels_beside_arrays():
    check_first_fist(from_arrays(EMG, None, RATE_HZ, labels=LABELS, poses=POSES))
    cues = ["Fist", "Open", "Rest"]
    clips = [emg_for([cue] * 900) for cue in cues]
    (trial,) = from_arrays(clips, None, RATE_HZ, labels=cues, poses=POSES).trials
    assert trial.emg[trial.position[:, 0] == 0].std(axis=0).argmax() == 1
    with pytest.raises(MsafeError, match="7,599 labels for 7,600 samples"):
        from_arrays(EMG, None, RATE_HZ, labels=LABELS[1:], poses=POSES)


def test_a_note_on_many_files_is_given_once(tmp_path):
    paths = [
        write(tmp_path / f"{k}.csv", csv(tmp_path / "a").read_text() + "38.0,1") for k in range(5)
    ]
    (note,) = load_recording(paths, "emg_*").notes
    assert note.endswith("0.csv and 4 more files: left out the last line, which is cut short")
