import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.safety import faults
from support.bench import Bench, settings, states, trace
from support.models import CHANNELS, bursts, small_model

MODEL, SIGNAL = small_model(), bursts(8, seed=1)
RELEASE = {"joints": ["finger"]}


def running(**tables):
    bench = Bench(MODEL, release=RELEASE, **tables)
    bench.play(SIGNAL[:100])
    bench.controller.restore({"finger": 0.8})
    assert bench.play(SIGNAL[100:600])[-1].velocity["finger"]
    return bench


def still(outputs):
    return not any(any(output.velocity.values()) for output in outputs)


def test_a_lock_stops_at_once_holds_through_a_fault_and_fades_out():
    bench = running()
    (first,) = bench.ask("lock")
    held = bench.play(SIGNAL[600:2000])
    assert states([first, *held]) == ["active"]
    held += bench.wait(1) + bench.play(SIGNAL[2000:3000])
    assert "no_signal" in states(held)
    assert still([first, *held])
    assert all(output.locked and output.position == first.position for output in held)
    with pytest.raises(MsafeError, match="Unlock it first"):
        bench.ask("release")

    bench.ask("unlock")
    outputs = bench.play(SIGNAL[3000:3400])
    speed = np.abs(trace(outputs, "velocity", "finger"))
    assert (states(outputs), outputs[0].locked) == (["active"], False)
    assert 0 < speed[0] < 0.2 * speed.max()


@pytest.mark.parametrize("signal", ["good", "flat", "silent", "absent"])
@pytest.mark.parametrize(
    "shaping",
    [{}, {"invert": True, "gain": 0.01}, {"min_position": 0.1, "max_acceleration": 1.0}],
)
def test_a_release_opens_only_the_grip_slowly_whatever_the_signal(signal, shaping):
    bench = running(joints={"finger": shaping})
    samples = SIGNAL[600:].copy()
    samples[:, CHANNELS.index("emg_3")] *= signal != "flat"
    if signal == "absent":
        bench.controller.disconnect(faults.searching("s"))
    first = len(bench.log)
    bench.ask("release")
    while bench.controller.requests.releasing:
        assert len(samples)
        assert bench.now < 110
        if signal in ("silent", "absent"):
            bench.wait(0.03)
        else:
            bench.play(samples[:10])
            samples = samples[10:]
    times, outputs = zip(*bench.log[first:], strict=True)
    velocity = trace(outputs, "velocity", "finger") * (1 if "invert" in shaping else -1)
    goal = 1 if "invert" in shaping else shaping.get("min_position", 0)
    assert (velocity.min(), velocity.max()) == (0, 0.4)
    assert not trace(outputs, "velocity", "wrist").any()
    assert all(o.state == "active" or still([o]) for o in outputs)
    assert outputs[-1].state != "active"
    assert outputs[-1].position["finger"] == pytest.approx(goal, abs=0.01)
    way = abs(goal - outputs[0].position["finger"])
    assert velocity[:-1] @ np.diff(times) == pytest.approx(way, abs=0.01)


def test_a_release_ends_on_a_lock_at_shutdown_and_if_the_hand_is_stuck():
    for end in (lambda own: own.ask("lock"), lambda own: own.controller.stop(own.now)):
        bench = running()
        assert not still(bench.ask("release"))
        assert still([*end(bench), *bench.wait(0.1)])
    bench = Bench(MODEL, release=RELEASE, feedback={"endpoint": "ipc://pos"})
    bench.play(SIGNAL[:100], position=(stuck := {"finger": 0.8, "wrist": 0.5}))
    bench.ask("release")
    bench.play(SIGNAL[100:5000], position=stuck)
    assert not bench.controller.requests.releasing


@pytest.mark.parametrize("how", ["request", "reload"])
def test_a_new_speed_takes_effect_without_a_pause(how):
    bench, twin = running(), running()
    if how == "request":
        bench.ask("speed", 0.5)
    else:
        same = small_model(training={"note": "trained again"})
        bench.controller.load(same, settings(release=RELEASE, shaping={"gain": 0.5}))
    slow, usual = bench.play(SIGNAL[600:700]), twin.play(SIGNAL[600:700])
    assert states(slow) == ["active"]
    assert slow[0].velocity == pytest.approx({k: v / 2 for k, v in usual[0].velocity.items()})


def test_the_prosthetists_limits_bind_also_when_they_are_narrowed_later():
    bench = running(shaping={"max_speed": 0.1})
    bench.ask("speed", 2.0)
    assert np.abs(trace(bench.play(SIGNAL[600:1000]), "velocity", "finger")).max() == 0.1
    bench.controller.load(MODEL, settings(limits={"max_speed": 1.25}))
    assert bench.controller.snapshot(bench.now).controls.speed == 1.25


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["dance"], "no request 'dance'"),
        (["speed"], "takes a number"),
        (["speed", True], "takes a number"),
        (["speed", 0.0], "from 0.25 to 2, not to 0"),
        (["speed", 2.5], "from 0.25 to 2, not to 2.5"),
        (["lock", 1.0], "takes no value"),
        (["lock", None, "finger+"], "takes no movement"),
        (["threshold", 0.2], "needs a movement"),
        (["speed", 0.5, "finger+"], "velocity control"),
        (["release"], "No joint is named grip"),
    ],
)
def test_a_refusal_gives_its_reason_and_changes_nothing(words, reason):
    bench = Bench(MODEL)
    before = bench.controller.snapshot(bench.now)
    with pytest.raises(MsafeError, match=reason):
        bench.ask(*words)
    assert bench.controller.snapshot(bench.now) == before
