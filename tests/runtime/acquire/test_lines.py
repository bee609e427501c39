import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msafe_runtime.acquire.lines import LineParser
from msafe_runtime.cli import main
from support.chain import Consumer, Program
from support.devices import Arduino
from support.live import DEADLINE_S, until

COUNTING = [(n, n + 1, 7) for n in range(100_000)]
BOOT = b"\xff\x00ets Jun  8 2016 00:22:57\r\n115200\r\nflexor,extensor,spare\r\nMyoWare ready\r\n"


def settled(line=b"1,2\n", **options):
    parser = LineParser(**options)
    assert len(parser.feed(line * 6)) == 5
    return parser


@pytest.mark.parametrize(
    "line",
    [b"512,-4.5\r\n", b"512 -4.5\n", b"512\t-4.5\r", b"512; -45e-1;\n", b" +512 , -4.50,\r\n"],
)
def test_separators_and_line_ends(line):
    assert settled(line).feed(line) == [[512, -4.5]]


@pytest.mark.parametrize(
    ("before", "line", "labels"),
    [
        (b"flexor,extensor\nready\n", b"1,2\n", ("flexor", "extensor")),
        (b"# EMG 1, EMG 2\n", b"1,2\n", ("EMG 1", "EMG 2")),
        (b"flexor extensor\n", b"1 2\n", ("flexor", "extensor")),
        (b"", b"flexor:1,extensor:2\n", ("flexor", "extensor")),
        (b"", b"A0 = 1 A1 = 2\n", ("A0", "A1")),
        (b"", b"Muscle Level: 1 EMG 2 = 2\n", ("Muscle Level", "EMG 2")),
        (b"", b"Muscle Level:1\tOther one: 2\n", ("Muscle Level", "Other one")),
        (b"MyoWare ready\n", b"1 2\n", ("emg_1", "emg_2")),
        (b"MyoWare shield\n", b"1,2\n", ("emg_1", "emg_2")),
        (b"Starting, please hold\n", b"1,2\n", ("emg_1", "emg_2")),
        (b"a,b,c\nemg,emg\n", b"1,2\n", ("emg_1", "emg_2")),
    ],
)
def test_labels_come_from_a_header_but_not_from_a_boot_message(before, line, labels):
    parser = LineParser()
    assert parser.feed(before + line * 6)[-1] == [1, 2]
    assert (parser.labels, parser.dropped) == (labels, 0)


@pytest.mark.parametrize(
    "bad", [b"3\n", b"3,4,5\n", b"3,,4\n", b"3,4Boot\n", b"1_0,2\n", b"1,5;2,5\n", b"51498,3\n"]
)
def test_a_damaged_line_is_dropped_and_counted(bad):
    parser = settled(limits=(0, 1023))
    assert parser.feed(b"5,6\n" + bad + b"7,8\n") == [[5, 6], [7, 8]]
    assert parser.dropped == 1


def test_the_end_of_a_cut_line_is_not_taken_for_a_sample():
    parser = settled()
    parser.restart()
    assert parser.feed(b"12,498\n5,6\n51") == [[5, 6]]
    parser.pause()
    assert parser.feed(b"3,4\n7,8\n") == [[7, 8]]
    assert parser.feed(b"5\xfe\r12,498\n9,9\n") == [[9, 9]]
    assert parser.feed(b"1" * 10_000) + parser.feed(b"1,2\n3,4\n") == [[3, 4]]


def test_labels_last_through_a_restart_unless_a_header_changes_them():
    parser = LineParser()
    parser.feed(b"a,b\n" + b"1,2\n" * 5)
    for greeting, labels in ((b"ready\n", ("a", "b")), (b"b,a\n", ("b", "a"))):
        parser.restart()
        parser.feed(greeting + b"1,2\nbattery,low\n1,2\n")
        assert parser.labels == labels
    assert parser.dropped == 2


def test_what_the_board_calls_no_number_stays_so():
    (row,) = settled().feed(b"nan,ovf\n")
    assert all(map(math.isnan, row))


def test_a_new_sketch_changes_the_channels_once_it_persists():
    parser = settled()
    assert not parser.feed(b"1,2,3\n" * 100)
    assert parser.feed(b"1,2\n" + b"1,2,3\n" * 201) == [[1, 2, 3]] * 2
    assert len(parser.labels) == 3


def test_a_stated_number_of_columns_is_the_only_one_taken():
    parser = LineParser(columns=3)
    assert not parser.feed(b"1,2\n" * 500)
    assert parser.feed(b"1,2,3\n" * 5) == [[1, 2, 3]] * 5


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.binary(max_size=60), st.integers(1, 30))
def test_noise_and_the_size_of_the_pieces_change_no_later_sample(noise, size):
    content = noise + b"\n0,0\n" + b"".join(b"%d,%d\r\n" % (n, -n) for n in range(1, 20))
    parser = settled()
    rows = [row for at in range(0, len(content), size) for row in parser.feed(content[at:][:size])]
    assert rows[-19:] == [[n, -n] for n in range(1, 20)]


def test_an_arduino_through_garbage_silence_and_unplugging(rig):
    board = rig.stack.enter_context(Arduino(rig.folder / "tty", COUNTING, 500, BOOT))
    words = "acquire", "serial", board.path, "--rate=250", "--stream", rig.stream, "--channels=1-2"
    program = Program(rig, *words)
    consumer = Consumer(rig, rig.stream)
    assert consumer.stream.labels == ("flexor", "extensor")
    assert (consumer.stream.rate_hz, consumer.units) == (250, ["counts"] * 2)
    board.write(b"\x00\xfe noise\r\n")
    program.says("lost")
    assert "noise" in program.log()
    program.says("declares 250 Hz, but")

    board.silent = True
    program.says("no samples")
    until(lambda: consumer.pull()[-1, 0] == board.sent - 1, "the last sample")
    board.silent = False
    board.unplug()
    program.says("it is not there")
    board.plug()
    consumer.take(100)
    first, second = consumer.rows.T
    assert (second == first + 1).all()
    assert (np.diff(first) > 0).all()
    assert np.mean(np.diff(first) == 1) > 0.99
    assert (np.diff(consumer.stamps) > 0).all()

    rival = Program(rig, *words)
    assert rival.process.wait(DEADLINE_S) == 2
    assert "another program has it" in rival.log()
    program.stop()
    board.unplug()
    Program(rig, *words, "--wait").says("Trying again")
    board.plug()
    assert Consumer(rig, rig.stream).source_id == consumer.source_id != ""


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--labels=a,b", "names 2 channels, but there are 3"),
        ("--channels=4", "the device has 3"),
        ("--channels=0", "numbers from 1"),
        ("--channels=1-2,2", "each once"),
        ("--labels=a,a,b", "different names"),
        ("--baud=0", "--baud must be"),
        ("--stream=", "needs a name"),
    ],
)
def test_bad_options(rig, capsys, monkeypatch, options, complaint):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    board = rig.stack.enter_context(Arduino(rig.folder / "tty", COUNTING, 500))
    assert main(["acquire", "serial", str(board.path), "--rate=500", "--stream=s", options]) == 2
    assert complaint in capsys.readouterr().err
