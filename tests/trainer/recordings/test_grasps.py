"""A recording keeps its labels, and knows which of them are grasps."""

from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.capture.writer import RecordingWriter
from msafe_trainer.recordings.arrays import from_arrays
from msafe_trainer.recordings.columns.model_inputs import ModelInputs
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.loading import load_for_model, load_recording
from support.recordings import joined, told, write

RATE_HZ = 200
MUSCLES = ["open", "power", "key", "flex", "wave"]
LABELS = np.repeat([*(cue for m in MUSCLES * 2 for cue in ("rest", m)), "rest"], 2 * RATE_HZ)
POSES = ["rest:grip=0.5,wrist=0.4", "open:grip=0", "flex:wrist=1"]
GOLDEN = Path(__file__).with_name("grasps-v2.csv")


def emg_for(labels):
    effort = (np.asarray(labels)[:, None] == MUSCLES) + 0.05
    return (effort * np.random.default_rng(0).normal(size=effort.shape)).round(4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rows = zip(np.arange(len(LABELS)) / RATE_HZ, *emg_for(LABELS).T, LABELS, strict=True)
    header = ["time", *(f"emg_{k}" for k in range(5)), "gesture"]
    table = [header, *(list(map(str, row)) for row in rows)]
    return write(tmp_path_factory.mktemp("grasps") / "a.csv", table)


def check_labels(recording):
    """Each label lies on its own muscle's activity, and on its own pose."""
    labels, emg, position = (joined(recording, field) for field in ("labels", "emg", "position"))
    assert set(labels) == set(recording.poses)
    for label, pose in recording.poses.items():
        assert np.median(position[labels == label], axis=0) == pytest.approx(
            [*pose.values()], abs=0.01
        )
        if label != "rest":
            assert emg[labels == label].std(axis=0).argmax() == MUSCLES.index(label)


def test_a_grasp_closes_the_grip_and_rests_the_other_joints(path):
    recording = load_recording(
        path, "emg_*", labels="gesture", poses=POSES, grasps=["power", "key"]
    )
    assert recording.grasps == ("power", "key")
    assert recording.poses["key"] == {"grip": 1, "wrist": 0.4}
    assert "no pose: wave" in told(recording)
    check_labels(recording)
    check_labels(recording.between(1, 18))


def test_labels_follow_clips_that_are_joined():
    cues = ["rest", "power", "open", "key", "flex"]
    clips = [emg_for([cue] * 900) for cue in cues]
    check_labels(from_arrays(clips, None, RATE_HZ, labels=cues, poses=POSES, grasps=cues[1::2]))


def test_a_model_remembers_its_grasps_and_their_names(path):
    grasps = {"power": "power", "lateral": "KEY"}
    trained = load_recording(path, "emg_*", labels="gesture", poses=POSES, grasps=grasps)
    joints = dict(zip(trained.joints, trained.columns, strict=True))
    inputs = ModelInputs(trained.channels, trained.channels, joints, RATE_HZ)
    again = load_for_model(path, inputs)
    assert again.grasps == trained.grasps == ("power", "lateral")
    assert (joined(again, "labels") == joined(trained, "labels")).all()
    assert (joined(again, "position") == joined(trained, "position")).all()
    assert load_for_model(path, inputs, ReadOptions(grasps="power")).grasps == ("power",)
    assert "no sample has the label flex, KEY" in told(
        load_for_model(path, inputs, ReadOptions(span=":9"))
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grasps": "pinch"}, "no sample has the label pinch.*are rest, open, power"),
        ({"grasps": "Open"}, "both --pose and --grasp"),
        ({"grasps": "open=key"}, "both --pose and --grasp"),
        ({"grasps": ["a=key", "b=key"]}, "two grasps"),
        ({"grasps": "key="}, "NAME=LABEL"),
        ({"poses": ["rest:hand=0.5", "open:hand=0"]}, "no pose names that joint"),
        ({"poses": None}, "no pose names that joint"),
        ({"poses": ["rest:grip=0.5"]}, "opening movement"),
        ({"poses": ["rest:grip=0", "open:grip=0"]}, "opening movement"),
        ({"poses": ["rest:grip=0.5", "opn:grip=0"]}, "opening movement"),
        ({"poses": None, "labels": None, "joints": "emg_0"}, "with --labels"),
    ],
)
def test_a_grasp_that_cannot_be_made_is_refused(path, options, cause):
    usual = {"labels": "gesture", "poses": POSES, "grasps": "key"}
    with pytest.raises(MsafeError, match=cause):
        load_recording(path, "emg_[1-4]", **usual | options)


def write_calibration(path):
    time, emg = np.arange(40) / 20, np.random.default_rng(0).normal(size=(3, 40, 2)).round(2)
    closing = time >= 1
    with RecordingWriter(path, ["a", "b"], ["grip"], 20, grasps=["power", "key"]) as writer:
        writer.append(time, emg[0], 0.5 - 0.5 * closing)
        writer.append(time + 10, emg[1], 0.5 + 0.5 * closing, 1 * closing)
        writer.append(time + 20, emg[2], 0.5 + 0.5 * closing, 2)
    return path


@pytest.mark.parametrize("stored", [True, False])
def test_a_calibration_names_its_own_grasps(tmp_path, stored):
    path = GOLDEN if stored else write_calibration(tmp_path / "a.csv")
    recording = load_recording(path)
    assert (recording.channels, recording.grasps) == (("a", "b"), ("power", "key"))
    assert joined(recording, "labels").tolist() == [""] * 60 + ["power"] * 20 + ["key"] * 40
    fewer = load_recording(path, grasps="key")
    assert (fewer.grasps, [trial.time[0] for trial in fewer.trials]) == (("key",), [0, 20])
    with pytest.raises(MsafeError, match="The grasps are power, key"):
        load_recording(path, grasps="pinch")


def test_a_brief_grasp_in_a_long_calibration_is_no_marker(tmp_path):
    time, emg = np.arange(2000) / 20, np.random.default_rng(0).normal(size=(2000, 1))
    closing = (time >= 50) & (time < 52)
    with RecordingWriter(tmp_path / "a.csv", ["a"], ["grip"], 20, grasps=["key"]) as writer:
        writer.append(time, emg, 0.5 + 0.5 * closing, 1 * closing)
    assert ((joined(load_recording(writer.path), "labels") == "key") == closing).all()
