"""Labels as markers, blanks and spellings, and what `inspect` suggests for them."""

import itertools
import shlex

import edfio
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model
from msafe_runtime.cli import main
from msafe_trainer.recordings.description import describe
from msafe_trainer.recordings.gestures.guessing import guess_poses
from msafe_trainer.recordings.loading import load_recording
from support.recordings import joined, told, write

RATE_HZ = 200
CUES = np.repeat([1, 2, 1, 3] * 3 + [1], 2 * RATE_HZ)
SINCE = np.arange(len(CUES)) % (2 * RATE_HZ)
EMG = ((CUES[:, None] == [2, 3]) + 0.05) * np.random.default_rng(0).normal(size=(len(CUES), 2))
POSES = ["1:grip=0.5", "2:grip=1", "3:grip=0"]


def csv(path, labels):
    rows = zip(np.arange(len(CUES)) / RATE_HZ, *EMG.round(4).T, labels, strict=True)
    return write(path, [["time", "emg_1", "emg_2", "cue"], *(list(map(str, r)) for r in rows)])


def suggested(path, flag="--pose"):
    words = shlex.split(describe(path).command)
    return [word for before, word in itertools.pairwise(words) if before == flag]


@pytest.mark.parametrize(
    ("filler", "samples"), [("0", 1), ("0", 16), ("-1", 1), ("none", 3), ("", 1), ("NaN", 8)]
)
def test_a_marker_holds_until_the_next(tmp_path, filler, samples):
    path = csv(tmp_path / "a.csv", np.where(samples > SINCE, CUES.astype(str), filler))
    recording = load_recording(path, "emg_*", labels="cue", poses=POSES)
    assert np.mean(joined(recording, "labels") == CUES.astype(str)) > 0.95
    assert suggested(path) == POSES


def test_an_annotation_ends_with_its_duration(tmp_path):
    signals = [edfio.EdfSignal(x, RATE_HZ, label=f"emg_{k}") for k, x in enumerate(EMG.T)]
    notes = [edfio.EdfAnnotation(2 * k, 1.5, str(cue)) for k, cue in enumerate(CUES[SINCE == 0])]
    edfio.Edf(signals, annotations=notes).write(path := tmp_path / "a.edf")
    recording = load_recording(path, "emg_*", labels="annotations", poses=POSES)
    assert "6.5 s that have no label" in told(recording)


def test_labels_too_brief_for_gestures_are_refused(tmp_path):
    path = csv(tmp_path / "a.csv", np.where(SINCE < 24, CUES, 1))
    with pytest.raises(MsafeError, match="about 120 ms each"):
        load_recording(path, "emg_*", labels="cue", poses=POSES)


@pytest.mark.parametrize("blank", ["", "nan", "NA"])
def test_an_empty_cell_is_no_gesture_unless_it_is_given_a_pose(tmp_path, blank):
    path = csv(tmp_path / "a.csv", np.array(["", blank, "fist", "open"])[CUES])
    assert describe(path).labels == {"cue": ("fist", "open")}
    poses = suggested(path)
    assert poses == ["fist:grip=1", "open:grip=0"]
    assert "14.0 s that have no label" in told(
        load_recording(path, "emg_*", labels="cue", poses=poses)
    )
    resting = load_recording(path, "emg_*", labels="cue", poses=[*poses, "nan:grip=0.5"])
    assert resting.duration_s == 26


def test_spellings_of_one_label_are_one(tmp_path):
    labels = np.array(["", "Rest", "Hand Open", "fist"], object)[CUES]
    labels[2400:] = [label.lower().replace(" ", "_") for label in labels[2400:]]
    assert describe(csv(tmp_path / "a.csv", labels)).labels == {
        "cue": ("Rest", "Hand Open", "fist")
    }


@pytest.mark.parametrize("names", [("2", "0", "1"), ("B", "A", "C"), ("7", "5", "6")])
def test_the_quietest_label_is_rest(tmp_path, names):
    poses = suggested(csv(tmp_path / "a.csv", np.array(["", *names])[CUES]))
    assert poses == [f"{name}:grip={x}" for name, x in zip(names, (0.5, 1, 0), strict=True)]


