"""Device → `acquire` → daemon → `bridge` → hand, each command in a process of its own."""

import os
import re
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from msafe_protocol import ClientKeys, load_model
from msafe_protocol.modelfile import save_model
from msafe_protocol.wire import pack
from msafe_runtime.cli import main
from support.chain import Consumer, Program, needs_brainflow
from support.devices import AbilityHand, Arduino, Cyton, TrignoUtility, UsbSerial
from support.live import DEADLINE_S, PATIENT, until
from support.models import CHANNELS, bursts, small_model


def test_an_arduino_drives_an_ability_hand_under_curve(rig):
    for name in ("daemon", "bridge"):
        main(["keygen", str(rig.folder / name)])
    public, secret = rig.folder / "daemon.public", rig.folder / "bridge.secret"
    boot = b"Booting...\r\n" + ",".join(CHANNELS).encode() + b"\r\n"
    board = rig.stack.enter_context(Arduino(rig.folder / "board", bursts(10, seed=1), 1000, boot))
    hand = rig.stack.enter_context(AbilityHand(rig.folder / "hand", [70, 70, 70, 70, 20, -30]))
    Program(rig, "acquire", "serial", board.path, "--rate=1000", "--stream", rig.stream)
    bridge = Program(
        *(rig, "bridge", "ability", rig.endpoint, "--port", hand.path, "--feedback", rig.feedback),
        *("--map=finger=index,middle,ring,little", "--map=wrist=rotator"),
        *("--server-key", public, "--key", secret),
    )
    until(lambda: len(hand.frames) > 5, "a hold before there is a daemon")
    assert hand.pose == pytest.approx([70, 70, 70, 70, 20, -30], abs=0.01)
    daemon = rig.daemon(
        *(*PATIENT, "--feedback", rig.feedback, "--feedback-timeout-ms", "1000"),
        *("--secret-key", rig.folder / "daemon.secret", "--allow", rig.folder / "bridge.public"),
        keys=ClientKeys.load(public, secret),
    )

    def moves():
        start = hand.pose[0]
        until(lambda: abs(hand.pose[0] - start) > 10, lambda: bridge.log() + daemon.log())

    def holds(why):
        until(lambda: why in bridge.log().splitlines()[-1], lambda: f"{why}: {bridge.log()}")
        first = len(hand.frames) + 2
        until(lambda: len(hand.frames) > first + 25, "holds for longer than the hand's timeout")
        assert len({tuple(targets) for _, targets, _ in hand.frames[first:]}) == 1

    moves()
    hand.write(b"\x7e\x12garbage\x7d")
    board.write(b"\xff\x00,12\r\n")
    board.unplug()
    holds("no_signal")
    reported = daemon.take(1)[0]["position"]
    assert reported == pytest.approx(
        {"finger": hand.pose[0] / 100, "wrist": hand.pose[5] / -100}, abs=0.01
    )
    board.plug()
    moves()

    hand.unplug()
    daemon.reaches("no_feedback")
    until(lambda: max(map(abs, hand.pose)) < 0.01, "the hand to let go")
    first = len(hand.frames)
    hand.plug()
    moves()
    assert hand.frames[first][1] == pytest.approx([0] * 6, abs=0.02)

    daemon.process.kill()
    holds("the daemon is silent")
    bridge.stop()
    assert not hand.rejected


def test_a_grasp_that_only_the_status_names_is_refused_at_the_start(rig):
    shutil.copy(Path(__file__).parents[3] / "protocol/vectors/model-v3.msafe", rig.model)
    first, second = load_model(rig.model).grasps
    firmware = rig.stack.enter_context(UsbSerial(rig.folder / "tty"))
    rig.daemon(*PATIENT)
    options = "--port", firmware.path, "--grasps", first
    bridge = Program(rig, "bridge", "serial", rig.endpoint, *options)
    bridge.says(f"the grasp {second!r}. Add it to --grasps")


def test_a_trigno_drives_a_virtual_hand(rig):
    rate_hz = 26 / 0.0135
    save_model(small_model(rate_hz), rig.model)
    utility = rig.stack.enter_context(TrignoUtility(bursts(10, rate_hz, seed=1)))
    ports = f"--command-port={utility.ports[0]}", f"--data-port={utility.ports[1]}"
    Program(rig, "acquire", "trigno", "127.0.0.1", *ports, "--stream", rig.stream)
    bridge = Program(rig, "bridge", "lsl", rig.endpoint, "--stream", f"{rig.stream}-hand")
    daemon = rig.daemon(*PATIENT)
    hand = Consumer(rig, f"{rig.stream}-hand")
    assert hand.stream.labels == tuple(
        f"{joint}_{kind}" for kind in ("position", "velocity") for joint in ("finger", "wrist")
    )
    until(lambda: np.count_nonzero(hand.pull()[:, 2]) > 50, "motion")
    utility.unplug()
    bridge.says("no_signal", bridge.log().count("no_signal") + 1)
    until(lambda: not hand.take(10)[:, 2:].any(), "a hold")
    utility.plug()
    until(lambda: hand.take(1)[0, 2], "motion again")
    daemon.take(2)
    sent = np.float32(
        [[*c["position"].values(), *c["velocity"].values()] for c in daemon.commands[:]]
    )
    moving = hand.rows[hand.rows[:, 2:].any(axis=1)]
    assert {tuple(row) for row in moving.tolist()} <= {tuple(row) for row in sent.tolist()}
    bridge.stop()


