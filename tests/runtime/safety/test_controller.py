import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msafe_protocol import MsafeError
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.position import PositionLaw
from msafe_runtime.safety import faults
from support import bench as benches
from support.bench import Bench, states, trace
from support.models import CHANNELS, bursts, small_model

MODEL = small_model()
SIGNAL = bursts(8, seed=1)
USED, UNUSED = CHANNELS.index("emg_3"), CHANNELS.index("emg_4")
FEEDBACK = {"endpoint": "ipc://pos"}


def running(**tables):
    bench = Bench(MODEL, **tables)
    assert states(bench.play(SIGNAL[:1000])) == ["warming_up", "active"]
    return bench


def test_a_healthy_signal_that_is_often_in_doubt_gets_through_the_warm_up():
    bench = Bench(small_model(25.0, "envelope"))
    assert states(bench.play(bursts(2, 25.0, "envelope", seed=1), chunk_s=0.04))[-1] == "active"


def assert_ramps_in(outputs):
    """After a full window of zeros, no step is a large part of the speed that follows."""
    assert states(outputs)[-2:] == ["warming_up", "active"]
    assert sum(output.state == "warming_up" for output in outputs) >= 33
    speed = np.abs(trace([o for o in outputs if o.state == "active"], "velocity", "finger"))
    assert speed[0] < 0.1 * speed[:40].max()


@pytest.mark.parametrize("longest", [1, 7, 100])
def test_any_chunking_gives_the_decoders_own_output(longest):
    conditioner = Conditioner(MODEL.conditioning, 1000, 4)
    decoder, position, expected = PositionLaw(MODEL, 100), np.full(2, 0.4), []
    for row in conditioner.process(SIGNAL[:2000, [CHANNELS.index(c) for c in MODEL.labels]]):
        velocity = decoder.step(row, position)
        position = np.clip(position + np.divide(velocity, 100), 0, 1)
        expected.append((velocity[1], position[1]))

    bench, random, steps = Bench(MODEL), np.random.default_rng(longest), {}
    while bench.sent < 2000:
        chunk = SIGNAL[bench.sent : min(bench.sent + random.integers(1, longest + 1), 2000)]
        bench.wait(len(chunk) / 1000)
        steps |= {o.sample_time: o for o in bench.push(chunk) if o.sample_time is not None}
    assert list(steps) == list(range(9, 2000, 10))
    assert [(o.velocity["wrist"], o.position["wrist"]) for o in steps.values()] == expected


@pytest.mark.parametrize("timeout_ms", [150, 400])
def test_silence_gives_zero_in_time_and_keeps_saying_so(timeout_ms):
    bench = running(stream={"timeout_ms": timeout_ms})
    start, before = bench.now, bench.log[-1][1]
    outputs = bench.wait(2)
    assert timeout_ms - 30 <= 1000 * bench.first("no_signal", start) <= timeout_ms - 20
    assert np.diff([at for at, _ in bench.log[-len(outputs) :]]).max() < 0.05
    assert not any(any(o.velocity.values()) for o in outputs)
    # The bridge went on with the last command until the zero came.
    held_s = bench.first("no_signal", start)
    for joint, position in outputs[-1].position.items():
        expected = before.position[joint] + before.velocity[joint] * (held_s - 0.01)
        assert position == pytest.approx(expected)
    assert_ramps_in(bench.play(SIGNAL[1000:2000]))


def test_a_radio_may_send_in_bursts_once_told():
    assert "active" not in states(Bench(MODEL).play(SIGNAL, chunk_s=0.25))
    outputs = Bench(MODEL, stream={"timeout_ms": 320}).play(SIGNAL, chunk_s=0.25)
    assert states(outputs) == ["no_signal", "warming_up", "active"]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e308, 1e6])
def test_one_wild_sample_stops_at_once_and_leaves_no_trace(value):
    bench, spoiled = running(), SIGNAL[1000:3000].copy()
    spoiled[2, USED] = value
    assert states(bench.play(spoiled[:10])) == ["bad_signal"]
    assert "emg_3" in bench.controller.condition.reason
    outputs = bench.play(spoiled[10:])
    assert_ramps_in(outputs)
    assert np.abs(trace(outputs, "velocity", "finger")).max() < 2


