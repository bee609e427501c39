"""The driver against a model of the hand. test_chains.py puts a daemon before it."""

import json
import os
import shutil
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest

from msafe_runtime.bridges.ability_frames import Replies
from msafe_runtime.cli import main
from support.hand import HandModel, meet
from support.live import until

POSE = [30, 35, 40, 45, 20, -55]
FOLLOWING = {"position_control": ["grip"]}
LAWS = pytest.mark.parametrize("law", [{}, FOLLOWING], ids=["velocity", "position"])


@pytest.fixture
def gripping(make):
    """A bridge whose index finger presses on an object at 50 degrees."""

    def gripping(give=0.0, late_s=0.0, **law):
        bridge = make(POSE, "--map=grip=index")
        bridge.hand.objects[0], bridge.hand.give, bridge.hand.late_s = 50, give, late_s
        bridge.hand.lets_go = False
        bridge.play(2.5, 1.0, **law)
        bridge.play(0.5, **law)
        assert bridge.hand.push(0) == pytest.approx(10, abs=0.2)
        return bridge

    return gripping


def test_it_starts_where_the_hand_is_and_moves_only_the_mapped_motors(make):
    bridge = make(POSE, "--map=grip=index,middle:80:60", "--map=turn=rotator")
    hand = bridge.hand
    assert bridge.play(0.1)[0][1] == pytest.approx(POSE, abs=0.01)
    assert bridge.position == pytest.approx({"grip": 0.65, "turn": 0.55}, 1e-3)
    # The middle finger began beyond the end of its range, so it neither jumps nor goes further.
    assert bridge.play(1, 2.0)[-1][1] == pytest.approx([100, 35, 40, 45, 20, -100], abs=0.01)
    bridge.play(2, -2.0)
    assert hand.pose[1] == pytest.approx(80, abs=0.1)
    steps = [np.subtract(new, old) for (_, old, _), (_, new, _) in pairwise(hand.frames)]
    assert np.abs(steps).max() == pytest.approx(2, abs=0.02)
    assert not hand.rejected


def test_a_blocked_finger_does_not_stop_the_others(make):
    bridge = make(POSE, "--map=grip=index,middle")
    bridge.hand.objects[0] = 50
    assert bridge.play(1, 3.0)[-1][1][:2] == pytest.approx([60, 100], abs=0.01)
    assert bridge.position["grip"] == pytest.approx(0.75, abs=0.01)
    status = bridge.driver.status()
    assert (status.holding, status.stalled, status.limited) == (["grip"], ["index"], ["index"])
    assert status.current_a["index"] == pytest.approx(0.4, abs=0.01)


def silence(bridge):
    for _ in range(50):
        bridge.step(bridge.now + 0.02)


def replug(bridge, seconds):
    bridge.plugged = False
    bridge.play(seconds)
    bridge.plugged = True


def mute(bridge):
    bridge.hand.mute = True
    bridge.play(1)
    bridge.hand.mute = False


def restart(bridge):
    bridge.wait(bridge.now + 2)
    bridge.restart()


STOPS = {
    "a fault": lambda bridge: bridge.play(0.2, state="bad_signal"),
    "the lock": lambda bridge: bridge.play(0.2, -1.0, locked=True),
    "a doubt": lambda bridge: bridge.play(0.03, -1.0, doubt=True),
    "silence": silence,
    "a loose plug": lambda bridge: replug(bridge, 0.1),
    "a replug": lambda bridge: replug(bridge, 2),
    "no replies": mute,
    "a pause": lambda bridge: bridge.wait(bridge.now + 1),
    "a restart": restart,
}


@LAWS
@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_keeps_the_grip_and_the_wearer_can_open_it(gripping, stop, law):
    for give, late_s in product([0, 1], [0, 0.2]):
        bridge = gripping(give, late_s, **law)
        hand, at = bridge.hand, bridge.hand.pose[0]
        for _ in range(3):
            STOPS[stop](bridge)
            bridge.play(1, **law)
            assert (hand.push(0), hand.pose[0]) == pytest.approx((10, at), abs=0.3)
        bridge.play(2, -1.0, **law)
        assert hand.pose[0] < 30