@needs_brainflow
def test_a_cyton_drives_firmware_on_a_serial_port(rig):
    save_model(small_model(250.0), rig.model)
    counts = bursts(10, 250.0, seed=1) / Cyton.MICROVOLTS
    board = rig.stack.enter_context(Cyton(rig.folder / "board", counts))
    options = "--board=cyton", "--serial-port", board.path, "--stream", rig.stream
    Program(rig, "acquire", "brainflow", *options)
    firmware = rig.stack.enter_context(UsbSerial(rig.folder / "tty"))
    options = "--port", firmware.path, "--joints=wrist,finger", "--boot-s=0.2"
    bridge = Program(rig, "bridge", "serial", rig.endpoint, *options)
    daemon = rig.daemon(*PATIENT)
    until(lambda: len(set(bytes(firmware.received).split(b"\n"))) > 20, daemon.log)
    board.write(b"garbage")
    board.unplug()
    firmware.unplug()
    bridge.says("no hand")
    daemon.reaches("no_signal")
    firmware.received.clear()
    board.plug()
    firmware.plug()
    until(lambda: len(set(bytes(firmware.received).split(b"\n"))) > 20, "motion again")
    bridge.stop()
    until(lambda: firmware.received.endswith(b"\n0 0\n0 0\n"), "a last stop")
    daemon.take(2)
    assert set(firmware.received.decode().splitlines()) <= {
        f"{round(1000 * c['velocity']['wrist'])} {round(1000 * c['velocity']['finger'])}"
        for c in daemon.commands[:]
    }


@pytest.fixture
def publish(rig):
    """Stands in for a daemon, to say what a real one never would."""
    socket = rig.socket(zmq.PUB)
    socket.bind(rig.endpoint)
    fields = {"boot": "b", "seq": 0, "state": "active", "sample_time": None, "ttl_ms": 1000}
    fields |= {"velocity": {"grip": 0.5}, "position": {"grip": 0.75}}
    return lambda **changes: socket.send(pack(b"vel", fields | changes))


def test_a_bridge_holds_on_anything_doubtful(rig, publish):
    firmware = rig.stack.enter_context(UsbSerial(rig.folder / "tty"))
    bridge = Program(rig, "bridge", "serial", rig.endpoint, "--port", firmware.path, "--boot-s=0")

    def moves():
        until(lambda: publish(ttl_ms=10**6) or firmware.received.endswith(b"500\n"), bridge.log)

    for doubt in ({"state": "later"}, {"v": 2}, {"velocity": {"grip": np.nan}}, {"velocity": {}}):
        moves()
        publish(**doubt)
        until(lambda: firmware.received.endswith(b"\n0\n"), f"a stop on {doubt}")

    until(
        lambda: publish(ttl_ms=200, velocity={"grip": 0.1}) or b"100\n" in firmware.received,
        "motion",
    )
    bridge.process.send_signal(signal.SIGSTOP)
    os.waitpid(bridge.process.pid, os.WUNTRACED)
    publish(ttl_ms=200, velocity={"grip": 0.9})
    time.sleep(0.4)  # The command grows old.
    size = len(firmware.received)
    bridge.process.send_signal(signal.SIGCONT)
    until(lambda: firmware.received[size:].endswith(b"\n0\n" + b"0\n" * 5), "holds after the pause")
    assert b"900" not in firmware.received


def test_a_board_hears_nothing_while_it_starts_and_then_the_grasp(rig, publish):
    firmware = rig.stack.enter_context(UsbSerial(rig.folder / "tty"))
    started_at = time.monotonic()
    options = "--port", firmware.path, "--grasps=power,key", "--boot-s=3"
    bridge = Program(rig, "bridge", "serial", rig.endpoint, *options)
    until(lambda: publish(grasp="key") or firmware.received, bridge.log)
    assert time.monotonic() - started_at > 3
    until(lambda: publish(grasp="key") or firmware.received.endswith(b"500 2\n"), bridge.log)
    until(lambda: publish(grasp="hook") or firmware.received.endswith(b"\n0 2\n"), bridge.log)
    bridge.says("'hook'. Add it to --grasps")


def test_a_layout_of_one_stream_for_each_channel(rig, publish):
    layout = "--layout=index=grip_position:-1:1,speed=grip_velocity:0:-10,active,0"
    options = "--stream", rig.stream, layout, "--split", "--grasps=power,key"
    bridge = Program(rig, "bridge", "lsl", rig.endpoint, *options)
    until(lambda: publish(ttl_ms=10**6, grasp="key") or "following" in bridge.log(), bridge.log)
    for label, value in {"index": 0.5, "speed": -5, "active": 1, "unused_4": 0, "grasp": 2}.items():
        assert Consumer(rig, f"{rig.stream}.{label}").take(1).tolist() == [[value]]

    slip = Program(rig, "bridge", "lsl", rig.endpoint, "--stream=s", "--layout=grasp_position")
    until(lambda: publish() or slip.process.poll(), "an error")
    assert slip.process.wait(DEADLINE_S) == 2
    assert "no joint 'grasp', only grip" in slip.log()


def test_the_manuals_new_hand_gets_the_stop_rules(rig, publish):
    manual = (Path(__file__).parents[3] / "docs/hands.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    gripper = rig.stack.enter_context(UsbSerial(rig.folder / "tty"))
    rig.start([sys.executable, "-c", code, rig.endpoint, "--port", gripper.path])
    until(lambda: publish(ttl_ms=200) or b"V50\n" in gripper.received, "motion")
    until(lambda: gripper.received.endswith(b"V0\n"), "a stop")
