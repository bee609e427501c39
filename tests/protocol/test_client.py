import os
import threading
import time

import pytest
import zmq

from msafe_protocol import Command, FeedbackSender, MsafeError, Subscriber
from msafe_protocol.wire import pack
from support.live import DEADLINE_S, until


def vel(seq, state="active", ttl_ms=60_000, **more):
    fields = {"v": 1, "boot": "b", "seq": seq, "state": state, "sample_time": None}
    return pack(b"vel", fields | {"velocity": {}, "position": {}, "ttl_ms": ttl_ms} | more)


@pytest.fixture
def pair():
    """A publisher, and a subscriber that has joined it."""
    endpoint = f"ipc://@client-{os.urandom(4).hex()}"
    with zmq.Context.instance().socket(zmq.XPUB) as publisher, Subscriber(endpoint) as subscriber:
        publisher.linger = publisher.sndhwm = 0
        publisher.rcvtimeo = 1000 * DEADLINE_S
        publisher.bind(endpoint)
        assert {publisher.recv(), publisher.recv()} == {b"\1vel ", b"\1status "}
        yield publisher, subscriber


def test_a_slow_reader_gets_the_newest_command_and_each_only_once(pair):
    publisher, subscriber = pair
    assert subscriber.command(0) is None
    for seq in range(5000):
        publisher.send(vel(seq))
    reads = 1
    while subscriber.command(DEADLINE_S).seq < 4999:
        reads += 1
        time.sleep(0.02)
    assert reads < 100
    assert subscriber.command(0.01) is None


@pytest.mark.parametrize(("state", "survives"), [("active", False), ("stopped", True)])
def test_a_dead_daemons_last_motion_is_not_returned_late(pair, state, survives):
    publisher, subscriber = pair
    publisher.send(vel(0, state, ttl_ms=20))
    until(lambda: subscriber._commands.poll(0), "the command to be queued")
    time.sleep(0.03)
    assert (subscriber.command(0) is not None) == survives


def test_a_reader_slower_than_the_ttl_still_gets_a_live_daemons_commands(pair):
    publisher, subscriber = pair
    publisher.send(vel(0, ttl_ms=300))
    until(lambda: subscriber._commands.poll(0), "the command to be queued")
    time.sleep(0.31)
    successor = threading.Timer(0.05, publisher.send, [vel(1)])
    successor.start()
    assert subscriber.command(DEADLINE_S).seq == 1
    successor.join()


def test_unknown_keys_are_ignored():
    assert Command.from_frame(vel(7, later_key={"a": 1})).seq == 7


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (vel(0, v=2), "protocol version 2"),
        (vel(0, velocity={"wrist": float("inf")}), "velocity.wrist"),
        (vel(0)[:-1], "not valid msgpack"),
        (b"vel \x01", "must hold a map"),
        (b"velocity " + vel(0)[4:], "expected a vel"),
    ],
)
def test_a_bad_frame_is_refused(frame, reason):
    with pytest.raises(MsafeError, match=reason):
        Command.from_frame(frame)


def test_bad_endpoints_and_positions_are_explained():
    for endpoint in ("5555", "ipc://\udcff"):
        with pytest.raises(MsafeError, match="such as tcp://"):
            Subscriber(endpoint)
    with FeedbackSender("inproc://pos") as sender, pytest.raises(MsafeError, match="finite"):
        sender.send({"wrist": float("nan")})
