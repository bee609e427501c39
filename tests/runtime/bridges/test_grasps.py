"""The Ability bridge's shapes, against a model of the hand."""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.bridges.ability_shapes import SHAPES, Clearance, read_shapes
from support.hand import meet

OPEN = [0] * 6


@pytest.fixture
def start(make):
    def start(pose=OPEN, *options, grasps=tuple(SHAPES)):
        bridge = make(pose, *options)
        bridge.rules.hear_status(SimpleNamespace(grasps=grasps))
        bridge.hand.lets_go = False
        return bridge

    return start


@pytest.mark.parametrize(("first", "second"), list(permutations(SHAPES, 2)))
def test_each_shape_follows_each_other_with_the_thumb_clear(start, first, second):
    bridge = start()
    hand = bridge.hand
    hand.late_s = 0.1 * (first > second)
    for grasp in (first, second):
        frames = bridge.play(3.5, 0.7, grasp=grasp)
        assert hand.pose == pytest.approx(SHAPES[grasp].closed, abs=0.1)
        assert bridge.position["grip"] == pytest.approx(1, abs=0.01)
        turning = [pose for _, _, pose in frames if abs(pose[5] - SHAPES[grasp].open[5]) > 2]
        assert max((pose[4] for pose in turning), default=0) < 1
        bridge.play(2, -0.7, grasp=grasp)
        assert hand.pose == pytest.approx(SHAPES[grasp].open, abs=0.1)
        assert bridge.position["grip"] == pytest.approx(0, abs=0.01)
    assert not any(meet(targets) or meet(pose) for _, targets, pose in hand.frames)


def test_nothing_moves_until_the_wearer_asks(start):
    bridge = start()
    bridge.play(1, grasp="key")
    assert bridge.hand.pose == OPEN
    bridge.play(1, grasp="pinch")
    bridge.play(0.1, grasp="power", state="warming_up")
    bridge.play(1, grasp="power")
    assert bridge.hand.pose == pytest.approx(SHAPES["pinch"].open, abs=0.1)


def test_doubt_between_grasps_costs_no_closure(start):
    bridge = start()
    bridge.play(0.1, grasp="power")
    for grasp in ["key", "power"] * 4:
        bridge.play(0.05, 0.7, grasp=grasp)
    bridge.play(0.6, 0.7, grasp="pinch")
    bridge.play(0.3, grasp="pinch")
    assert bridge.hand.pose == pytest.approx(SHAPES["pinch"].at(0.7), abs=1)
    assert bridge.driver.status().grasp == "pinch"


def restart(bridge, forget):
    bridge.wait(bridge.now + 1)
    if forget:
        bridge.disk.clear()
    bridge.restart()
    bridge.rules.hear_status(SimpleNamespace(grasps=list(SHAPES)))


@pytest.mark.parametrize("grasp", SHAPES)
@pytest.mark.parametrize("closure", [0.2, 0.6])
@pytest.mark.parametrize("mishap", ["none", "restart", "restart without its state"])
def test_the_shape_never_changes_on_an_object(start, grasp, closure, mishap):
    bridge, shape = start(), SHAPES[grasp]
    hand, other = bridge.hand, "key" if grasp != "key" else "pinch"
    bridge.play(0.1, grasp=other)
    bridge.play(1, grasp=grasp)
    hand.objects = {motor: shape.at(closure)[motor] for motor in shape.closing}
    bridge.play(closure + 0.06, 1.0, grasp=grasp)
    if mishap != "none":
        bridge.play(0.5, grasp=grasp)
        restart(bridge, "without" in mishap)
    bridge.play(0.5, grasp=other)
    bridge.play(1, 1.0, grasp=other)
    assert hand.pose == pytest.approx(shape.at(closure), abs=0.1)
    assert bridge.position["grip"] == pytest.approx(closure, abs=0.01)
    assert bridge.driver.status().holding == ["grip"]
    bridge.play(2, -1.0, grasp=other)
    assert hand.pose == pytest.approx(shape.open, abs=0.1)
    hand.objects.clear()
    bridge.play(2, 1.0, grasp=other)
    assert hand.pose == pytest.approx(SHAPES[other].closed, abs=0.1)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 21, 41, 45])