@pytest.mark.parametrize("value", [np.nan, 0.0, 1e9])
def test_a_fault_on_an_unused_channel_changes_nothing(value):
    spoiled = SIGNAL[:2000].copy()
    spoiled[500:, UNUSED] = value
    assert Bench(MODEL).play(spoiled) == Bench(MODEL).play(SIGNAL[:2000])


@pytest.mark.parametrize("chunk_s", [0.001, 0.01, 0.1, 3])
@pytest.mark.parametrize("who_froze", ["source", "daemon", "connection"])
def test_a_backlog_is_never_replayed(chunk_s, who_froze):
    bench = running()
    if who_froze == "daemon":
        bench.now += 3
    else:
        bench.wait(3)
    if who_froze == "connection":
        bench.controller.disconnect(faults.searching("s"))
        bench.controller.connect(bench.stream)
    rush = bench.play(SIGNAL[1000:4000], chunk_s, speed=100)
    assert "active" not in states(rush)
    assert not any(any(o.velocity.values()) for o in rush)
    assert states(bench.play(SIGNAL[4000:5000]))[-2:] == ["warming_up", "active"]


def test_a_backlog_that_builds_up_without_silence_is_not_replayed_either():
    bench = running()
    assert states(bench.play(SIGNAL[1000:1100], speed=0.15))[-1] == "warming_up"
    assert "active" not in states(bench.play(SIGNAL[1100:1660], speed=100))


def test_a_moment_ahead_of_the_clock_is_no_fault():
    bench = running()
    assert states(bench.push(SIGNAL[1000:1800]) + bench.play(SIGNAL[1800:])) == ["active"]
    assert states(bench.push(SIGNAL[:1500])) == ["warming_up"]


@pytest.mark.parametrize("speed", [0.25, 0.5, 0.7, 1.3, 2, 4])
def test_a_measured_rate_far_from_the_declared_one_is_refused_until_it_mends(speed):
    bench = Bench(MODEL)
    start = bench.now
    outputs = bench.play(SIGNAL[: int(2000 * speed)], speed=speed)
    assert bench.first("bad_signal", start) < 1.7
    assert states(outputs)[-1] == "bad_signal"
    assert f"1000 Hz, but its measured rate is {1000 * speed:.0f} Hz" in (
        bench.controller.condition.reason
    )
    assert_ramps_in(bench.play(SIGNAL[:3000]))


@pytest.mark.parametrize("speed", [0.8, 1.2])
def test_a_rate_a_little_off_is_served(speed):
    assert states(Bench(MODEL).play(SIGNAL, speed=speed)) == ["warming_up", "active"]


def test_feedback_replaces_the_integral():
    blocked = {"finger": 0.9, "wrist": 0.1}
    outputs = Bench(MODEL, feedback=FEEDBACK).play(SIGNAL[:1000], position=blocked)
    free = Bench(MODEL).play(SIGNAL[:1000])
    assert all(output.position == blocked for output in outputs)
    # The model pulls towards rest, so it must have seen where the joints really are.
    assert outputs[-1].velocity["finger"] < free[-1].velocity["finger"] - 0.2
    assert outputs[-1].velocity["wrist"] > free[-1].velocity["wrist"] + 0.2


def test_stale_feedback_stops_or_integrates_as_configured():
    held = {"finger": 0.9, "wrist": 0.1}
    bench = Bench(MODEL, feedback=FEEDBACK)
    assert states(bench.play(SIGNAL[:500])) == ["no_feedback"]
    assert_ramps_in(bench.play(SIGNAL[500:1500], position=held))
    start = bench.now
    bench.play(SIGNAL[1500:2000], position={"finger": 0.9})
    assert bench.first("no_feedback", start) == pytest.approx(0.25, abs=0.011)
    assert bench.controller.condition.reason == "no fresh position for wrist"

    bench = Bench(MODEL, feedback=FEEDBACK | {"on_stale": "integrate"})
    bench.play(SIGNAL[:1000], position=held)
    outputs = bench.play(SIGNAL[1000:2000])
    assert states(outputs) == ["active"]
    position, velocity = (trace(outputs, field, "finger") for field in ("position", "velocity"))
    assert position[20] == 0.9
    np.testing.assert_allclose(np.diff(position[30:]), velocity[31:] / 100, atol=1e-12)


