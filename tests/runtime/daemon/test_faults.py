"""Faults, against the real daemon. test_controller.py holds their exact timings."""

import signal
import subprocess
import time

import numpy as np

from msafe_protocol.modelfile import save_model
from support.live import MSAFE, PATIENT, until
from support.mishaps.wearers import LABELS, WEARERS, model_of
from support.models import CHANNELS, bursts

USED, UNUSED = CHANNELS.index("emg_3"), CHANNELS.index("emg_4")


def setting(column, value):
    def spoil(chunk):
        chunk[:, column] = value(chunk[:, column]) if callable(value) else value
        return chunk

    return spoil


def assert_repeats(commands, state):
    assert {command["state"] for command in commands} == {state}
    assert np.median(np.diff([command["at"] for command in commands])) < 0.05


def frozen(rig):
    """A daemon that was active, and its source process, which is now stopped."""
    daemon = rig.daemon("--timeout-ms", "400")
    replay = [*MSAFE, "replay", rig.recording(bursts(5)), "--stream", rig.stream, "--loop"]
    source = rig.start(replay, stderr=subprocess.DEVNULL)
    daemon.reaches("active")
    source.send_signal(signal.SIGSTOP)
    daemon.reaches("no_signal")
    return daemon, source


def test_it_waits_for_its_source_follows_it_and_says_when_it_stops(rig):
    daemon = rig.daemon(*PATIENT)
    assert_repeats(daemon.take(10), "no_signal")
    assert daemon.commands[0]["sample_time"] is None
    assert daemon.commands[0]["position"] == {"finger": 0.4, "wrist": 0.4}
    rig.device()
    command = daemon.reaches("active")
    assert (command["v"], command["ttl_ms"]) == (1, 1000)
    status = daemon.reports(lambda status: status["state"] == "active", command["at"])
    assert status["stream"]["declared_rate_hz"] == 1000
    assert status["joints"]["wrist"] == {
        "low": -30,
        "high": 60,
        "rest": 0.4,
        "sensors": ["emg_5", "emg_6"],
        "steered": False,
    }
    assert {sensor["health"] for sensor in status["sensors"].values()} == {"ok"}
    assert 0 < status["latency"]["median_ms"] <= status["latency"]["max_ms"]

    daemon.process.terminate()
    assert daemon.reaches("stopped", command["at"]) is daemon.commands[-1]
    assert daemon.process.wait(20) == 0


def test_silence_gives_zero_within_150_ms_and_its_backlog_is_not_replayed(rig):
    daemon, device = rig.daemon(), rig.device()
    delays_s = []
    # The scheduler can only add to the delay, so one try within the limit shows the daemon's own.
    while not delays_s or (delays_s[-1] > 0.15 and len(delays_s) < 8):
        daemon.reaches("active")
        device.paused = True
        stop = daemon.reaches("no_signal")
        assert_repeats(daemon.take(45), "no_signal")
        delays_s.append(stop["at"] - device.pushed_at)
        backlog_end, resumed = device.stamp(device.sent + 900), time.monotonic()
        device.paused = False
        first = daemon.reaches("active", resumed)
        assert first["sample_time"] > backlog_end
        assert abs(first["position"]["finger"] - stop["position"]["finger"]) < 0.003
        assert abs(first["velocity"]["finger"]) < 0.1
    assert delays_s[-1] <= 0.15


def test_a_frozen_then_a_killed_source_and_a_frozen_daemon(rig):
    daemon, source = frozen(rig)
    assert_repeats(daemon.take(10), "no_signal")
    source.send_signal(signal.SIGCONT)
    daemon.reaches("active")

    daemon.process.send_signal(signal.SIGSTOP)
    until(lambda: time.monotonic() - daemon.commands[-1]["at"] > 0.8, "the daemon to freeze")
    before, thawed = daemon.commands[-1], time.monotonic()
    daemon.process.send_signal(signal.SIGCONT)
    first = daemon.reaches("active", daemon.reaches("warming_up", thawed)["at"])
    assert first["sample_time"] > before["sample_time"] + 0.8
    assert abs(first["position"]["finger"] - before["position"]["finger"]) < 0.05

    source.kill()
    daemon.reports("looking for")
    assert_repeats(daemon.take(10), "no_signal")
    rig.device()
    daemon.reaches("active")


def test_a_source_that_never_wakes_is_replaced_by_its_successor(rig):
    daemon, _ = frozen(rig)
    device = rig.device()
    assert daemon.reaches("active")["sample_time"] <= device.stamp(device.sent + 10)