def test_random_requests_and_stops_never_collide_or_leave_the_hand_stuck(start, seed):
    random, bridge = np.random.default_rng(seed), start()
    hand = bridge.hand
    hand.late_s = [0, 0.15][seed % 2]
    for _ in range(40):
        grasp, speed = str(random.choice(list(SHAPES))), random.choice([-2, -1, 0, 0.5, 2])
        state = "active" if random.random() < 0.85 else "no_signal"
        bridge.play(random.uniform(0.02, 0.6), float(speed), grasp=grasp, state=state)
        if random.random() < 0.1:
            restart(bridge, forget=random.random() < 0.5)
    bridge.play(3, -1.0, grasp=grasp)
    bridge.play(5, 1.0, grasp=grasp)
    assert hand.pose == pytest.approx(SHAPES[grasp].closed, abs=0.1)
    assert not any(meet(targets) or meet(pose) for _, targets, pose in hand.frames)


def test_a_hand_found_in_no_shape_opens_before_it_takes_one(start):
    found = [70, 70, 40, 40, 30, -35]
    bridge = start(found)
    frames = bridge.play(0.2, 0.1, grasp="key") + bridge.play(0.2, -0.1, grasp="key")
    assert np.abs(np.subtract([pose for *_, pose in frames], found)).max() < 2.5
    bridge.play(2, -1.0, grasp="key")
    bridge.play(2, 1.0, grasp="key")
    assert bridge.hand.pose == pytest.approx(SHAPES["key"].closed, abs=0.1)


def test_a_fault_halts_a_change_of_shape(start):
    bridge = start()
    _, targets, _ = bridge.play(0.15, 2.0, grasp="key")[-1]
    bridge.play(1, grasp="key", state="bad_signal")
    assert bridge.hand.targets == targets
    bridge.play(1, grasp="key")
    assert bridge.hand.pose == pytest.approx(SHAPES["key"].open, abs=0.1)


def test_shapes_from_a_file_within_the_maps_ranges(start):
    shapes = __file__.replace("test_grasps.py", "shapes-v1.toml")
    options = f"--shapes={shapes}", "--map=grip=little:5:90"
    bridge = start(OPEN, *options, grasps=["Hook", "lateral", "pinch"])
    closed = {
        "Hook": [100, 100, 100, 90, 0, 0],
        "lateral": SHAPES["key"].closed,
        "pinch": [50, 0, 0, 5, 55, -70],
    }
    for grasp, pose in closed.items():
        bridge.play(2, 1.0, grasp=grasp)
        assert bridge.hand.pose == pytest.approx(pose, abs=0.1)
        bridge.play(2, -1.0, grasp=grasp)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [([], "no shape for the grasp 'hook'"), (["--map=grip=index", "--map=wrist=rotator"], "wrist")],
)
def test_a_grasp_that_cannot_be_made_is_an_error_before_anything_moves(make, options, complaint):
    bridge = make(OPEN, *options)

    def close():
        bridge.play(1, 1.0, grasp="power")
        bridge.rules.hear_status(SimpleNamespace(grasps=["power", "hook"]))
        bridge.play(1, 1.0, grasp="power")

    with pytest.raises(MsafeError, match=complaint):
        close()
    assert bridge.hand.pose == OPEN


def test_a_grasp_that_a_reload_brings_holds_the_hand(start):
    bridge = start()
    bridge.play(1, 0.5, grasp="power")
    targets = bridge.hand.targets
    bridge.rules.hear_status(SimpleNamespace(grasps=["power", "hook"]))
    assert bridge.play(1, 0.5, grasp="power")[-1][1] == targets
    assert "'hook'" in bridge.rules.order(bridge.now).hold


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[pinch]\nindex = 3", "only tables such as"),
        ("grasps.a = 3", "must be a table"),
        ("grasps.a.like = 'b'", "one of power"),
        ("grasps.a.index = 20", "no motor closes"),
        ("grasps.a.pointer = [0, 20]", "no motor 'pointer'"),
        ("grasps.a.index = [50, 0]", "rising pair"),
        ("grasps.a.index = [0, nan]", "from 0 to 100"),
        ("grasps.key.rotator = [0, -20]", "from 0 to -100"),
        ("grasps.power.thumb = [0, 80]", "would collide"),
        ("version = 2", "Upgrade msafe"),
    ],
)
def test_bad_shapes(tmp_path, text, complaint):
    (tmp_path / "shapes.toml").write_text(text)
    with pytest.raises(MsafeError, match=complaint):
        read_shapes(tmp_path / "shapes.toml", Clearance())
