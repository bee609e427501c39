"""What every control law offers. Safety, prediction and the target test know nothing more of it."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import NamedTuple, Protocol

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats


class Tuning(NamedTuple):
    """One movement's settings.

    speed: multiplies its velocity.
    threshold: the effort below which it does not move, where 1 is the calibration's strongest.
        None is the model's own.
    """

    speed: float = 1.0
    threshold: float | None = None
    enabled: bool = True


class Law(Protocol):
    """Envelopes and positions in, velocities out. Positions are 0…1, velocities ranges a second.

    grasp: the present one of the model's `grasps`, or None if it has none. It may be set.
    """

    grasp: str | None

    @property
    def ready(self) -> bool:
        """Whether the window is full. Until then every velocity is zero."""

    @property
    def unfamiliar(self) -> bool:
        """Whether the EMG is unlike the calibration. Always false unless `reads_pattern`."""

    def step(self, envelope: Floats, position: Sequence[float] | Floats) -> list[float]:
        """One control step, on one finite row of the conditioner: every joint's velocity."""

    def reset(self) -> None:
        """Start again with an empty window. The grasp, the tuning and a lost sensor stay."""

    def lose(self, sensor: int | None) -> None:
        """Carry on without that sensor, whose envelope is then ignored; None takes it back."""

    def tune(self, tunings: Mapping[str, Tuning]) -> None:
        """Set the model's `movements` from the next step on. The others get the defaults."""


def build_law(model: Model, step_rate_hz: float) -> Law:
    law: Law = import_module(f"msafe_runtime.law.{model.control}").LAW(model, step_rate_hz)
    return law
