import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_protocol.wire import HandStatus
from support.bench import Bench, settings, states, trace
from support.models import CHANNELS, bursts, small_model

MODEL, SIGNAL = small_model(), bursts(28, seed=1)
FEEDBACK = {"endpoint": "ipc://pos"}


def ready(model=MODEL, at=None, hand=None, **tables):
    """An active bench with the joints at these positions."""
    bench = Bench(model, **tables)
    at = {joint.name: joint.rest for joint in model.joints} | (at or {})
    bench.play(SIGNAL[:600], position=at)
    if not bench.controller.feed_back(at, bench.now, hand):
        bench.controller.restore(at)
    return bench


def test_each_movement_is_made_in_turn_within_the_limits_and_control_comes_back():
    bench = ready(shaping={"max_position": 0.9, "max_speed": 0.5})
    bench.ask("calibrate")
    guide, made, outputs = bench.controller.requests.guide, [], []
    while not guide.finished:
        assert bench.sent < len(SIGNAL)
        outputs += bench.play(SIGNAL[bench.sent : bench.sent + 100])
        made.append(guide.cue.movement)
    assert [*dict.fromkeys(made)] == [None, "finger+", "finger-", "wrist+", "wrist-"]
    speeds = np.abs([trace(outputs, "velocity", name) for name in ("finger", "wrist")])
    assert speeds.max() == 0.5
    assert not speeds.all(axis=0).any()
    for name in ("finger", "wrist"):
        position = trace(outputs, "position", name)
        assert (position.min(), position.max()) == pytest.approx((0, 0.9), abs=0.01)
    assert guide.channels == CHANNELS
    assert len(guide.samples) > 1000 * guide.ends_s[-1] - 20
    np.testing.assert_allclose(guide.samples, SIGNAL[600:][: len(guide.samples)], rtol=1e-6)
    assert states(bench.play(SIGNAL[:600])) == ["warming_up", "active"]


@pytest.mark.parametrize("what", ["lock", "silence", "electrode", "reload", "object"])
def test_the_movements_stop_at_once(what):
    bench = ready(feedback=FEEDBACK | {"on_stale": "integrate"})
    controller = bench.controller
    bench.ask("calibrate")
    assert bench.play(SIGNAL[600:4400])[-1].velocity["finger"] > 0
    samples = SIGNAL[4400:4410].copy()
    if what == "electrode":
        samples[0, 1] = np.nan
    elif what == "reload":
        controller.load(MODEL, settings(shaping={"max_position": 0.6}))
    elif what == "object":
        controller.feed_back({"finger": 0.5}, bench.now, HandStatus(holding=["finger"]))
    if what == "lock":
        outputs = bench.ask("lock")
    else:
        outputs = bench.wait(0.15)[-1:] if what == "silence" else bench.play(samples)
    assert [output.velocity for output in outputs] == [{"finger": 0, "wrist": 0}]
    assert controller.requests.guide.stopped


def test_an_object_that_is_reported_late_is_not_let_go():
    bench = ready(at=(at := {"finger": 0.7, "wrist": 0.4}), hand=HandStatus(), feedback=FEEDBACK)
    outputs = bench.ask("calibrate") + bench.play(SIGNAL[600:1400], position=at)
    bench.controller.feed_back(at, bench.now, HandStatus(holding=["finger"]))
    outputs += bench.play(SIGNAL[1400:1500])
    assert "holding" in bench.controller.requests.guide.stopped
    assert not trace(outputs, "velocity", "finger").any()


def test_a_grip_that_the_feedback_shows_blocked_is_not_squeezed_on():
    bench = ready(feedback=FEEDBACK)
    bench.ask("calibrate")
    bench.play(SIGNAL[600:5200], position={"finger": 0.42, "wrist": 0.4})
    assert "in the hand's way" in bench.controller.requests.guide.stopped


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"at": {"finger": 0.6}}, "may be holding"),
        ({"at": {"finger": 0.6}, "feedback": FEEDBACK}, "may be holding"),
        ({"hand": HandStatus(holding=["finger"]), "feedback": FEEDBACK}, "is holding"),
        ({"limits": {"calibrate": False}}, "switched recalibration off"),
        ({"shaping": {"gain": 0.0}}, "no movement"),
    ],
)
def test_it_does_not_start_with_a_full_hand_or_without_leave(options, reason):
    bench = ready(**options)
    with pytest.raises(MsafeError, match=reason):
        bench.ask("calibrate")
    assert bench.controller.requests.guide is None


def test_it_starts_only_from_working_control():
    bench = ready(at={"finger": 0.9}, hand=HandStatus(), feedback=FEEDBACK)
    for before, reason in (("lock", "is locked"), ("unlock", None), ("status", "already")):
        bench.ask(before)
        if reason:
            with pytest.raises(MsafeError, match=reason):
                bench.ask("calibrate")
        else:
            bench.ask("calibrate")
    bench.wait(0.2)
    with pytest.raises(MsafeError, match=r"not ready: .* silent"):
        bench.ask("calibrate")