def test_only_the_joints_that_report_need_feedback():
    bench = Bench(MODEL, feedback=FEEDBACK | {"joints": ["finger"]})
    last = bench.play(SIGNAL[:1000], position={"finger": 1.1, "wrist": 0.9})[-1]
    assert (last.state, last.position["finger"]) == ("active", 1.0)
    assert last.position["wrist"] == Bench(MODEL).play(SIGNAL[:1000])[-1].position["wrist"]


@pytest.mark.parametrize("position", [{}, {"elbow": 0.5}, {"finger": 45.0}, {"finger": np.nan}])
def test_useless_feedback_is_turned_down(position):
    controller = Bench(MODEL, feedback=FEEDBACK).controller
    assert not controller.feed_back(position, 0.0)
    assert controller.joints["finger"].position == 0.4


def test_a_new_model_keeps_the_position_and_a_misfit_changes_nothing():
    bench, twin = running(), running()
    for misfit in (small_model(400.0), small_model(response="acceleration")):
        with pytest.raises(MsafeError, match=r"trained at 400 Hz|integrated twice"):
            bench.controller.load(misfit, bench.controller.settings)
    assert bench.play(SIGNAL[1000:1500]) == twin.play(SIGNAL[1000:1500])

    before = bench.log[-1][1].position
    bench.controller.load(small_model(window_s=0.4), benches.settings())
    outputs = bench.play(SIGNAL[1500:2500])
    assert outputs[0].position == pytest.approx(before)
    assert_ramps_in(outputs)


def test_inversion_mirrors_the_joint():
    plain = Bench(MODEL).play(SIGNAL[:3000])
    mirrored = Bench(MODEL, joints={"wrist": {"invert": True}}).play(SIGNAL[:3000])
    for field, offset in (("velocity", 0), ("position", 1)):
        expected = offset - trace(plain, field, "wrist")
        np.testing.assert_allclose(trace(mirrored, field, "wrist"), expected, atol=1e-9)
        assert (trace(mirrored, field, "finger") == trace(plain, field, "finger")).all()


SHAPING = st.fixed_dictionaries(
    {
        "dead_band": st.floats(0, 0.5),
        "gain": st.floats(0, 100),
        "invert": st.booleans(),
        "max_speed": st.floats(0.01, 10),
        "max_acceleration": st.floats(0.01, 1000),
        "min_position": st.floats(0, 0.49),
        "max_position": st.floats(0.51, 1),
    }
)
EVENT = st.one_of(
    st.tuples(st.just("scale"), st.floats(0.1, 4)),
    st.tuples(st.sampled_from(["scale", "fill", "spike", "feedback"]), st.floats()),
    st.tuples(st.sampled_from(["wait", "freeze", "rush"]), st.floats(0, 1)),
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(SHAPING, st.lists(EVENT, max_size=6))
def test_no_input_gives_a_non_finite_or_out_of_limit_command(shaping, events):
    bench = Bench(MODEL, shaping=shaping, feedback=FEEDBACK | {"on_stale": "integrate"})
    assert bench.play(SIGNAL[:600])[-1].state == "active"
    for number, (kind, value) in enumerate(events, 1):
        samples = SIGNAL[600 * number : 600 * (number + 1)].copy()
        with np.errstate(all="ignore"):
            samples[:, USED] *= value if kind == "scale" else 1
        samples[: {"fill": 600, "spike": 1}.get(kind, 0), USED] = value
        bench.wait(value if kind == "wait" else 0)
        bench.now += value if kind == "freeze" else 0
        position = {"finger": value} if kind == "feedback" else None
        bench.play(samples, speed=1 + 50 * value if kind == "rush" else 1, position=position)

    outputs = [output for _, output in bench.log]
    active = np.array([output.state == "active" for output in outputs])
    for joint in ("finger", "wrist"):
        velocity, position = (trace(outputs, field, joint) for field in ("velocity", "position"))
        assert (np.abs(velocity) <= shaping["max_speed"]).all()
        assert not velocity[~active].any()
        assert ((position >= 0) & (position <= 1)).all()
        assert (velocity[position > shaping["max_position"]] <= 0).all()
        assert (velocity[position < shaping["min_position"]] >= 0).all()
    # Only feedback may put a joint past its stops. A doubt may brake it harder than its limit.
    assert shaping["min_position"] <= position.min() <= position.max() <= shaping["max_position"]
    assert (np.diff(np.abs(velocity)) <= shaping["max_acceleration"] / 100 + 1e-9).all()
