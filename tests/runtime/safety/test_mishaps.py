"""benchmarks/mishaps.py runs many more sequences, and the first release against the same limits."""

import pytest

from msafe_runtime.safety import age, health, origins, travel
from support.mishaps.script import Script
from support.mishaps.world import KINDS, broken, play


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_mix_of_mishaps_breaks_a_limit(first):
    for seed in range(first, first + 50):
        assert not broken(play(seed)), f"seed {seed}: {Script(seed)}"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(4665, id="a burst of hum that is judged as it ends, and spared"),
        pytest.param(9310, id="hum that is there at the start, and ends before its verdict"),
        pytest.param(3062, id="a fast device that loses samples early"),
        pytest.param(7695, id="a fast device that loses samples after a reconnect"),
    ],
)
def test_rare_mixes(seed):
    assert not broken(play(seed)), Script(seed)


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
