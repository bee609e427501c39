import time

import msgpack
import numpy as np
import zmq

from msafe_protocol import FeedbackSender
from msafe_protocol.wire import HandStatus
from support.live import DEADLINE_S, PATIENT, until

HELD = {"finger": 0.9, "wrist": 0.25}


def test_pos_messages_replace_the_integral_until_they_go_stale(rig):
    daemon = rig.daemon(*PATIENT, "--feedback", rig.feedback, "--feedback-timeout-ms", "600")
    rig.device()
    daemon.reaches("no_feedback")
    sender = rig.stack.enter_context(FeedbackSender(rig.feedback))

    def moving():
        sender.send(HELD)
        return daemon.commands[-1]["velocity"]["finger"]

    until(moving, "motion")
    assert daemon.commands[-1]["position"] == HELD
    assert daemon.reaches("no_feedback")["position"] == HELD
    assert not daemon.reports("no fresh position for finger, wrist", 0)["feedback"]["fresh"]


def test_a_blocked_joint_is_decoded_from_its_goal_and_heat_is_reported(rig):
    daemon = rig.daemon(*PATIENT, "--feedback", rig.feedback, "--feedback-timeout-ms", "5000")
    rig.device()
    sender = rig.stack.enter_context(FeedbackSender(rig.feedback))
    hand = HandStatus(holding=["finger"], stalled=["index"], limited=["index"], hot=["rotator"])

    def reported():
        sender.send(HELD, goal={"finger": 0.0}, hand=hand)
        return "motor rotator is hot" in daemon.log()

    until(reported, daemon.log)
    daemon.reaches("active")
    commands = [command for _ in range(30) if reported() for command in daemon.take(5)]
    active = [command for command in commands if command["state"] == "active"]
    assert {command["position"]["finger"] for command in active} == {0.9}
    # From a goal of 0 it can only close, or undo what it has closed since the last report.
    assert sum(command["velocity"]["finger"] for command in active) / len(active) > -0.05
    assert "finger" in active[0]["position_control"]
    assert "index" not in daemon.log()


def test_malformed_and_oversized_messages_are_dropped_and_counted(rig):
    daemon = rig.daemon(*PATIENT, "--feedback", rig.feedback, "--on-stale-feedback", "integrate")
    rig.device()
    bridge = rig.socket(zmq.XPUB)
    bridge.connect(rig.feedback)
    assert bridge.poll(1000 * DEADLINE_S)

    def pos(**fields):
        return b"pos " + msgpack.packb({"v": 1, "position": {"finger": 1.0}} | fields)

    bad = [
        *([frame] for frame in (b"", b"pos", b"pos \xc1", b"pos \x01", b"vel " + pos()[4:])),
        *([pos(position=wrong)] for wrong in ({"finger": np.nan}, {"finger": "1"}, {"elbow": 1})),
        [pos(position={"finger": 90})],
        [pos(v=2)],
        [pos(padding=bytes(2**20))],
        [pos()[:-3]],
        [b"pos " + b"\x91" * 2000],
        [pos(), pos()],
    ]
    start = daemon.reaches("active")["at"]
    for frames in bad:
        bridge.send_multipart(frames)
    bridge.send(pos(position={"wrist": 0, "elbow": 1}, later_key=True))
    feedback = daemon.reports(lambda status: status["feedback"]["received"])["feedback"]
    assert (feedback["received"], feedback["dropped"]) == (1, len(bad))
    since = [command for command in daemon.commands if command["at"] >= start]
    assert {command["state"] for command in since} == {"active"}
    assert max(command["position"]["finger"] for command in since) < 1
    assert min(command["position"]["wrist"] for command in since) == 0


def test_an_lsl_stream_can_carry_the_position(rig):
    name = f"{rig.stream}-hand"
    options = "--feedback-stream", name, "--feedback-units", "recording"
    daemon = rig.daemon(*PATIENT, *options, "--feedback-timeout-ms", "600")
    rig.device()
    wrong = rig.device(["thumb"], 100.0, np.zeros((1, 1)), name=name)
    daemon.reports("no numeric channel 'finger'")
    wrong.close()
    hand = rig.device(["wrist", "other", "finger"], 100.0, np.array([[-7.5, 0, 51]]), name=name)
    assert daemon.reaches("active")["position"] == HELD
    since = time.monotonic()
    hand.close()
    daemon.reaches("no_feedback", since)
