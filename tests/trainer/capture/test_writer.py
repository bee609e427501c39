"""The recording format of `msafe record`."""

import csv
import errno
import os
from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.capture.writer import RecordingWriter, unused_path
from msafe_trainer.recordings.loading import load_recording
from support.recordings import LABELS, angle, joined, session, write

GOLDEN = Path(__file__).with_name("golden") / "recording-v1.csv"
CLEAN = session()


def write_golden(path):
    with RecordingWriter(path, ["flexor", "extensor"], ["wrist"], 100.0, {"stream": "EMG"}) as file:
        for start in range(0, 20, 5):
            rows = np.arange(start, start + 5)
            file.append(rows / 100, np.c_[rows % 7 / 4, -(rows % 3)])
            file.append_movement(rows[::4] / 100, rows[::4, None] * 1.5)


def test_version_1_is_still_read():
    recording = load_recording(GOLDEN)
    assert (recording.rate_hz, recording.channels) == (100, ("flexor", "extensor"))
    assert (recording.joints, recording.notes) == (("wrist",), ())
    (trial,) = recording.trials
    assert trial.emg[8].tolist() == [0.25, -2]
    np.testing.assert_allclose(trial.position[:, 0], 1.5 * np.arange(20))


def test_version_1_is_still_written(tmp_path):
    write_golden(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == GOLDEN.read_bytes()


def test_a_newer_version_is_refused(tmp_path):
    path = write(tmp_path / "a.csv", GOLDEN.read_text().replace('"version": 1', '"version": 3'))
    with pytest.raises(MsafeError, match=r"version 3 .* Update msafe"):
        load_recording(path)


def test_an_edited_table_is_read_by_its_own_header(tmp_path):
    path = write(
        tmp_path / "a.csv", GOLDEN.read_text().replace("flexor,extensor", "extensor,flexor")
    )
    assert load_recording(path, "flexor", "wrist").trials[0].emg[8, 0] == -2


def test_any_label_survives_and_none_is_a_formula(tmp_path):
    labels = ["=1+1", 'a,"b";@c', "time", "sample", "", "#5", "twin", "twin"]
    emg = np.tile(CLEAN.emg, 3)[:, :8].astype(np.float32)
    with RecordingWriter(tmp_path / "a.csv", labels, ["-w=1", "twin"], 200) as file:
        file.append(CLEAN.time, emg, np.c_[CLEAN.position, -CLEAN.position])
    recording = load_recording(file.path)
    assert recording.channels == (*labels[:4], "ch5", "#5", "twin#1", "twin#2") == file.channels
    assert recording.joints == ("-w=1", "twin") == file.joints
    np.testing.assert_array_equal(joined(recording, "emg").astype(np.float32), emg)
    for row in csv.reader(file.path.read_text().splitlines()[:2]):
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


def test_a_file_cut_anywhere_reads_as_far_as_it_goes(tmp_path):
    with RecordingWriter(tmp_path / "a.csv", LABELS, ["angle"], 200) as file:
        for rows in np.split(np.arange(600), 60):
            file.append(CLEAN.time[rows], CLEAN.emg[rows])
            file.append_movement(CLEAN.time[rows[::5]], angle(CLEAN.time[rows[::5], None]))
    content = file.path.read_bytes()
    for length in range(len(content) - 120, len(content), 3):
        recording = load_recording(write(tmp_path / "cut.csv", content[:length]))
        emg, position = joined(recording, "emg"), joined(recording, "position")[:590, 0]
        assert len(emg) >= 595
        np.testing.assert_array_equal(emg, CLEAN.emg[: len(emg)])
        np.testing.assert_allclose(position[:580], CLEAN.position[:580], atol=0.05)


def test_never_overwrites_and_leaves_no_empty_file(tmp_path):
    taken = write(tmp_path / "a.csv", "precious")
    with pytest.raises(MsafeError, match=r"never overwritten.*a-2\.csv"):
        RecordingWriter(taken, LABELS, [], 200)
    RecordingWriter(unused_path(taken), LABELS, [], 200).close()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_disk_error_found_by_syncing_is_reported(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    file = RecordingWriter(tmp_path / "a.csv", LABELS, [], 200)
    file.append(CLEAN.time, CLEAN.emg)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(MsafeError, match="Input/output error"):
        file.close()
