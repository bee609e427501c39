import socket
from argparse import Namespace
from contextlib import ExitStack

import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.acquire.trigno import Trigno
from support.chain import Consumer, Program
from support.devices import TrignoUtility
from support.live import DEADLINE_S, until

COUNTING = (np.arange(100_000)[:, None] + np.arange(16) / 16).astype(np.float32) * np.float32(1e-7)
COMPATIBLE = {"BACKWARDS COMPATIBILITY?": "YES", "MAX SAMPLES EMG?": "17"}


def client(utility, rate=None):
    command, data, _ = utility.ports
    return Trigno(Namespace(host="127.0.0.1", command_port=command, data_port=data, rate=rate))


def first_samples(trigno):
    return np.array(until(lambda: np.asarray(trigno.read()).tolist(), "samples"))


@pytest.mark.parametrize(
    ("answers", "rate_hz"),
    [
        ({}, 1925.926),
        ({"MAX SAMPLES EMG?": "17", "FRAME INTERVAL?": "0,0135"}, 1259.259),
        ({"ENDIANNESS?": "BIG"}, 1925.926),
        (COMPATIBLE, 2000),
        (COMPATIBLE | {"UPSAMPLING?": "UPSAMPLING OFF"}, 1111.111),
    ],
)
def test_the_rate_and_the_byte_order_are_asked_for(answers, rate_hz):
    with TrignoUtility(COUNTING, answers) as utility:
        with ExitStack() as stack:
            (trigno := client(utility)).connect(stack)
            samples = first_samples(trigno)
        assert trigno.layout.rate_hz == pytest.approx(rate_hz)
        assert (samples == COUNTING[: len(samples)]).all()
        assert [word for word in utility.heard if not word.endswith("?")] == ["START", "STOP"]


def test_sensors_that_are_not_in_their_own_column_are_named():
    answers = {f"SENSOR {n} PAIRED?": "NO" for n in range(1, 17)}
    for sensor, start, count, active in [(1, 1, 2, "YES"), (2, 3, 1, "YES"), (3, 9, 1, "NO")]:
        own = {"PAIRED": "YES", "ACTIVE": active, "STARTINDEX": start, "EMGCHANNELCOUNT": count}
        answers |= {f"SENSOR {sensor} {query}?": str(answer) for query, answer in own.items()}
    with TrignoUtility(COUNTING, answers) as utility, ExitStack() as stack:
        (trigno := client(utility)).connect(stack)
    assert trigno.layout.sources == ("", "sensor 1 channel 2", "sensor 2", *[""] * 13)


def test_a_server_that_gives_no_rate_needs_the_option():
    answers = {"FRAME INTERVAL?": "INVALID COMMAND"}
    with TrignoUtility(COUNTING, answers) as utility, ExitStack() as stack:
        with pytest.raises(MsafeError, match="give --rate"):
            client(utility).connect(stack)
        (trigno := client(utility, 2000.0)).connect(stack)
        assert trigno.layout.rate_hz == 2000


def test_a_second_client_listens_and_leaves_the_stopping_to_the_first():
    with TrignoUtility(COUNTING) as utility:
        with (
            socket.create_connection(("127.0.0.1", utility.ports[0])) as first,
            ExitStack() as stack,
        ):
            first.sendall(b"START\r\n\r\n")
            (trigno := client(utility)).connect(stack)
            assert np.isin(first_samples(trigno)[:, 0], COUNTING[:, 0]).all()
        assert "STOP" not in utility.heard


def test_the_stream_survives_stray_bytes_and_a_restart_of_the_utility(rig):
    utility = rig.stack.enter_context(TrignoUtility(COUNTING))
    ports = f"--command-port={utility.ports[0]}", f"--data-port={utility.ports[1]}"
    words = "acquire", "trigno", "127.0.0.1", *ports, "--stream", rig.stream
    program = Program(rig, *words)
    consumer = Consumer(rig, rig.stream)
    assert (consumer.stream.labels[15], consumer.units[0]) == ("emg_16", "volts")
    consumer.take(200)
    utility.inject(b"\x7f\x7f\x7f")
    program.says("not EMG")
    consumer.take(200)
    utility.unplug()
    program.says("Start the Trigno Control Utility")
    absent = Program(rig, *words)
    assert absent.process.wait(DEADLINE_S) == 2
    assert "cannot reach port" in absent.log()
    utility.plug()
    consumer.take(200)
    numbers = np.searchsorted(COUNTING[:, 0], consumer.rows[:, 0])
    assert (consumer.rows == COUNTING[numbers]).all()
    assert (np.diff(numbers) > 0).all()
    assert np.sum(np.diff(numbers) > 1) <= 2
    program.stop()
    assert utility.heard[-1] == "STOP"