def test_a_frozen_source_does_not_keep_the_daemon_from_exiting(rig):
    daemon, _ = frozen(rig)
    daemon.process.terminate()
    assert daemon.process.wait(20) == 0


def test_a_bad_electrode_is_named_and_an_unused_one_is_ignored(rig):
    daemon, device = rig.daemon(*PATIENT), rig.device()
    daemon.reaches("active")
    device.spoil = setting(UNUSED, np.nan)
    assert {command["state"] for command in daemon.take(60)} == {"active"}
    for value, health, within_s in (
        (np.nan, "not_finite", 0.15),
        (np.inf, "not_finite", 0.15),
        (0.0, "flat", 0.5),
        (lambda x: 6 * np.sign(x), "railed", 0.5),
        (lambda x: 300 * x, "too_strong", 0.5),
    ):
        since, device.spoil = time.monotonic(), setting(USED, value)
        onset = device.stamp(device.sent)
        assert daemon.reaches("bad_signal", since)["sample_time"] < onset + within_s
        status = daemon.reports("electrode emg_3", since)
        assert status["sensors"]["emg_3"]["health"] == health
        assert_repeats(daemon.take(6), "bad_signal")
        device.spoil = lambda chunk: chunk
        daemon.reaches("active")
    assert "electrode emg_3 is flat" in daemon.log()


def test_a_hung_source_gives_way_to_its_copy(rig):
    daemon, hung = rig.daemon(*PATIENT), rig.device(source_id="a")
    daemon.reaches("active")
    hung.paused = True
    daemon.reaches("no_signal")
    rig.device(source_id="a")
    daemon.reaches("active")


def test_a_mistyped_stream_is_told_the_names_in_sight(rig):
    rig.device(name=f"{rig.stream}2")
    rig.daemon().reports(f"in sight: '{rig.stream}2'", 0)


def test_a_lost_electrode_is_named_while_the_hand_stays_active(rig):
    wearer = WEARERS[3]
    save_model(model_of(wearer), rig.model)
    daemon = rig.daemon(*PATIENT, "--on-bad-sensor", "continue")
    device = rig.device(LABELS, wearer.rate_hz, wearer.emg(np.ones(9999), np.random.default_rng(0)))
    start = daemon.reaches("active")["at"]
    device.spoil = setting(1, 0.0)
    status = daemon.reports(lambda status: status["warnings"])
    assert status["lost"] == ["flexor_2"]
    device.spoil = lambda chunk: chunk
    assert daemon.reports(lambda status: not status["lost"])["unfamiliar"] < 0.2
    assert {command["state"] for command in daemon.commands if command["at"] >= start} == {"active"}
    assert "carrying on without electrode flexor_2, which is flat" in daemon.log()


def test_each_reconnect_is_checked_again(rig):
    first, second = rig.device(), rig.device()
    daemon = rig.daemon(*PATIENT)
    daemon.reports("more than one LSL stream", 0)
    assert {command["state"] for command in daemon.commands} == {"no_signal"}
    second.close()
    daemon.reaches("active")
    first.close()
    for options, reason in (
        ({"labels": CHANNELS[:4]}, "missing the channels emg_5, emg_6"),
        ({"rate_hz": 250.0}, "not a rate of 250 Hz"),
    ):
        misfit = rig.device(**options)
        status = daemon.reports(reason)
        assert (status["state"], bool(status["remedy"]), misfit.sent) == ("no_signal", True, 0)
        until(lambda: reason in daemon.log(), "the reason in the log")  # noqa: B023
        misfit.close()

    rig.device()
    daemon.reaches("active")


def test_a_measured_rate_far_from_the_declared_one_is_refused(rig):
    device = rig.device()
    device.speed = 0.5
    daemon = rig.daemon("--timeout-ms", "250")
    status = daemon.reports("its measured rate is")
    assert status["state"] == "bad_signal"
    assert 400 < status["stream"]["measured_rate_hz"] < 600


def test_integers_without_labels_and_with_bunched_backward_timestamps(rig):
    samples = np.round(2048 + 3 * bursts(10, seed=1))
    device = rig.device([""] * 6, samples=samples, channel_format="int16")
    device.stamp = lambda number: 5000.0 - number // 50
    daemon = rig.daemon(*PATIENT)
    daemon.reaches("active")
    commands = daemon.take(50)
    assert {command["state"] for command in commands} == {"active"}
    assert commands[-1]["sample_time"] < commands[0]["sample_time"] <= 5000
    assert any(command["velocity"]["finger"] for command in commands)
