import json
import signal
import time

import pytest
import zmq

from msafe_protocol import MsafeError, Remote, Reply
from msafe_protocol.wire import pack
from msafe_runtime.cli import main
from support.live import DEADLINE_S, PATIENT, until


def started(rig, *options):
    (config := rig.folder / "msafe.toml").write_text('[release]\njoints = ["finger"]\nspeed = 2.0')
    daemon = rig.daemon(*PATIENT, "--config", config, "--remote", rig.remote, *options)
    return daemon, Remote(rig.remote, timeout_s=DEADLINE_S)


def test_a_lock_and_a_speed_outlast_a_kill_and_a_release_needs_no_signal(rig, capsys):
    def ask(*words):
        code = main(["remote", rig.remote, *words, "--timeout-s", str(DEADLINE_S)])
        return code, "".join(capsys.readouterr())

    options = "--state", rig.folder / "state"
    first, _ = started(rig, *options)
    device = rig.device()
    first.reaches("active", 0)
    assert ask("speed", "0.5") == (0, "The speed is 50%.\n")
    assert ask("lock") == (0, "The hand is locked.\n")
    first.process.kill()
    first.process.wait()

    second, _ = started(rig, *options)
    second.reaches("active", 0)
    second.take(20)
    assert all(c["locked"] and not any(c["velocity"].values()) for c in second.commands[:])
    assert json.loads(ask("status", "--json")[1])["status"]["controls"]["speed"] == 0.5
    assert ask("release") == (2, "msafe remote: The hand is locked. Unlock it first.\n")
    assert ask("speed", "fast")[0] == ask("undo")[0] == 2
    device.close()
    second.reaches("no_signal")
    assert ask("unlock")[0] == ask("release")[0] == 0
    until(lambda: second.commands[-1]["position"]["finger"] < 0.01, "an open hand")
    second.reaches("no_signal")


def test_every_request_is_answered_and_a_flood_shuts_nobody_out(rig):
    daemon, remote = started(rig)
    rig.device()
    daemon.reaches("active", 0)
    client = rig.socket(zmq.DEALER)
    client.connect(rig.remote)
    lock = pack(b"req", {"request": "lock"})
    for frames in (
        [b""],
        [b"lock"],
        [b"req \xc1"],
        [pack(b"req", {"request": 5})],
        [pack(b"req", {"request": "lock", "v": 2})],
        [pack(b"req", {"request": "speed", "value": float("nan")})],
        [pack(b"req", {"request": "lock", "pad": "x" * 5000})],
        [lock] * 500,
    ):
        client.send_multipart(frames)
        assert client.poll(1000 * DEADLINE_S)
        reply = Reply.from_frame(client.recv())
        assert (reply.ok, reply.status) == (False, None)
    assert not any(command["locked"] for command in daemon.commands[:])

    client.sndhwm = 0
    for number in range(20_000):
        client.send(pack(b"req", {"request": "speed", "value": 0.5 + number / 20_000}))
    reply = remote.request("lock")
    assert reply.status.locked
    assert reply.status.controls.speed < 1.4, "the flood was served first"
    assert {command["state"] for command in daemon.take(50)} == {"active"}


def test_a_reload_of_the_shaping_and_the_limits_does_not_stop_the_hand(rig):
    daemon, remote = started(rig)
    rig.device()
    since = daemon.reaches("active", 0)["at"]
    with (rig.folder / "msafe.toml").open("a") as config:
        config.write("\n[shaping]\nmax_speed = 0.05\n[limits]\nmax_speed = 3.0")
    assert not remote.request("speed", 3).ok
    daemon.process.send_signal(signal.SIGHUP)
    daemon.reports(lambda status: status["model"]["reloads"] == 1, 0)
    assert remote.request("speed", 3).ok
    assert max(abs(c["velocity"]["finger"]) for c in daemon.take(100)) == 0.05
    assert {c["state"] for c in daemon.commands[:] if c["at"] >= since} == {"active"}


def test_a_request_that_timed_out_is_never_carried_out(rig):
    daemon, remote = started(rig)
    daemon.process.send_signal(signal.SIGSTOP)
    with pytest.raises(MsafeError, match="no answer"):
        Remote(rig.remote, timeout_s=0.3).request("lock")
    daemon.process.send_signal(signal.SIGCONT)
    daemon.reaches("no_signal", time.monotonic() + 0.2)
    assert not remote.request("status").status.locked