@LAWS
@pytest.mark.parametrize("late_s", [0, 0.1, 0.25])
def test_a_fault_halts_a_moving_finger_and_never_sends_it_back(make, late_s, law):
    bridge = make(POSE, "--map=grip=index")
    bridge.hand.late_s = late_s
    bridge.play(0.5, **law)
    _, targets, _ = bridge.play(0.3, 1.5, **law)[-1]
    frames = bridge.play(1, state="no_signal") + bridge.play(1, **law)
    assert {own[0] for _, own, _ in frames} == {targets[0]}
    assert bridge.hand.pose[0] == pytest.approx(targets[0], abs=0.01)
    assert not bridge.driver.status().stalled


def test_easing_off_keeps_the_grip_until_a_free_hand_would_leave_the_object(gripping):
    bridge = gripping(**FOLLOWING)
    assert (bridge.driver.goals(), bridge.position) == (
        {"grip": 1},
        {"grip": pytest.approx(0.5, 1e-3)},
    )
    bridge.play(0.39, -1.0, **FOLLOWING)
    assert bridge.hand.push(0) == pytest.approx(10, abs=0.1)
    bridge.play(0.21, -1.0, **FOLLOWING)
    assert bridge.hand.targets[0] == pytest.approx(40, abs=0.1)


def test_a_slow_request_to_open_is_obeyed_at_once_and_a_twitch_is_not(gripping):
    bridge = gripping()
    bridge.play(0.04, -0.2)
    bridge.play(0.1)
    assert bridge.hand.push(0) > 9
    bridge.play(0.15, -0.2)
    assert bridge.hand.targets[0] < 50


@LAWS
@pytest.mark.parametrize("give", [0, 0.5])
def test_a_blocked_rotator_backs_off_and_goes_on_when_freed(make, give, law):
    bridge = make(POSE, "--map=grip=rotator")
    hand = bridge.hand
    hand.objects[5], hand.give = 60, give
    bridge.play(2, 0.5, **law)
    pushes = [pose[5] - targets[5] for _, targets, pose in bridge.play(5, 0.5, **law)]
    assert max(pushes) < 2.1
    assert hand.pose[5] < -59.9
    assert bridge.driver.status().stalled == ["rotator"]
    hand.objects.clear()
    bridge.play(1, 0.5, **law)
    assert hand.pose[5] < -95
    assert not bridge.driver.status().stalled


@pytest.mark.parametrize("stop", [silence, lambda bridge: setattr(bridge.hand, "mute", True)])
def test_the_rotator_backs_off_in_a_hold_too(make, stop):
    bridge = make(POSE, "--map=grip=rotator")
    bridge.hand.objects[5] = 60
    bridge.play(0.3, 1.0)
    assert bridge.hand.push(5) > 9
    stop(bridge)
    bridge.play(1, state="no_feedback")
    assert bridge.hand.push(5) < 2.1


def test_the_rotator_backs_off_when_most_replies_are_lost(make):
    bridge = make(POSE, "--map=grip=rotator")
    bridge.hand.objects[5] = 60
    for _ in range(20):
        bridge.hand.mute = False
        bridge.play(0.01, 1.0)
        bridge.hand.mute = True
        bridge.play(0.2, 1.0)
    assert 0 < bridge.hand.push(5) < 2.1


def test_heat_is_reported_and_a_hot_finger_keeps_its_grip(gripping):
    bridge = gripping()
    bridge.hand.hot, bridge.hand.AMPERES_PER_DEG = {5}, 0.2
    bridge.play(0.1)
    assert bridge.driver.status().hot == ["rotator"]
    bridge.play(4)
    assert bridge.driver.status().hot == ["index", "rotator"]
    assert bridge.hand.push(0) > 9.8


def test_only_a_lasting_limit_is_reported_without_a_stall(make):
    bridge = make(POSE, "--map=grip=index")
    bridge.hand.objects[0], bridge.hand.hot = 40, {1}
    for _ in range(100):
        bridge.play(0.01, 1.0)
        status = bridge.driver.status()
        assert not status or ("index" in status.limited) == ("index" in status.stalled)
    assert (status.limited, status.stalled) == (["index", "middle"], ["index"])


