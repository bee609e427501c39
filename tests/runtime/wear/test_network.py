"""The hand's computer and a phone, as two network namespaces that reach only each other."""

import ctypes
import os
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from msafe_runtime.wear.pairing import Phones
from support.devices import Arduino
from support.home import PATIENT, Phone, Wear
from support.models import bursts
from support.tools import require

HAND, PHONE, PORT = "192.0.2.1", "192.0.2.2", 8760


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


def enter(namespace):
    with Path("/run/netns", namespace).open("rb") as file:
        assert ctypes.CDLL(None).setns(file.fileno(), 0) == 0


@pytest.fixture
def hotspot(rig):
    """The hand's namespace, and a function that runs another in the phone's."""
    require("iproute2", "ip", "ss")
    hand, phone = (f"msafe-{name}-{os.urandom(4).hex()}" for name in ("hand", "phone"))
    try:
        for name in (hand, phone):
            ip("netns", "add", name)
            rig.stack.callback(ip, "netns", "delete", name)
        ip("-n", hand, "link", "add", "wifi", "type", "veth", "peer", "wifi", "netns", phone)
    except subprocess.CalledProcessError as error:
        pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
    for name, address in ((hand, HAND), (phone, PHONE)):
        ip("-n", name, "address", "add", f"{address}/30", "dev", "wifi")
        for link in ("lo", "wifi"):
            ip("-n", name, "link", "set", link, "up")
    thread = rig.stack.enter_context(ThreadPoolExecutor(1, initializer=enter, initargs=[phone]))
    thread.submit(int).result()
    return hand, lambda function, *arguments: thread.submit(function, *arguments).result()


def accepts(port):
    with socket.socket() as probe:
        probe.settimeout(10)
        return probe.connect_ex((HAND, port)) == 0


def test_only_a_paired_phone_reaches_anything(rig, hotspot):
    (namespace, on_phone), config = hotspot, rig.folder / "wear.toml"
    text = f"""
        model = "model.msafe"
        amplifier = {{kind = "serial", port = "amplifier", rate = 1000}}
        {PATIENT}
    """
    config.write_text(text)
    rig.stack.enter_context(Arduino(rig.folder / "amplifier", bursts(5), 1000))
    wear = Wear(rig, config, prefix=["ip", "netns", "exec", namespace])
    wear.says("page: serving")
    wear.status()

    def open_ports():
        lines = ip("netns", "exec", namespace, "ss", "-Hltn").splitlines()
        ports = [int(line.split()[3].rpartition(":")[2]) for line in lines]
        assert len(ports) == 3, "the page, the commands and the EMG"
        return [port for port in ports if on_phone(accepts, port)]

    assert open_ports() == []
    config.write_text(f'{text}\n[page]\naddress = "{HAND}"')
    os.kill(wear.pids("controls")[0], signal.SIGTERM)
    wear.says(f"page: serving http://{HAND}")
    assert open_ports() == [PORT]

    phone, phones = Phone(PORT, HAND), Phones(rig.folder / "wear-data")

    def is_shut_out():
        answers = phone.call("state"), phone.call("request", {"request": "lock"})
        return answers == ({"status": 401, "message": "This phone is not paired."},) * 2

    assert on_phone(is_shut_out)
    phone.token = "made-up"
    assert on_phone(is_shut_out)
    assert not wear.status().locked

    assert on_phone(phone.pair, phones.offer("mine")[1])
    on_phone(phone.sees, "Working")
    assert on_phone(phone.tap, "speed", 0.5) == ""
    assert wear.status().controls.speed == 0.5
    assert on_phone(lambda: phone.call("state", Host="rebound.example"))["status"] == 403
    phones.revoke("mine")
    assert on_phone(is_shut_out)
