import sys
from uuid import uuid4

import pytest

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import save_model
from msafe_trainer.demo.display import Display, track
from msafe_trainer.demo.live import Reading, steer
from msafe_trainer.processes import running_daemon
from msafe_trainer.session.page.view import Banner, Gauge, View
from msafe_trainer.session.rig.options import Link
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.session.target_test.measures import Carry
from support.models import small_model

GRIP = Gauge("grip", None, ("", ""), position=1.0, target=0.25, width=0.5)
WRIST = Gauge("wrist", None, ("", ""), position=0.5)


def reading(time_s, state="active", result=None):
    view = View("", Banner("wait", "Let it go"), (GRIP, WRIST))
    return Reading(time_s, state, lambda: view, result)


def test_a_daemon_that_never_follows_or_that_dies_fails_the_demo_with_the_reason(tmp_path):
    stream = uuid4().hex
    save_model(small_model(), tmp_path / "arm.msafe")
    with running_daemon(tmp_path / "arm.msafe", stream) as daemon:
        link = Link(daemon.endpoint, None, Wearer(), stream, daemon.check)
        with pytest.raises(MsafeError, match="does not follow: no signal"):
            list(steer(link, 60, patience_s=2))
        daemon.process.kill()
        with pytest.raises(MsafeError, match="killed by signal 9"):
            list(steer(link, 60))


def test_the_track_marks_the_goal_and_the_joint():
    assert (track(GRIP, 5), track(WRIST, 5)) == ("===.#", "..#..")


def test_a_pipe_gets_two_plain_rows_a_second(capsys):
    display = Display()
    for step in range(200):
        display.show(reading(step / 100))
    _, heading, *rows = capsys.readouterr().out.splitlines()
    assert [row.split()[0] for row in rows] == ["0.0", "0.5", "1.0", "1.5"]
    assert rows[0].split()[1:3] == ["=========.......#", "........#........"]
    assert heading.index("task") == rows[0].index("Let it go") <= 80 - len("Close on the object")


def test_a_terminal_is_redrawn_in_place_within_its_width(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "60")
    display = Display()
    display.show(reading(0.0))
    display.show(reading(0.1))
    _, redrawn = capsys.readouterr().out.split("\x1b[3F")
    assert [len(line) for line in redrawn.replace("\x1b[K", "").splitlines()][1:] == [58] * 2


def test_the_summary_counts_every_command_and_tells_a_failure_too():
    dropped = Carry(grasp=None, wrong_grasps=(), outcome="dropped", stage="moving", time_s=3)
    display = Display()
    for each in (reading(0), reading(0, "no_signal"), reading(0, result=dropped)):
        display.show(each)
    assert display.summary().splitlines() == [
        "The subscriber received 3 commands: 2 active, 1 no_signal.",
        "  Object dropped while moving.",
    ]