@pytest.mark.parametrize("seed", range(6))
def test_thumb_and_fingers_are_never_driven_into_each_other(make, seed):
    random = np.random.default_rng(seed)
    maps = "--map=a=index", "--map=b=middle,ring,little", "--map=c=thumb", "--map=d=rotator"
    bridge = make([0] * 6, *maps)
    bridge.hand.late_s = [0, 0.1][seed % 2]
    for _ in range(40):
        velocity = dict(zip("abcd", random.choice([-2, 0, 1, 3], 4).tolist(), strict=True))
        bridge.play(0.4, velocity, position_control=["a", "c"] * (seed > 2))
    _, targets, poses = zip(*bridge.hand.frames, strict=True)
    assert not any(map(meet, [*targets, *poses]))
    assert np.abs(poses).max(axis=0).min() > 75


def test_a_hand_that_does_not_answer_is_held_and_then_taken_as_it_is_found(make, caplog):
    bridge = make(POSE, "--map=grip=index")
    bridge.play(0.1)
    bridge.hand.mute = True
    bridge.play(1.1, 0.1)
    assert "does not answer" in caplog.text
    held = bridge.play(0.1, 1.0)
    assert held[0][1] == held[-1][1]
    bridge.hand.pose[0], bridge.hand.mute = 90, False
    assert bridge.play(0.1)[-1][1][0] > 75


@pytest.mark.parametrize("stop", ["a pause", "a replug", "a restart"])
def test_a_hand_that_let_go_does_not_snap_shut(gripping, stop):
    bridge = gripping(late_s=0.1)
    bridge.hand.lets_go = True
    STOPS[stop](bridge)
    assert max(targets[0] for _, targets, _ in bridge.play(1)) < 0.1


@pytest.mark.parametrize(("age_s", "push"), [(5, 10), (100, 0)])
def test_a_stored_grip_is_restored_only_if_it_is_recent(make, tmp_path, age_s, push):
    state = Path(shutil.copy(Path(__file__).with_name("grip-v1.json"), tmp_path))
    os.utime(state, (state.stat().st_mtime - age_s,) * 2)
    bridge = make([50, *POSE[1:]], "--map=grip=index", f"--state={state}", stored=True)
    bridge.hand.objects[0] = 50
    bridge.play(0.5)
    assert bridge.hand.push(0) == pytest.approx(push, abs=0.1)
    bridge.play(0.5, 1.0)
    bridge.play(0.5, -1.0)
    until(lambda: [bridge.play(0.01)] and not json.loads(state.read_text())["motors"], "no grip")


@pytest.mark.parametrize("header", [0x10, 0xA1, 0x12])
def test_replies_in_pieces_among_garbage(header):
    hand = HandModel(POSE)
    hand.targets, hand.hot = [angle + 5 for angle in POSE], {1, 5}
    reply, replies = hand.reply(header), Replies()
    damaged = reply[:2] + bytes([reply[2] ^ 1]) + reply[3:]
    content = b"\x7d\x7e\x00" + damaged + reply[:-9] + b"\x7d" + reply
    poses = [replies.feed(bytes([byte])) for byte in content]
    angles, currents_a, limited = poses.pop()
    assert angles == pytest.approx(POSE, abs=0.01)
    assert currents_a == pytest.approx([0 if header == 0xA1 else 0.2] * 6, abs=0.01)
    assert limited == [False, True, False, False, False, True]
    assert not any(poses)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--map=grip=pointer", "The motors are index"),
        ("--map=index", "JOINT=MOTOR"),
        ("--map=pinch=index", "index twice"),
        ("--map=turn=rotator:0:50", "from 0 to -100"),
        ("--map=turn=ring:nan:50", "two different angles"),
        ("--map=turn=ring:5", "two different angles"),
        ("--lead=nan", "--lead must"),
        ("--overlap=nan", "--overlap must"),
        ("--shapes=absent.toml", "cannot read the config"),
        (f"--state={__file__}", "not a bridge's state file"),
        ("--address=0x100", "is a byte"),
        ("--baud=9600", "it is not there"),
    ],
)
def test_bad_options(rig, capsys, monkeypatch, options, complaint):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    port = f"--port={rig.folder / 'absent'}"
    assert main(["bridge", "ability", rig.endpoint, port, "--map=grip=index", options]) == 2
    assert complaint in capsys.readouterr().err
