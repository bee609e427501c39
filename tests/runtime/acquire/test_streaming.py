import logging
import time
from argparse import Namespace

import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.acquire.amplifier import Layout, numbered
from msafe_runtime.acquire.meter import Meter
from msafe_runtime.acquire.streaming import Wishes, _Outlet, stream
from msafe_runtime.acquire.trigno import Trigno
from support.devices import TrignoUtility
from support.live import DEADLINE_S


def test_the_measured_rate_leaves_out_an_interruption(caplog):
    caplog.set_level(logging.INFO)
    device = Namespace(layout=Layout(("a",), "", 1000), lost=0, name="board", if_silent="Look")
    meter = Meter(device, 0.0)
    for tick in [*range(100), *range(600, 900)]:
        meter.idle(tick / 100)
        meter.count(10, tick / 100)
    assert caplog.messages == [
        "no samples from board. Look",
        "1000.0 Hz measured, 3,010 samples, 0 lost, 1 interruptions",
    ]


def test_samples_that_come_in_bursts_are_noticed_once(caplog):
    device = Namespace(layout=Layout(("a",), "", 250), lost=0, if_bursts="Look")
    meter = Meter(device, 0.0)
    for burst in range(1, 30):
        meter.count(100, burst / 2)
        meter.count(25, burst / 2 + 0.001)
    (message,) = (message for message in caplog.messages if "bursts" in message)
    assert "499 ms apart" in message


def serial(count, names=()):
    return Layout(names or numbered(count), "counts", 100, names or ("",) * count, fixed=False)


def trigno(*sources):
    return Layout(numbered(3), "volts", 100, sources)


@pytest.mark.parametrize(
    ("wishes", "before", "after"),
    [
        ({}, serial(5), serial(4)),
        ({"columns": [0, 1]}, serial(5), serial(4)),
        ({"columns": [0, 1], "labels": ["x", "y"]}, serial(3), serial(4)),
        ({"labels": ["x", "y"]}, serial(2, ("a", "b")), serial(2, ("b", "a"))),
        ({"columns": [0], "labels": ["x"]}, serial(2, ("a", "b")), serial(1, ("b",))),
        ({"columns": [1]}, trigno("", "", ""), trigno("", "sensor 3", "")),
    ],
)
def test_shifted_columns_are_not_streamed_nor_take_the_old_id_at_a_restart(
    rig, wishes, before, after
):
    running, restarted = (_Outlet(Wishes(rig.stream, **wishes), "board") for _ in range(2))
    running.declare(before)
    running.push(np.zeros((100, len(before.labels))))
    with pytest.raises(MsafeError, match="nothing is streamed"):
        running.declare(after)
    running.declare(before)
    restarted.declare(after)
    assert len({each._outlet.get_info().source_id() for each in (running, restarted)}) == 2


@pytest.mark.parametrize(
    ("samples", "before", "after"),
    [(5, serial(1), serial(2)), (100, serial(3, ("a", "b", "c")), serial(2, ("b", "c")))],
)
def test_a_greeting_or_named_values_may_give_way_to_other_channels(rig, samples, before, after):
    outlet = _Outlet(Wishes(rig.stream), "board")
    outlet.declare(before)
    outlet.push(np.zeros((samples, len(before.labels))))
    outlet.declare(after)
    assert outlet._outlet.get_info().channel_count() == 2


def test_a_device_that_stays_connected_but_silent_is_started_again(rig):
    utility = rig.stack.enter_context(TrignoUtility([[0.001]]))
    utility.silent, (command, data, _) = True, utility.ports
    trigno = Trigno(Namespace(host="127.0.0.1", command_port=command, data_port=data, rate=None))
    trigno.patience_s, deadline = 0.2, time.monotonic() + DEADLINE_S

    def running():
        return utility.heard.count("START") < 2 and time.monotonic() < deadline

    assert stream(trigno, Wishes(rig.stream), False, running) == 0
    assert [word for word in utility.heard if "?" not in word] == ["START", "STOP"] * 2
