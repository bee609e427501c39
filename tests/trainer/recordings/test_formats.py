"""One session, saved in each format, reads the same."""

import json
import shlex
import subprocess
import sys
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.description import describe
from msafe_trainer.recordings.loading import load_recording
from support.recordings import LABELS, angle, as_text, joined, session, told, write

CLEAN = session(4)
TICKS = np.arange(200) / 50


def mat(path, **variables):
    from scipy.io import savemat

    savemat(path, variables, appendmat=False, do_compression=True)


def npz(path, **variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def mat_flat(path):
    mat(path, emg=CLEAN.emg.T, angle=CLEAN.position, fs=200, subject="A")


def mat_structs(path):
    labels = np.array(LABELS, dtype=object)
    emg = {"data": CLEAN.emg, "labels": labels, "time": CLEAN.time}
    mat(path, myo=emg, glove={"angle": angle(TICKS), "time": TICKS * 1000})


def mat_table(path):
    mat(path, data=np.c_[CLEAN.time, CLEAN.emg, CLEAN.position], names=["t", *LABELS, "angle"])


def mat_73(path):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        file["rec/data"], file["rec/angle"] = CLEAN.emg.T, CLEAN.position[None]
        file["rec/Fs"] = [[200.0]]
        for label in LABELS:
            file[f"#refs#/{label}"] = np.array([[ord(letter)] for letter in label], np.uint16)
            file[f"#refs#/{label}"].attrs["MATLAB_class"] = np.bytes_("char")
        links = [[file[f"#refs#/{label}"].ref] for label in LABELS]
        file.create_dataset("rec/labels", data=links, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def npz_two_rates(path):
    npz(path, emg=CLEAN.emg, emg_rate=200, angle=angle(TICKS), angle_rate=50)


def npz_two_clocks(path):
    npz(path, emg=CLEAN.emg, time=CLEAN.time, angle=angle(TICKS), angle_time=TICKS)


def edf(path, bdf=False, annotations=None):
    import edfio

    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [signal(c, 200, label=label) for c, label in zip(CLEAN.emg.T, LABELS, strict=True)]
    file([*signals, signal(angle(TICKS), 50, label="angle")], annotations=annotations).write(path)


def bdf(path):
    edf(path, bdf=True)


def c3d(path):
    import c3d

    writer = c3d.Writer(point_rate=50, analog_rate=200)
    writer.set_point_labels(["angle"])
    writer.set_analog_labels(LABELS)
    for frame, time in enumerate(TICKS):
        point = np.array([[angle(time), 0, 0, -1 if frame == 9 else 0, 0]], np.float32)
        point[0, 0] *= frame != 9
        writer.add_frames([(point, CLEAN.emg[4 * frame : 4 * frame + 4].T)])
    with path.open("wb") as file, warnings.catch_warnings(action="ignore"):
        writer.write(file)


def xlsx(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes on the session"])
    sheet = book.create_sheet("Data")
    for row in (["Wrist"], [], ["time", *LABELS, "angle"]):
        sheet.append(row)
    for time, emg, position in zip(CLEAN.time, CLEAN.emg, CLEAN.position, strict=True):
        sheet.append([datetime(2026, 1, 5) + timedelta(seconds=time), *emg, position])
    book.save(path)


def _slow(k, spell):
    return spell(TICKS[k]) if k < len(TICKS) else ""


def trigno_emgworks(path):
    rates = {**dict.fromkeys(LABELS, 200), "angle": 50}
    head = "".join(
        f"Label: {label} Sampling frequency: {hz:e} Number of points: 9 start: 0 Unit: V "
        "Domain Unit: s\n"
        for label, hz in rates.items()
    )
    rows = [[cell for label in rates for cell in ("X[s]", f'"{label}"')]]
    for k, row in enumerate(CLEAN.rows()[1:]):
        rows.append([cell for value in row[1:4] for cell in (row[0], value)])
        rows[-1] += [_slow(k, str), _slow(k, lambda time: f"{angle(time):.3f}")]
    write(path, head + "\n" + as_text(rows))


def trigno_discover(path):
    head = (
        "Application:, Trigno Discover (1.6.2)\nCollection Length (seconds):, 4\n"
        "emg_1, emg_2, emg_3, Goniometer\nsensor mode: 40, sensor mode: 40, sensor mode: 40, \n"
        "EMG 1 (mV), EMG 1 (mV), EMG 1 (mV), angle\n200 Hz, 200 Hz, 200 Hz, 50 Hz\n"
        "0.005 s, 0.005 s, 0.005 s, 0.02 s\n"
    )
    rows = enumerate(CLEAN.rows()[1:])
    cells = [[*row[1:4], _slow(k, lambda time: f"{angle(time):.3f}")] for k, row in rows]
    write(path, head + as_text(cells, ", "))


def opensignals(path, lost=()):
    device = {"column": ["nSeq", "DI", *LABELS, "angle"], "sensor": ["EMG"] * 3 + ["GONI"]}
    header = json.dumps({"00:07": device | {"sampling rate": 200}})
    rows = [[str(k % 16), "0", *row[1:]] for k, row in enumerate(CLEAN.rows()[1:]) if k not in lost]
    head = f"# OpenSignals Text File Format\n# {header}\n# EndOfHeader\n"
    write(path, head + as_text(rows, "\t", "\t\n"))


def openbci(path):
    head = "%OpenBCI Raw EXG Data\n%Number of channels = 3\n%Sample Rate = 200 Hz\n"
    labels = [f"EXG Channel {k}" for k in range(3)]
    rows = [["Sample Index", *labels, "angle", "Timestamp", "Marker", "Timestamp (Formatted)"]]
    for k, row in enumerate(CLEAN.rows()[1:]):
        stamp = datetime(2026, 1, 5) + timedelta(seconds=k // 10 / 20)
        unix = f"{1.7e9 + k // 10 / 20:.12E}"
        rows.append([f"{k % 256}.0", *row[1:], unix, "0.0", stamp.isoformat(" ", "milliseconds")])
    write(path, head + as_text(rows, ", "))


BINARY = [
    mat_flat,
    mat_structs,
    mat_table,
    mat_73,
    npz_two_rates,
    npz_two_clocks,
    edf,
    bdf,
    c3d,
    xlsx,
]
EXPORTS = [trigno_emgworks, trigno_discover, opensignals, openbci]


@pytest.mark.parametrize("save", BINARY + EXPORTS)
def test_the_suggested_command_reads_the_session(tmp_path, save):
    path = tmp_path / "it's a file"
    save(path)
    description = describe(path)
    _, _, named, _, emg, _, joint, _, _ = shlex.split(description.command)
    recording = load_recording(named, emg, joint)
    assert (recording.rate_hz, len(recording.trials)) == (200, 1)
    assert "angle" in recording.joints[0]
    np.testing.assert_allclose(joined(recording, "emg"), CLEAN.emg, atol=2e-4)
    np.testing.assert_allclose(joined(recording, "position")[:-4, 0], CLEAN.position[:-4], atol=0.1)
    assert all(label in description.text() for label in recording.channels)


@pytest.mark.parametrize("save", BINARY)
def test_a_cut_file_is_refused_or_says_what_is_lost(tmp_path, save):
    path = tmp_path / "a"
    save(path)
    content = path.read_bytes()
    for share in (0.02, 0.7):
        write(path, content[: round(share * len(content))])
        try:
            said = told(load_recording(path, "emg_*"))
        except MsafeError as error:
            said = str(error)
        assert "cut" in said


def test_ninapro(tmp_path):
    emg = np.abs(np.random.default_rng(0).normal(size=(800, 10)))
    glove, marks = CLEAN.position[:, None] + np.arange(22), np.zeros((800, 1))
    mat(tmp_path / "a.mat", emg=emg, glove=glove, stimulus=marks, repetition=marks, subject=1)
    recording = load_recording(tmp_path / "a.mat", "emg", "index=glove:5")
    assert (recording.rate_hz, recording.columns) == (100, ("glove_5",))
    assert "took 100 Hz" in told(recording)
    np.testing.assert_array_equal(joined(recording, "position")[:, 0], glove[:, 4])
    assert load_recording(tmp_path / "a.mat", rate_hz=2000).rate_hz == 2000


def test_a_discontinuous_edf_has_trials(tmp_path):
    path = tmp_path / "a.edf"
    edf(path, annotations=[])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    write(path, content.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3\x14\x14", b"+8\x14\x14"))
    trials = load_recording(path, None, "angle").trials
    assert [(trial.time[0], len(trial.time)) for trial in trials] == [(0, 400), (7, 400)]
    assert trials[1].position[0, 0] == pytest.approx(angle(2), abs=0.01)


def test_the_opensignals_counter_shows_lost_samples(tmp_path):
    opensignals(tmp_path / "a.txt", lost={100, 101})
    recording = load_recording(tmp_path / "a.txt")
    assert "skips 2 samples" in told(recording)
    np.testing.assert_array_equal(joined(recording, "emg")[102:], CLEAN.emg[102:])


class _Marker:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickles_are_never_loaded(tmp_path):
    npz(tmp_path / "a.npz", emg=np.array([_Marker(tmp_path / "ran")], dtype=object))
    with pytest.raises(MsafeError, match="pickled"):
        load_recording(tmp_path / "a.npz", "emg")
    assert not (tmp_path / "ran").exists()


def test_csv_needs_no_other_library_and_a_missing_one_is_named(tmp_path):
    edf(tmp_path / "a.edf")
    script = """
import sys
sys.modules.update(dict.fromkeys("c3d edfio h5py openpyxl pandas pyarrow pyxdf scipy".split()))
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.recordings.text import body, parsers
body.ARROW_FROM_BYTES = parsers._ARROW_BLOCK_FROM_BYTES = 0
print(load_recording("a.csv", "emg_*", "angle").rate_hz)
try:
    load_recording("a.edf")
except ValueError as error:
    print(error)
"""
    write(tmp_path / "a.csv", CLEAN.rows())
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [
        "200.0",
        "a.edf: reading this EDF file needs edfio, which is missing. Install msafe again",
    ], done.stderr
