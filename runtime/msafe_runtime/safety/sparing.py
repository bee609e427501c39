"""Any law, carrying on without one failed electrode if it is allowed to.

By the time an electrode is suspect, its signal has spoilt the law's window and filters. So at
each change the last second is decoded again, without the electrode or with it, and the velocity
fades over to the result.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.interface import Law
from msafe_runtime.law.window import FADE_S, RAMP_S
from msafe_runtime.safety.health import HealthMonitor

# Losing an electrode is easily undone, so it need not wait for the verdict.
_SUSPECT_S = 0.12
_MEMORY_S = 1.0


class _Step(NamedTuple):
    envelope: Floats
    position: Sequence[float] | Floats
    velocity: list[float]


class Sparing:
    """without: the electrode that is left out. lost: the same, once it has been found faulty."""

    def __init__(self, law: Law, model: Model, step_rate_hz: float, monitor: HealthMonitor) -> None:
        self._law, self._can_lose, self._monitor = law, model.can_lose, monitor
        self._suspect_steps, self._fade_steps = (s * step_rate_hz for s in (_SUSPECT_S, FADE_S))
        memory = round(max(_MEMORY_S, model.window_s + 2 * RAMP_S) * step_rate_hz)
        self._past: deque[_Step] = deque(maxlen=memory)
        self._from: list[float] = []
        self._blend = 0.0
        self._healthy = self._doubted = 0
        self.without: int | None = None
        self.lost: int | None = None

    def reset(self) -> None:
        self._past.clear()
        self._blend = 0.0

    def review(self) -> None:
        """Call it after the monitor has seen a step, and before that step is decoded."""
        monitor, without = self._monitor, self.without
        # A short burst is judged as its doubt ends, when the electrode's own count starts again.
        doubted, self._doubted = self._doubted + 1, monitor.doubted
        if without is None and not (monitor.doubted or monitor.failed):
            return
        electrodes = monitor.electrodes
        suspects = [
            k for k, e in enumerate(electrodes) if e.failed or e.symptom >= self._suspect_steps
        ]
        if without is None:
            if len(suspects) == 1 and self._can_lose(suspects[0]):
                self._change(suspects[0], max(doubted, electrodes[suspects[0]].doubted))
        elif without in suspects:
            self._healthy = 0
        else:
            self._healthy += 1
            if self.lost is None or self._healthy > len(self._past):
                self._change(None, 0)
        if self.without in monitor.failed:
            self.lost = self.without

    def _change(self, without: int | None, doubted: int) -> None:
        self.without, self.lost, self._healthy = without, None, 0
        self._monitor.ignored = None if without is None else self._monitor.electrodes[without]
        law, grasp = self._law, self._law.grasp
        law.reset()
        law.lose(without)
        for step in self._past:
            law.step(step.envelope, step.position)
        law.grasp = grasp
        if self._past:
            self._from = self._past[-min(max(doubted, 1), len(self._past))].velocity
            self._blend = 1.0

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        """In place of the law's own `step`."""
        velocity = self._law.step(envelope, position)
        if self._blend > 0:
            self._blend = share = max(self._blend - 1 / self._fade_steps, 0.0)
            velocity = [v + share * (was - v) for v, was in zip(velocity, self._from, strict=True)]
        self._past.append(_Step(envelope, position, velocity))
        return velocity
