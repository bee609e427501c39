"""Through the real BrainFlow."""

import subprocess
import sys
from argparse import ArgumentParser
from contextlib import ExitStack

import numpy as np
import pytest

from msafe_runtime.acquire.boards import BrainFlowBoard
from msafe_runtime.cli import main
from support.chain import Consumer, Program, needs_brainflow
from support.devices import Cyton
from support.live import until

pytestmark = needs_brainflow


def test_a_cyton_that_loses_a_packet_in_every_hundred(rig):
    counts = np.arange(20_000)[:, None] * [1, -1, 2, -2, 3, -3, 4, -4]
    board = rig.stack.enter_context(Cyton(rig.folder / "tty", counts, range(50, 20_000, 100)))
    options = "--board=CYTON_BOARD", "--serial-port", board.path, "--stream", rig.stream
    program = Program(rig, "acquire", "brainflow", *options)
    consumer = Consumer(rig, rig.stream)
    assert (consumer.stream.rate_hz, consumer.units) == (250, ["microvolts"] * 8)
    rows = consumer.take(200) / Cyton.MICROVOLTS
    kept = counts[counts[:, 0] % 100 != 50]
    assert rows == pytest.approx(kept[kept[:, 0] >= round(rows[0, 0])][:200], abs=0.01)
    program.stop()
    assert "a gap in the board's packet numbers" in program.log()


def test_the_playback_board_takes_its_master_boards_layout(rig):
    table = np.zeros((10_000, 24))
    table[:, 1:9], table[:, 22] = np.arange(8), 1e9 + np.arange(len(table)) / 250
    np.savetxt(file := rig.folder / "cyton.tsv", table, "%.3f", "\t")
    board = "--board=playback_file", "--master-board=cyton", f"--file={file}"
    Program(rig, "acquire", "brainflow", *board, "--stream", rig.stream)
    assert Consumer(rig, rig.stream).take(1).tolist() == [list(range(8))]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--board=cytron", "cyton, cyton_daisy"),
        ("--board=muse_2", "has no EMG"),
        ("--board=playback_file", "needs --master-board"),
        ("--board=gforce_pro", "on this operating system"),
        ("--board=cyton", "such as --serial-port"),
    ],
)
def test_a_wrong_board(capsys, monkeypatch, options, complaint):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["acquire", "brainflow", options, "--stream=s"]) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "unit", "counters", "lost"),
    [
        ("ganglion", "microvolts", [0, *np.repeat(range(101, 201), 2)] * 3, 0),
        ("ganglion_native", "microvolts", [0, 101, 102, 200, 0, 103, 104], 99),
        ("gforce_dual", "counts", [n for n in range(200) if n % 33], 0),
        ("ant_neuro_ee_410", "volts", [1, 2, 3, 7], 3),
    ],
)
def test_each_makers_unit_and_packet_numbers(tmp_path, name, unit, counters, lost):
    BrainFlowBoard.add_arguments(parser := ArgumentParser())
    options = ["--board=playback_file", f"--master-board={name}", f"--file={tmp_path / 'a.tsv'}"]
    board = BrainFlowBoard(parser.parse_args(options))
    about = board._describe(board._find(name))
    table = np.zeros((len(counters), about["num_rows"]))
    table[:, about["package_num_channel"]], table[:, about["timestamp_channel"]] = counters, 1e9
    np.savetxt(tmp_path / "a.tsv", table, "%.1f", "\t")
    pieces = []
    with ExitStack() as stack:
        board.connect(stack)

        def read_all():
            rows = board.read()
            pieces.extend([] if rows is None else rows)
            return len(pieces) == len(table)

        until(read_all, "every row")
    assert (board.layout.unit, board.lost) == (unit, lost)


def test_it_needs_no_setuptools():
    code = "import sys; sys.modules['pkg_resources'] = None\n"
    code += "from msafe_runtime.acquire import boards; boards._library()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_without_the_extra(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    assert main(["acquire", "brainflow", "--board=synthetic", "--stream=s"]) == 2
    assert "[brainflow]" in capsys.readouterr().err
