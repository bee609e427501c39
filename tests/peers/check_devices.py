"""Check our frames and mocks against code that we did not write.

Both packages pin their dependencies, so this is a script and not a test:

    pip install --no-deps --target /tmp/peers ability-hand libemg
    PYTHONPATH=/tmp/peers:tests python tests/peers/check_devices.py
"""

import contextlib
import importlib.util
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from msafe_runtime.bridges.ability_frames import Replies, position_frame, read_only_frame
from support.devices import AbilityHand, TrignoUtility
from support.live import until

COUNT = 150 / 32767


def bare_package(name):
    """Make a package's modules importable without its __init__, which needs many libraries."""
    sys.modules[name] = importlib.util.module_from_spec(importlib.util.find_spec(name))


def check_frames(folder):
    from ah_wrapper.ah_api import create_misc_msg, create_pos_msg
    from ah_wrapper.ah_parser import parse_packet
    from ah_wrapper.ppp_stuffing import PPPUnstuff

    draw, stuffed = random.Random(0), 0
    hand, unstuffer = AbilityHand(folder / "idle", [0] * 6), PPPUnstuff()
    for _ in range(20_000):
        address = draw.choice([0x50, 0x51, 0x7D, 0x7E])
        # The maker truncates where we round. A quarter past a count, both give the same.
        degrees = [(draw.randrange(21845) + 0.25) * COUNT * sign for sign in (1, 1, 1, 1, 1, -1)]
        frame = position_frame(address, degrees)
        assert frame == bytes(create_pos_msg(2, degrees, address))
        assert read_only_frame(address) == bytes(create_misc_msg(0xA2, address))
        stuffed += len(frame) > 17

        hand.pose, hand.hot = degrees, {draw.randrange(6)}
        hand.targets = [angle + draw.uniform(-10, 10) for angle in degrees]
        reply = hand.reply(0x10 + draw.randrange(3))
        (packet,) = (parse_packet(body) for body in map(unstuffer.unstuff_byte, reply) if body)
        ours = Replies().feed(reply)
        assert packet.valid
        assert np.allclose(packet.pos, degrees, rtol=0, atol=COUNT / 2)
        assert np.allclose(packet.pos, ours.angles, rtol=0, atol=1e-9)
        assert np.allclose(packet.cur, ours.currents_a, rtol=1e-4) or reply[1] == 0x11
        assert packet.hot_cold == sum(bit << motor for motor, bit in enumerate(ours.limited))
    hand.unplug()
    print(f"Ability Hand: 20000 commands ({stuffed} with stuffing) and replies equal the maker's")


def check_hand_model(folder):
    from ah_wrapper.ah_serial_client import AHSerialClient

    goal = [10, 20, 30, 40, 50, -60]
    with AbilityHand(folder / "tty", [0] * 6) as hand:
        client = AHSerialClient(port=str(hand.path), baud_rate=460800, rate_hz=100)
        try:
            client.set_position(goal)
            until(lambda: np.allclose(client.hand.get_position() or 0, goal, atol=0.1), "the pose")
        finally:
            client.close()
    print("Ability Hand: the maker's client moves our mock and reads its pose")


def check_trigno_model():
    from libemg._streamers._delsys_streamer import DelsysEMGStreamer

    samples = np.random.default_rng(0).normal(0, 1e-4, (4000, 16)).astype(np.float32)
    rows = []
    # LibEMG takes each recv() for a whole sample, so it cannot follow ragged frames.
    with TrignoUtility(samples, ragged=False) as utility:
        command, data, aux = utility.ports
        streamer = DelsysEMGStreamer(
            [], True, False, "127.0.0.1", command, data, aux, list(range(16))
        )

        def keep(row):
            rows.append(row[0])
            if len(rows) == len(samples):
                streamer.signal.set()

        streamer.add_emg_handler(keep)
        # Its own handler stores each sample in shared memory, which is not under test.
        streamer.add_emg_handler = streamer.add_imu_handler = lambda _: None
        began = time.monotonic()
        streamer.run()
        rate_hz = len(rows) / (time.monotonic() - began)
    assert (np.array(rows) == samples).all()
    assert utility.heard == ["START", "STOP"]
    print(f"Trigno: LibEMG reads {len(rows)} exact samples from our mock, at {rate_hz:.0f} Hz")


if __name__ == "__main__":
    bare_package("libemg")
    bare_package("libemg._streamers")
    # The maker's package writes files into the working directory.
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        check_frames(Path(name))
        check_hand_model(Path(name))
        check_trigno_model()
