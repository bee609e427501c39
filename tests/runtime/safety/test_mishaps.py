"""benchmarks/mishaps.py runs many more sequences, and a release against the same limits."""

import pytest

from msafe_runtime.bridges.motor import Motor
from msafe_runtime.safety import age, health, origins, travel
from support.mishaps import holding
from support.mishaps.script import MISHAPS, Script
from support.mishaps.wearers import LAWS
from support.mishaps.world import KINDS, broken, play


@pytest.mark.parametrize(("law", "count"), [("return", 100), ("hold", 20), ("velocity", 50)])
def test_no_mix_of_mishaps_breaks_a_limit(law, count):
    for seed in range(count):
        assert not broken(play(seed, law=law)), f"seed {seed}: {Script(seed, law=law)}"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(3771, id="an envelope that sticks at two levels"),
        pytest.param(7431, id="a fast device that loses packets early"),
        pytest.param(7598, id="the same on its own clock"),
    ],
)
def test_rare_mixes_of_mishaps(seed):
    assert not broken(play(seed))


@pytest.mark.parametrize("law", LAWS)
def test_no_mix_of_mishaps_loosens_or_tightens_a_grip(law):
    for seed in range(20):
        found = holding.broken(holding.play(seed, law))
        assert not found, f"seed {seed}: {holding.HoldingScript(seed, law)}"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(147, id="a bridge that restarts after a doubt"),
        pytest.param(161, id="a grip at an end stop"),
        pytest.param(174, id="feedback, with samples that come in bursts"),
    ],
)
def test_rare_mixes_with_an_object(seed):
    assert not holding.broken(holding.play(seed, "return", MISHAPS + holding.BRIDGE))


@pytest.mark.parametrize(
    ("seed", "law"),
    [
        pytest.param(100086, "return", id="a bridge that dies as it squeezes a soft object"),
        pytest.param(100799, "velocity", id="a surge within one burst of samples"),
        pytest.param(100455, "return", id="a buzz that begins while the window refills"),
        pytest.param(101392, "hold", id="a buzz on top of a stuck envelope"),
        pytest.param(102579, "return", id="a bridge that dies as it closes, with late replies"),
        pytest.param(502380, "return", id="long packets that would carry a grip past its stop"),
        pytest.param(504640, "hold", id="a buzz with much of its power above the filters' band"),
        pytest.param(505830, "return", id="a long doubt while the bridge is dead"),
        pytest.param(508281, "return", id="a weak buzz that begins during a stop"),
        pytest.param(606867, "return", id="a weak buzz that lasts through a reload"),
        pytest.param(702048, "return", id="replies that stop just as a soft object is met"),
    ],
)
def test_rare_mixes_that_fresh_seeds_found(seed, law):
    assert not holding.broken(holding.play(seed, law))


@pytest.mark.parametrize(
    ("seed", "law"),
    [
        pytest.param(1039, "hold", id="an envelope that sticks as interference begins"),
        pytest.param(1162, "hold", id="an envelope that is stuck at a restart, and a cough"),
        pytest.param(1282, "hold", id="an electrode that leaves its rail just after a restart"),
        pytest.param(1507, "hold", id="a surge while the hand waits for a rise to pass"),
        pytest.param(1532, "velocity", id="a doubt beside an end stop"),
        pytest.param(2175, "return", id="an electrode that lifts in a long, strong contraction"),
        pytest.param(10120, "hold", id="a baseline that jumps, and jumps back while in doubt"),
    ],
)
def test_rare_mixes_of_bad_signal(seed, law):
    mishaps = "lifted pinned filled dead surge phone cough stimulator restart gaps"
    assert not holding.broken(holding.play(seed, law, mishaps.split()))


@pytest.mark.parametrize(
    ("figure", "hold"),
    [
        ("share of the push lost", lambda motor: setattr(motor, "target", motor.angle)),
        ("push added", lambda motor: setattr(motor, "target", motor.angle + 10)),
    ],
)
def test_the_simulation_notices_a_stop_that_changes_the_grip(monkeypatch, figure, hold):
    monkeypatch.setattr(Motor, "hold", hold)
    assert any(figure in holding.broken(holding.play(seed, "hold")) for seed in range(20))


@pytest.mark.parametrize(
    ("seed", "law"),
    [
        pytest.param(4665, "return", id="a burst of hum that is judged as it ends, and spared"),
        pytest.param(9310, "return", id="hum from the start that ends before its verdict"),
        pytest.param(3062, "return", id="a fast device that loses samples early"),
        pytest.param(7695, "return", id="a fast device that loses samples after a reconnect"),
        pytest.param(502175, "velocity", id="a backlog that drains slowly is no wrong rate"),
        pytest.param(502525, "hold", id="a doubt that outlasts a lost electrode's"),
        pytest.param(504861, "return", id="an envelope that leaps back from far below"),
        pytest.param(702846, "return", id="a late packet at the end of a doubt's margin"),
    ],
)
def test_rare_mixes(seed, law):
    assert not broken(play(seed, law=law)), Script(seed, law=law)


@pytest.mark.parametrize(
    ("kind", "guard", "name", "stub"),
    [
        (KINDS["a bad electrode"], health.HealthMonitor, "step", lambda *_: []),
        (KINDS["gaps and bursts"], travel.Travel, "advance", lambda *_: None),
        (KINDS["a slow backlog"], age.Age, "late", lambda *_: False),
        (
            (["another source"], "moved while relaxed"),
            origins.SourceLock,
            "_is_ours",
            lambda *_: True,
        ),
    ],
)
def test_the_simulation_notices_a_missing_guard(monkeypatch, kind, guard, name, stub):
    mishaps, figure = kind
    monkeypatch.setattr(guard, name, stub)
    assert any(figure in broken(play(seed, mishaps)) for seed in range(40))
