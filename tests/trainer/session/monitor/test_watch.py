from typing import get_args

import pytest

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import State
from msafe_runtime.motions import MOTIONS
from msafe_trainer.session.monitor.watch import Watch
from msafe_trainer.session.page.motions import gauges_for, parse_choices
from support.session import command, status


def hearing(*messages):
    watch = Watch("tcp://127.0.0.1:1")
    for message in messages:
        watch.hear(*message)
    return watch.view()


def test_a_live_daemon_is_shown_in_full():
    view = hearing((10, command({"finger": 0.7}, velocity={"finger": -1.5}), status()))
    assert (view.banner.tone, view.banner.title) == ("good", "Active")
    assert [(g.name, g.position, g.velocity) for g in view.gauges] == [("finger", 0.7, -1.5)]
    assert [(m.label, m.level, m.health) for m in view.meters] == [("emg_1", 0.25, "ok")]
    assert dict(view.facts)["Daemon latency"] == "0.30 ms, worst 0.9 ms"


def test_nothing_is_live_once_the_command_has_expired():
    view = hearing((10, command(), status()), (10.3, None, None))
    assert (view.banner.tone, view.banner.title) == ("fault", "Daemon gone")
    assert {(g.position, g.velocity) for g in view.gauges} == {(None, None)}
    assert [(m.level, m.health) for m in view.meters] == [(None, "no data")]
    assert view.facts == ()


def test_a_longer_time_to_live_is_honoured():
    assert hearing((10, command(ttl_ms=500), None), (10.4, None, None)).banner.title == "Active"


@pytest.mark.parametrize("later", [(11, command(boot="b"), None), (13, command(), None)])
def test_the_status_of_another_start_or_an_old_one_is_not_shown(later):
    view = hearing((10, command(), status()), later)
    assert (view.banner.title, view.facts, view.meters[0].health) == ("Active", (), "no data")


def test_a_fault_gives_the_daemons_own_reason_and_remedy():
    fault = status(
        state="bad_signal",
        reason="emg_1 is flat",
        remedy="check its lead",
        sensors={"emg_1": {"health": "flat"}},
    )
    view = hearing((10, command(state="bad_signal"), fault))
    assert (view.banner.detail, view.banner.remedy) == ("emg_1 is flat.", "Check its lead.")
    assert (view.meters[0].health, view.meters[0].tone) == ("flat", "fault")
    assert "emg_1" not in hearing((10, command(state="no_signal"), fault)).banner.detail


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({"model": {"path": "m", "sha256": "0", "unfit": ["x"]}}, "Active, but not fit to wear"),
        ({"lost": ["emg_1"]}, "Active without emg_1"),
        ({"unfamiliar": 0.6}, "Active, with a warning"),
    ],
)
def test_what_does_not_stop_the_hand_is_shown_and_is_not_green(changes, title):
    warned = status(warnings=["it is wrong. Mend it", "so is this"], **changes)
    view = hearing((10, command(), warned))
    assert (view.banner.tone, view.banner.title) == ("warn", title)
    assert [alert.detail for alert in view.alerts] == ["It is wrong. Mend it.", "So is this."]
    assert (view.meters[0].health == "lost") == ("lost" in changes)
    assert dict(view.facts).get("Unfamiliar EMG") == ("60%" if "unfamiliar" in changes else None)
    silent = hearing((10, command(state="no_signal"), warned))
    assert (silent.banner.title, silent.alerts) == ("No signal", view.alerts)
    assert hearing((10, command(), warned), (11, None, None)).alerts == ()


def test_every_state_has_its_own_words():
    states = get_args(State)
    banners = [hearing((10, command(state=state), None)).banner for state in states]
    assert len({banner.title for banner in banners}) == len(states)
    assert all(banner.remedy for banner in banners if banner.tone == "fault")


def test_silence_is_explained_by_what_came_before():
    assert hearing((10, None, None)).banner.title == "Waiting for the daemon"
    assert hearing((10, command(state="stopped"), None), (99, None, None)).banner.title == "Stopped"
    assert hearing((10, None, None, "version 2")).banner.detail == "Version 2."


@pytest.mark.parametrize(
    ("joints", "motions"),
    [
        (["wrist", "finger"], ["wrist", "grip"]),
        (["wrist_rotation", "Wrist flexion", "index_flexion"], ["rotation", "wrist", "index"]),
        (["dof1", "hand", "elbow_flexion", "fist"], [None, "grip", None, None]),
        (["thumb", "finger2", "MiddleMCP", "ring", "pinky"], list(MOTIONS)[4:]),
        (["steering", "ringer"], [None, None]),
    ],
)
def test_joints_are_drawn_by_their_names(joints, motions):
    assert [gauge.motion for gauge in gauges_for(joints)] == motions


def test_a_chosen_motion_wins_and_the_joint_that_lost_it_has_only_a_gauge():
    gauges = gauges_for(["a=b", "wrist"], parse_choices(["a=b=wrist"]))
    assert [(g.motion, g.ends[0]) for g in gauges] == [("wrist", "bent back"), (None, "0%")]


@pytest.mark.parametrize("words", [["finger"], ["finger=elbow"], ["a=grip", "b=grip"]])
def test_a_bad_choice_of_motion_is_refused(words):
    with pytest.raises(MsafeError, match="--draw"):
        parse_choices(words)


def test_a_locked_hand_is_not_said_to_follow_the_muscles_and_a_fault_does_not_hide_the_lock():
    assert hearing((10, command(locked=True), None)).banner.title == "Locked"
    view = hearing((10, command(state="no_signal", locked=True), status(state="no_signal")))
    assert [view.banner.title, *(alert.title for alert in view.alerts)] == ["No signal", "Locked"]


@pytest.mark.parametrize(
    ("changes", "title"),
    [({"releasing": True}, "Releasing"), ({"calibration": {"phase": "moving"}}, "Recalibrating")],
)
def test_a_hand_that_moves_by_itself_says_so(changes, title):
    assert hearing((10, command(), status(**changes))).banner.title == title


def test_the_grasp_and_the_hands_motors_are_shown():
    hand = {"holding": ["grip"], "stalled": ["index"], "hot": ["thumb"], "current_a": {"ring": 0.1}}
    view = hearing((10, command({"grip": 0.8, "wrist": 0.5}, grasp="key"), status(hand=hand)))
    assert [(gauge.grasp, gauge.note) for gauge in view.gauges] == [("key", "holding"), ("", "")]
    assert (view.banner.tone, view.banner.title) == ("warn", "Active, with a hot motor")
    assert [row[:2] for row in view.table.rows] == [
        ("ring", "✓ free"),
        ("index", "✓ stalled"),
        ("thumb", "✕ hot"),
    ]
    blocked = hearing((10, command(), status(hand={"stalled": ["rotator"]})))
    assert blocked.table.rows[0][:2] == ("rotator", "! stalled")
