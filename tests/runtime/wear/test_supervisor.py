import os
import re
import signal
import socket

from msafe_protocol import ClientKeys, Remote
from msafe_runtime.cli import main
from msafe_runtime.usage.days import read_record
from support.devices import UsbSerial
from support.home import Phone, Wear, free_port, is_running
from support.live import DEADLINE_S, until


def test_parts_wait_reload_come_back_from_a_hang_and_end_with_the_supervisor(rig, monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "absent")
    for name in ("daemon", "lab"):
        assert main(["keygen", str(rig.folder / name)]) == 0
    config, phone = rig.folder / "wear.toml", Phone(port := free_port())
    text = f"""
        model = "model.msafe"
        publish = "{rig.endpoint}"
        remote = "{rig.remote}"
        access = {{secret_key = "daemon.secret", allow = ["lab.public"]}}
        stream = {{name = "{rig.stream}", timeout_ms = 2000}}
        hand = {{kind = "serial", port = "hand", boot_s = 0}}
        page = {{port = {port}}}
        button = {{pin = 17}}
    """
    config.write_text(text)
    rig.device()
    hand = rig.stack.enter_context(UsbSerial(rig.folder / "hand"))
    other = rig.stack.enter_context(socket.create_server(("127.0.0.1", port)))
    wear = Wear(rig, config)
    keys = ClientKeys.load(rig.folder / "daemon.public", rig.folder / "lab.secret")
    wear.remote = Remote(rig.remote, keys, DEADLINE_S)
    until(lambda: re.search(rb"[1-9]", hand.received), wear.log)
    wear.says("page: cannot listen")
    wear.says("cannot use the GPIO pins")
    other.close()
    phone.sees("Working")
    assert phone.tap("lock") == ""

    config.write_text(f"{text}limits = {{max_speed = 1.5}}")
    wear.process.send_signal(signal.SIGHUP)
    boot = wear.status(lambda status: status.controls.speed_limits[1] == 1.5).boot

    (page,), (daemon,) = wear.pids("controls"), wear.pids("run")
    os.kill(daemon, signal.SIGSTOP)
    wear.says("the daemon's process hangs")
    assert wear.status(lambda status: status.boot != boot).locked
    assert wear.pids("controls") == [page]

    parts = wear.pids()
    assert len(parts) == 4
    wear.process.kill()
    until(lambda: not any(map(is_running, parts)), "the parts to stop")
    assert hand.received.endswith(b"\n0 0\n")


def test_the_simulation_picks_something_up_also_with_windows_limits(rig, windows):
    wear = Wear(rig, "--simulate", "--out", rig.folder / "sim")
    wear.says("Training")
    wear.says("page     http://127.0.0.1:")
    phone = Phone(int(re.search(r"page +http://127.0.0.1:(\d+)/", wear.log())[1]))
    wear.says("page: serving")
    phone.sees("It is holding something.")
    parts = wear.pids()
    wear.process.send_signal(signal.SIGINT)
    assert wear.process.wait(DEADLINE_S) == 0
    assert not any(map(is_running, parts))
    assert read_record(rig.folder / "sim").total.movements["grip+"].count
