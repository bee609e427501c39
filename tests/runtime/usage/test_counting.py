"""The record of a real controller's doings, on a made-up clock."""

import threading
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from msafe_protocol.wire import Request
from msafe_runtime.settings import UsageSettings
from msafe_runtime.usage import folder
from msafe_runtime.usage.days import read_record
from msafe_runtime.usage.recorder import UsageRecorder
from support.bench import Bench, trace
from support.live import until
from support.models import CHANNELS, bursts, small_model

MODEL, SIGNAL = small_model(), bursts(20, seed=1)
START = datetime(2026, 3, 1, 23, 59, tzinfo=timezone(timedelta(hours=1)))


class Worn:
    """The bench, looked at ten times a second, as the daemon's loop does."""

    def __init__(self, path, emg_s=0.0, **tables):
        self.path, self.bench = path, Bench(MODEL, release={"joints": ["finger"]}, **tables)
        settings = UsageSettings(dir=str(path), emg_s=emg_s)
        self.recorder = UsageRecorder(settings, self.bench.now, self.clock)
        self._look()

    def clock(self):
        return START + timedelta(seconds=round(self.bench.now - 100))

    def _look(self):
        controller, now = self.bench.controller, self.bench.now
        self.recorder.observe(controller.snapshot(now), controller.joints.velocities(), now)

    def play(self, samples):
        for piece in np.split(samples, len(samples) // 100):
            self.bench.play(piece)
            if self.recorder.clipper:
                self.recorder.clipper.add(piece, self.bench.stream)
            self._look()

    def wait(self, seconds):
        for _ in range(round(10 * seconds)):
            self.bench.wait(0.1)
            self._look()

    def record(self):
        self.recorder.close(True)
        return read_record(self.path)


def without(samples, *labels):
    return samples * [label not in labels for label in CHANNELS]


@pytest.mark.parametrize("invert", [False, True])
def test_movements_are_counted_in_the_models_direction(tmp_path, invert):
    worn = Worn(tmp_path, shaping={"invert": invert})
    worn.play(SIGNAL)
    total = worn.record().total
    assert (total.worn_s, total.faults) == (pytest.approx(20, abs=0.2), {})
    outputs = [output for _, output in worn.bench.log]
    for name, tally in total.movements.items():
        sign = (1 if name.endswith("+") else -1) * (-1 if invert else 1)
        speed = np.maximum(sign * trace(outputs, "velocity", name[:-1]), 0)
        runs = np.split(speed, np.flatnonzero(speed < 0.02))
        movements = [run for run in runs if run.sum() / 100 > 0.05]
        assert tally.count == pytest.approx(len(movements), abs=1)
        assert tally.seconds == pytest.approx(sum(map(len, movements)) / 100, rel=0.25)
    assert len(total.movements) == 4


def test_what_the_hand_does_by_itself_is_not_the_wearers_use(tmp_path):
    worn = Worn(tmp_path)
    worn.bench.controller.restore({"finger": 1.0})
    worn.bench.ask("release")
    worn.play(SIGNAL[:2000])
    assert worn.bench.controller.joints["finger"].position < 0.3
    worn.bench.ask("lock")
    worn.play(SIGNAL[2000:5000])
    total = worn.record().total
    assert (total.movements, total.locked_s) == ({}, pytest.approx(3, abs=0.2))


def test_faults_go_by_cause_and_electrode_and_an_armband_on_the_table_is_not_worn(tmp_path):
    worn = Worn(tmp_path)
    worn.wait(3)
    worn.play(SIGNAL[:2000])
    worn.play(without(SIGNAL[2000:4000], "emg_3"))
    worn.play(SIGNAL[4000:7000])
    worn.play(without(SIGNAL[7000:12000], *CHANNELS))
    worn.wait(4)
    total = worn.record().total
    assert {cause: tally.count for cause, tally in total.faults.items()} == {
        "flat": 2,
        "no_signal": 1,
    }
    assert total.faults["no_signal"].seconds == pytest.approx(4, abs=0.4)
    counts = {label: faults["flat"].count for label, faults in total.electrodes.items()}
    assert counts == {"emg_2": 1, "emg_3": 2, "emg_5": 1, "emg_6": 1}
    assert (total.on_s, total.worn_s) == pytest.approx((19, 7), abs=0.6)
    assert 2 < total.stopped_s < 4.5
    assert not list(tmp_path.glob("*.npz"))


def test_a_power_cut_loses_under_a_minute_and_midnight_begins_a_day(tmp_path):
    worn = Worn(tmp_path)
    worn.wait(159)
    until(lambda: len(list(tmp_path.iterdir())) == 2, "the second day's file")
    until(lambda: read_record(tmp_path).total.on_s > 159 - 60, "all but the last minute")
    assert [str(day) for day in worn.record().days] == ["2026-03-01", "2026-03-02"]


def test_a_flood_of_requests_is_counted_in_a_few_small_writes(tmp_path):
    worn = Worn(tmp_path)
    for _ in range(300):
        for ok in (True, False) * 5:
            worn.recorder.note_request(Request(request="speed", value=1.0), ok, "x" * 4000)
        worn.wait(0.1)
    requests = worn.record().total.requests["speed"]
    assert (requests.done, requests.refused) == (1500, 1500)
    (path,) = tmp_path.iterdir()
    assert len(path.read_bytes().splitlines()) <= 14
    assert path.stat().st_size < 100_000


def test_a_clip_has_the_emg_before_and_after_a_fault(tmp_path):
    worn, samples = Worn(tmp_path, emg_s=1.0), SIGNAL[:6000].copy()
    samples[3000:, 2] = 0
    worn.play(samples)
    (name,) = worn.record().clips
    with np.load(tmp_path / name) as clip:
        assert clip["labels"].tolist() == list(CHANNELS)
        assert clip["time"][[0, -1]] == pytest.approx([-1, 1], abs=0.11)
        first = 3000 - np.count_nonzero(clip["emg"][:, 2])
        assert 2000 <= first < 2600
        assert np.allclose(clip["emg"], samples[first:][: len(clip["emg"])], atol=1e-6)


def test_a_full_disk_is_a_warning_and_loses_nothing_once_there_is_room(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folder, "SPARE_BYTES", 10**18)
        worn = Worn(tmp_path)
        worn.wait(60)
        assert "disk is nearly full" in until(lambda: worn.recorder.warnings, "a warning")[0]
        assert not list(tmp_path.iterdir())
    assert worn.record().total.on_s == pytest.approx(60, abs=0.1)
    assert not worn.recorder.warnings


def test_a_disk_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(folder.os, "fsync", lambda _: freed.wait(30))
    worn = Worn(tmp_path)
    worn.wait(110)
    assert sum(len(path.read_bytes().splitlines()) for path in tmp_path.iterdir()) <= 1
    freed.set()
    assert worn.record().total.on_s == pytest.approx(110, abs=0.1)