@pytest.mark.parametrize(
    ("labels", "closing", "grasps"),
    [
        ("rest open power key pinch flex", [], ("power", "key", "pinch")),
        ("NoMotion HandOpen ChuckGrip Key_Grip", [], ("tripod=ChuckGrip", "key=Key_Grip")),
        ("rest open fist", ["fist:grip=1"], ()),
        ("rest key power", ["power:grip=1"], ()),
    ],
)
def test_grasps_are_suggested_where_there_are_several_and_the_hand_opens(labels, closing, grasps):
    poses, found = guess_poses(tuple(labels.split()), {})
    assert ([pose for pose in poses if pose.endswith("grip=1")], found) == (closing, grasps)


def biopatrec(path, movements, electrodes, version):
    """Each movement is louder than the last, and each electrode too."""
    active = np.tile(np.repeat([1, 0.02], [2 * RATE_HZ, RATE_HZ]), 2)
    gains = np.outer(1 + np.arange(electrodes), 10.0 ** np.arange(len(movements)))
    data = (
        active[:, None, None] * gains * np.random.default_rng(0).normal(size=(1200, *gains.shape))
    )
    numbers = {"sF": RATE_HZ, "cT": 2, "rT": 1, "nR": 2, "tdata": data}
    if version == 5:
        savemat(path, {"recSession": numbers | {"mov": np.array(movements, object)}})
        return data
    with h5py.File(path, "w") as file:
        for name, value in numbers.items():
            file[f"recSession/{name}"] = np.atleast_2d(value).T
        names = np.array([[ord(c) for c in name.ljust(12)] for name in movements], np.uint16)
        file["recSession/mov"] = names.T
        file["recSession/mov"].attrs["MATLAB_class"] = b"char"
    return data


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize(("count", "electrodes"), [(3, 2), (3, 3), (1, 2), (2, 1)])
def test_a_biopatrec_session_has_a_trial_for_each_movement(tmp_path, version, count, electrodes):
    movements = ["Close Hand", "Open Hand", "Pronation"][:count]
    data = biopatrec(path := tmp_path / "a.mat", movements, electrodes, version)
    recording = load_recording(path, labels="movement", poses=suggested(path))
    assert recording.rate_hz == RATE_HZ
    for place, (trial, movement) in enumerate(zip(recording.trials, movements, strict=True)):
        np.testing.assert_array_equal(trial.emg, data[:, :, place])
        assert trial.labels[[200, 550, 800, 1150]].tolist() == [movement, "Rest"] * 2


def test_a_biopatrec_session_trains_from_the_suggested_line(tmp_path, monkeypatch):
    movements = ["Open Hand", "Close Hand", "Side Grip"]
    effort = np.tile(np.repeat([1, 0], 2 * RATE_HZ), 3)[:, None, None] * np.eye(3) + 0.05
    data = effort * np.random.default_rng(0).normal(size=effort.shape)
    session = {"sF": RATE_HZ, "cT": 2, "rT": 2, "tdata": data, "mov": np.array(movements, object)}
    monkeypatch.chdir(tmp_path)
    savemat("a.mat", {"recSession": session})
    assert main(shlex.split(describe("a.mat").command)[1:]) == 0
    assert load_model("model.msafe").grasps == ("power", "key")
    assert main(["evaluate", "model.msafe", "a.mat"]) == 0


def test_biopatrecs_grasps_get_the_names_of_their_shapes(tmp_path):
    movements = ["Open Hand", "Close Hand", "Thumb Flex", "Flex Hand", "Side Grip", "Fine Grip"]
    biopatrec(path := tmp_path / "a.mat", movements, 2, 5)
    assert suggested(path)[1:] == ["Open Hand:grip=0", "Flex Hand:wrist=1"]
    assert suggested(path, "--grasp") == ["power=Close Hand", "key=Side Grip", "pinch=Fine Grip"]
    assert suggested(path, "--control") == ["velocity"]
